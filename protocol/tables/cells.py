"""A cursor over the rows of a table, whose cells are ranges of UTF-8 bytes. An empty cell has no value."""

from collections.abc import Callable

from .. import intrinsics

# In `2026-03-04T09:30:00`, where the minute and the second end.
_MINUTE_END, _SECOND_END = 16, 19


class Cells:
    """`load` the row at the cursor, `pick` each cell that is wanted, then `advance`."""

    def __init__(self) -> None:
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
        return True

    def pick(self, column: int) -> bool:
        """Whether the cell has anything in it."""
        raise NotImplementedError

    def advance(self) -> None:
        raise NotImplementedError

    def spell(self) -> None:
        """Make sure that the cell has its text."""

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
        Cells.__init__(self)
        self._separator, self._width, self._longest = ord(separator), width, longest
        self._spans = bytearray(32 * width)
        self._at = self._end = self._count = 0

    def restart(self, lines: bytes) -> None:
        self.data, self._at = lines, 0

    def has_row(self) -> bool:
        return self._at < len(self.data)

    def load(self) -> bool:
        data, at, separator = self.data, self._at, self._separator
        end = self._end = intrinsics.find_byte(data, ord("\n"), at, len(data))
        if end - at > self._longest:
            return False
        self._count = 0
        while at <= end:
            start, number, byte = at, 0, data[at]
            while ord("0") <= byte <= ord("9") and at - start < 18:
                number = number * 10 + (byte - ord("0"))
                at += 1
                byte = data[at]
            stop = at
            if byte == ord('"') and at == start:
                start, stop = at + 1, intrinsics.find_byte(data, ord('"'), at + 1, end)
                at, number = stop + 1, -1
                if at > end or (at < end and data[at] != separator):
                    return False
            elif at < end and byte != separator:
                while at < end and byte != separator:
                    if byte == ord('"'):
                        return False
                    at += 1
                    byte = data[at]
                stop, number = at, -1
            elif at == start or (at - start > 1 and data[start] == ord("0")):
                number = -1
            if self._count == self._width:
                return False
            intrinsics.store_four(self._spans, 32 * self._count, start, stop, number, 0)
            self._count += 1
            at += 1
        return True

    def pick(self, column: int) -> bool:
        if column >= self._count:
            self.start, self.stop, self.number = 0, 0, -1
            return False
        self.start, self.stop = intrinsics.peek(self._spans, 32 * column), intrinsics.peek(self._spans, 32 * column + 8)
        self.number = intrinsics.peek(self._spans, 32 * column + 16)
        return self.stop > self.start

    def advance(self) -> None:
        self._at = self._end + 1
        self.line += 1

    def take_line(self) -> str:
        """The line at the cursor, which moves on."""
        self._end = intrinsics.find_byte(self.data, ord("\n"), self._at, len(self.data))
        line = intrinsics.bytes_at(self.data, self._at, self._end)
        self.advance()
        return line.decode("utf-8", "surrogateescape")


class ColumnCells(Cells):
    """The rows of columns that have a word for each cell.

    As in Arrow's large strings, that is where its text starts. In a column with no texts it is the cell's number.
    """

    def __init__(self) -> None:
        Cells.__init__(self)
        self.restart([], [], 0)

    def restart(self, words: list[bytes], texts: list[bytes | None], rows: int) -> None:
        self._words, self._texts, self._rows, self._row = words, texts, rows, 0

    def has_row(self) -> bool:
        return self._row < self._rows

    def pick(self, column: int) -> bool:
        words, texts = self._words[column], self._texts[column]
        if texts is None:
            self.start, self.stop, self.number = 0, 0, intrinsics.load(words, 8 * self._row)
            return self.number >= 0
        self.data, self.number = texts, -1
        self.start, self.stop = intrinsics.load(words, 8 * self._row), intrinsics.load(words, 8 * self._row + 8)
        return self.stop > self.start

    def spell(self) -> None:
        if self.number >= 0:
            self.data = str(self.number).encode()
            self.start, self.stop = 0, len(self.data)

    def advance(self) -> None:
        self._row += 1
        self.line += 1

    def take_row(self) -> list[str]:
        """The row at the cursor, which moves on."""
        row = []
        for column in range(len(self._texts)):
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
