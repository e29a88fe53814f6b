# cython: overflowcheck=False
"""A cursor over the rows of a table, whose cells are ranges of UTF-8 bytes. An empty cell has no value.

No sum here can overflow: each is a place in a block, or a number of at most 18 digits.
"""

from collections.abc import Callable
from typing import Any

from .. import intrinsics
from . import table_intrinsics

# In `2026-03-04T09:30:00`, where the minute and the second end.
_MINUTE_END, _SECOND_END = 16, 19


class Cells:
    """`load` the row at the cursor, `pick` each cell that is wanted, then `advance`."""

    def __init__(self, width: int) -> None:
        # For each cell of the loaded row, its start and stop in the block, and its number.
        self._block, self._row_cells = b"", bytearray(24 * width)
        self._span = intrinsics.span(self._row_cells)
        # The row's number in its file.
        self.line = 1
        # The cell that was picked last. If it is a whole number in plain digits, it has that `number`, and may have
        # no text until it is spelt. Otherwise the number is -1.
        self.data = b""
        self.start = self.stop = self.number = 0
        # What `read_number` has read.
        self.mantissa = self.scale = 0
        # The last minute that a time has named: its text, its zone, and its microseconds.
        self._minute = self._zone = b""
        self._minute_at = -1

    def has_row(self) -> bool:
        raise NotImplementedError

    def load(self) -> bool:
        """False if the row needs a full reader, as one with a quote inside a cell does."""
        raise NotImplementedError

    def pick(self, column: int) -> bool:
        """Whether the cell has anything in it."""
        if self.data is not self._block:
            self.data = self._block
        self.start = intrinsics.peek_one(self._span, 24 * column)
        self.stop = intrinsics.peek_one(self._span, 24 * column + 8)
        self.number = intrinsics.peek_one(self._span, 24 * column + 16)
        return self.stop > self.start or self.number >= 0

    def advance(self) -> None:
        raise NotImplementedError

    def spell(self) -> None:
        """Make sure that the cell has its text."""
        if self.number >= 0 and self.stop == self.start:
            self.data = str(self.number).encode()
            self.start, self.stop = 0, len(self.data)

    def text(self) -> str:
        self.spell()
        return intrinsics.bytes_at(self.data, self.start, self.stop).decode("utf-8", "surrogateescape")

    def read_number(self) -> bool:
        """Whether the cell is at most 18 digits, with perhaps a minus sign and a point."""
        if self.number >= 0:
            self.mantissa, self.scale = self.number, 0
            return True
        data, start = self.data, self.start
        is_negative = start < self.stop and data[start] == ord("-")
        mantissa = digits = 0
        point = -1
        for at in range(start + is_negative, self.stop):
            byte = data[at]
            if ord("0") <= byte <= ord("9") and digits < 18:
                mantissa = mantissa * 10 + (byte - ord("0"))
                digits += 1
            elif byte == ord(".") and point < 0:
                point = digits
            else:
                return False
        self.mantissa = -mantissa if is_negative else mantissa
        self.scale = 0 if point < 0 else digits - point
        return digits > 0

    def natural(self, column: int) -> int:
        """A cell of digits, or else -1."""
        if not self.pick(column):
            return -1
        return self.number if self.number >= 0 else self.mantissa if self.read_number() and not self.scale else -1

    def microseconds(self, power: int) -> int:
        """The cell's number times 10^power, rounded down, or else -1."""
        if self.number >= 0 and power == 0:
            return self.number
        self.spell()
        return _shifted(self.data, self.start, self.stop, power)

    def moment(self, read: Callable[[str], int]) -> int:
        """A time such as 2026-03-04T09:30:01.5Z, or else -1. `read` knows the calendar, and is asked once a minute."""
        data, start, stop = self.data, self.start, self.stop
        if (
            self.number >= 0
            or stop - start < _SECOND_END
            or data[start + 13] != ord(":")
            or data[start + _MINUTE_END] != ord(":")
        ):
            return -1
        end = start + _SECOND_END
        if end < stop and data[end] == ord("."):
            end += 1
            while end < stop and ord("0") <= data[end] <= ord("9"):
                end += 1
        within = _shifted(data, start + _MINUTE_END + 1, end, 6)
        if not 0 <= within < 60_000_000 or data[end - 1] == ord("."):
            return -1
        is_same_zone = stop - end == len(self._zone) and intrinsics.has_at(data, end, self._zone)
        if self._minute_at < 0 or not is_same_zone or not intrinsics.has_at(data, start, self._minute):
            self._minute_at = -1
            self._minute = intrinsics.bytes_at(data, start, start + _MINUTE_END)
            self._zone = intrinsics.bytes_at(data, end, stop)
            self._minute_at = read((self._minute + b":00" + self._zone).decode("latin-1"))
        return self._minute_at + within


class LineCells(Cells):
    """The rows of delimited text. It is given whole lines, each with its newline."""

    def __init__(self, separator: str, width: int, longest: int) -> None:
        Cells.__init__(self, width)
        self._separator, self._longest = ord(separator), longest
        self._at = self._end = 0

    def restart(self, lines: bytes) -> None:
        self._block, self._at = lines, 0

    def has_row(self) -> bool:
        return self._at < len(self._block)

    def load(self) -> bool:
        self._end = intrinsics.find_byte(self._block, ord("\n"), self._at, len(self._block))
        if self._end - self._at > self._longest:
            return False
        return table_intrinsics.split_line(self._block, self._at, self._end, self._separator, self._row_cells)

    def advance(self) -> None:
        self._at = self._end + 1
        self.line += 1

    def take_line(self) -> str:
        """The line at the cursor, which moves on."""
        self._end = intrinsics.find_byte(self._block, ord("\n"), self._at, len(self._block))
        line = intrinsics.bytes_at(self._block, self._at, self._end)
        self.advance()
        return line.decode("utf-8", "surrogateescape")


class ColumnCells(Cells):
    """The rows of columns that have a word for each cell.

    As in Arrow's large strings, that is where its text starts. In a column with no texts it is the cell's number.
    """

    def __init__(self, width: int) -> None:
        Cells.__init__(self, width)
        self._width, self._rows, self._row = width, 0, 0
        # All the columns' words, and for each column where its words start, and its texts or else -1.
        self._words, self._starts = b"", bytearray(16 * width)

    def restart(self, words: list[Any], texts: list[Any], rows: int) -> None:
        """Each is a buffer of bytes, but for the None of a column with no texts."""
        words_at = texts_at = 0
        for column in range(self._width):
            intrinsics.store(self._starts, 16 * column, words_at)
            intrinsics.store(self._starts, 16 * column + 8, -1 if texts[column] is None else texts_at)
            words_at += len(words[column])
            texts_at += 0 if texts[column] is None else len(texts[column])
        self._words, self._block = b"".join(words), b"".join([each for each in texts if each is not None])
        self._rows, self._row = rows, 0

    def has_row(self) -> bool:
        return self._row < self._rows

    def load(self) -> bool:
        words, starts, cells = self._words, intrinsics.span(self._starts), self._span
        for column in range(self._width):
            at = intrinsics.peek_one(starts, 16 * column) + 8 * self._row
            texts_at, word = intrinsics.peek_one(starts, 16 * column + 8), intrinsics.load(words, at)
            intrinsics.store_one(cells, 24 * column, 0 if texts_at < 0 else texts_at + word)
            intrinsics.store_one(
                cells, 24 * column + 8, 0 if texts_at < 0 else texts_at + intrinsics.load(words, at + 8)
            )
            intrinsics.store_one(cells, 24 * column + 16, word if texts_at < 0 else -1)
        return True

    def advance(self) -> None:
        self._row += 1
        self.line += 1

    def take_row(self) -> list[str]:
        """The row at the cursor, which moves on."""
        row = []
        self.load()
        for column in range(self._width):
            self.pick(column)
            row.append(self.text())
        self.advance()
        return row


def _shifted(data: bytes, start: int, stop: int, power: int) -> int:
    point = intrinsics.find_byte(data, ord("."), start, stop)
    wanted = point - start + power
    if point == start or wanted > 18:
        return -1
    number = 0
    for at in range(start, stop):
        byte = data[at]
        if at != point:
            if not ord("0") <= byte <= ord("9"):
                return -1
            if wanted > 0:
                number = number * 10 + (byte - ord("0"))
                wanted -= 1
    return number * intrinsics.power_of_ten(wanted) if wanted > 0 else number
