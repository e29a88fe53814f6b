# cython: overflowcheck=False
"""Writes a table cell by cell, from left to right: as CSV, or as columns that Arrow can take over.

The one product that could overflow is checked by hand.
"""

import struct
from decimal import Decimal
from typing import Any

from .. import intrinsics
from ..buffer import Buffer
from ..decimals import plain, scaled
from ..units import Step
from . import table_intrinsics
from .csv_text import csv_cell

# What a column holds: one of these, or else one of a tuple of names, in which an empty name is no value.
TEXT, INTEGER, TIME, FLAG, AMOUNT = "text", "integer", "time", "flag", "amount"
Kind = str | tuple[str, ...]
# The forms that a table can have. The last two differ only in their amounts.
AS_CSV, AS_FLOATS, AS_DECIMALS = "csv", "floats", "decimals"
# As a word. No integer in a table is negative, and these bits are no float's.
NO_NUMBER = -1

_EXACT_IN_A_FLOAT = 1 << 53


class TableWriter:
    """In columns, a flag or a name is a byte: its code plus one, or zero for none.

    Any other cell is a word: an integer, a float, or where a text ends.
    """

    def __init__(self, columns: dict[str, Kind], form: str) -> None:
        self.columns, self.form = columns, form
        self.rows = self._next = self._room = 0
        self._is_csv = form == AS_CSV
        self._out = Buffer()
        kinds, texts = list(columns.values()), (TEXT, AMOUNT) if form == AS_DECIMALS else (TEXT,)
        self._texts = [Buffer() if kind in texts else None for kind in kinds]
        self._names = [_names_of(kind) for kind in kinds]
        # Column after column, each with `_room` cells.
        self._words, self._bytes = bytearray(), bytearray()
        # For each column, the word of a cell with no value.
        self._blanks = bytearray(8 * len(columns))
        self._begin()
        self._grow()

    def size(self) -> int:
        """How much there is to take: bytes of CSV, or else rows."""
        return self._out.size if self._is_csv else self.rows

    def take(self) -> Any:
        """The rows so far: CSV with no header, or else each column's words, bytes and texts."""
        rows, words, codes, parts = self.rows, memoryview(self._words), memoryview(self._bytes), []
        self._begin()
        if self._is_csv:
            return self._out.take()
        for index, texts in enumerate(self._texts):
            at = index * self._room
            # The views last only until the next row is written.
            parts.append((words[8 * at : 8 * (at + rows)], codes[at : at + rows], texts and texts.take()))
        return parts

    def end_row(self) -> None:
        self._next = 0
        self.rows += 1
        if self._is_csv:
            self._out.data[self._out.size - 1] = ord("\n")
        elif self.rows == self._room:
            self._grow()

    def blank(self, count: int) -> None:
        if self._is_csv:
            start = self._out.reserve(count)
            for at in range(start, start + count):
                self._out.data[at] = ord(",")
            self._next += count
        else:
            for _ in range(count):
                if self._names[self._next] is None:
                    self._put_word(intrinsics.peek(self._blanks, 8 * self._next))
                else:
                    self._put_code(0)

    def word(self, word: bytes) -> None:
        """A text of the engine's own, which needs no quoting."""
        out = self._text_out()
        _put(out, word)
        self._end_text(out)

    def text(self, text: bytes) -> None:
        self.word(csv_cell(text.decode()).encode() if self._is_csv and not _is_harmless(text) else text)

    def numbered(self, prefix: bytes, number: int) -> None:
        """A text that ends in digits."""
        out = self._text_out()
        _put(out, prefix)
        _put_number(out, number, 0)
        self._end_text(out)

    def quoting(self, before: bytes, number: int, after: bytes) -> None:
        """A message of the engine's own, with a number in it."""
        if self._is_csv:
            self.text(b"%b%d%b" % (before, number, after))
        else:
            out = self._text_out()
            _put(out, before)
            _put_number(out, number, 0)
            self.word(after)

    def name(self, code: int) -> None:
        if self._is_csv:
            names = self._names[self._next]
            assert names is not None
            self.word(names[code])
        else:
            self._put_code(code + 1)

    def integer(self, value: int) -> None:
        if self._is_csv:
            _put_number(self._out, value, 0)
            self._end_text(self._out)
        else:
            self._put_word(value)

    def flag(self, value: bool) -> None:
        self.name(value)

    def amount(self, step: Step, steps: int) -> None:
        if not intrinsics.product_fits(steps, step.mantissa):
            self.value(step.value(steps))
        elif self._is_csv or self._texts[self._next] is not None:
            out = self._text_out()
            _put_number(out, steps * step.mantissa, step.scale)
            self._end_text(out)
        else:
            self._put_float(steps * step.mantissa, step.scale)

    def value(self, value: Any) -> None:
        """A cell of any kind, from its Python value."""
        names = self._names[self._next]
        if value is None:
            self.blank(1)
        elif type(value) is bool:
            self.flag(value)
        elif type(value) is int:
            self.integer(value)
        elif names is not None:
            self.name(names.index(value.encode()))
        elif type(value) is not Decimal:
            self.text(value.encode())
        elif self._is_csv or self._texts[self._next] is not None:
            self.word(plain(value).encode())
        else:
            self._put_word(struct.unpack("<q", struct.pack("<d", float(value)))[0])

    def _begin(self) -> None:
        self.rows = 0
        for index, texts in enumerate(self._texts):
            intrinsics.store(self._blanks, 8 * index, NO_NUMBER if texts is None else 0)

    def _grow(self) -> None:
        # Columns that lay a power of two apart would push each other out of the processor's cache.
        added, words, codes = self._room + 72, [], []
        for index in range(len(self._texts)):
            at = index * self._room
            words += [self._words[8 * at : 8 * (at + self._room)], bytearray(8 * added)]
            codes += [self._bytes[at : at + self._room], bytearray(added)]
        self._words, self._bytes, self._room = bytearray().join(words), bytearray().join(codes), self._room + added

    def _text_out(self) -> Buffer:
        out = self._out if self._is_csv else self._texts[self._next]
        assert out is not None
        return out

    def _end_text(self, out: Buffer) -> None:
        if self._is_csv:
            _put(out, b",")
            self._next += 1
        else:
            intrinsics.store(self._blanks, 8 * self._next, out.size)
            self._put_word(out.size)

    def _put_float(self, mantissa: int, scale: int) -> None:
        """Dividing two floats that are exact gives the nearest float to the decimal."""
        while not -_EXACT_IN_A_FLOAT < mantissa < _EXACT_IN_A_FLOAT and scale > 0 and mantissa % 10 == 0:
            mantissa, scale = mantissa // 10, scale - 1
        if -_EXACT_IN_A_FLOAT < mantissa < _EXACT_IN_A_FLOAT:
            table_intrinsics.store_ratio(self._words, 8 * (self._next * self._room + self.rows), mantissa, scale)
            self._next += 1
        else:
            self.value(scaled(mantissa, scale))

    def _put_word(self, word: int) -> None:
        intrinsics.store(self._words, 8 * (self._next * self._room + self.rows), word)
        self._next += 1

    def _put_code(self, code: int) -> None:
        self._bytes[self._next * self._room + self.rows] = code
        self._next += 1


def _names_of(kind: Kind) -> list[bytes] | None:
    if kind == FLAG:
        return [b"False", b"True"]
    return [name.encode() for name in kind] if type(kind) is tuple else None


def _put(out: Buffer, text: bytes) -> None:
    """`out.put`, without the call to another module while there is room."""
    if intrinsics.holds(out.data, out.size, len(text)):
        intrinsics.copy(out.data, out.size, text)
        out.size += len(text)
    else:
        out.put(text)


def _put_number(out: Buffer, mantissa: int, scale: int) -> None:
    if intrinsics.holds(out.data, out.size, 24):
        out.size = intrinsics.store_decimal(out.data, out.size, mantissa, scale)
    else:
        out.put_decimal(mantissa, scale)


def _is_harmless(text: bytes) -> bool:
    """Whether CSV takes it as it is: it starts no formula, and ends no cell."""
    for byte in text:
        if not ord("-") <= byte <= ord("z") or ord(";") <= byte <= ord("@"):
            return False
    return len(text) == 0 or text[0] != ord("-")
