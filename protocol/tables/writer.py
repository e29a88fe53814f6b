"""Writes a table cell by cell, from left to right: as CSV, or as columns that Arrow can take over."""

from decimal import Context, Decimal
from typing import Any

from .. import intrinsics
from ..buffer import Buffer
from ..decimals import plain
from ..units import Step
from .csv_text import csv_cell

# What a column holds, and the forms that a table can have. The last two differ only in their amounts.
TEXT, INTEGER, TIME, FLAG, AMOUNT = "text", "integer", "time", "flag", "amount"
AS_CSV, AS_FLOATS, AS_DECIMALS = "csv", "floats", "decimals"
# In a column of integers, none of which is negative.
NO_INTEGER = -1
# A float's scale is stored in a byte, plus this, so that zero can stand for no value.
SCALE_BIAS = 128

_NO_INTEGER, _SCALE_BIAS = NO_INTEGER, SCALE_BIAS
_EXACT_IN_A_FLOAT = 1 << 53
_ROUNDED = Context(prec=17)


class _ColumnData:
    """Texts have their bytes in `values`, and their ends in `extras`. Floats have a mantissa and a scale."""

    def __init__(self, is_text: bool, is_float: bool) -> None:
        self.is_text, self.is_float = is_text, is_float
        self.values, self.extras = Buffer(), Buffer()


class TableWriter:
    def __init__(self, columns: dict[str, str], form: str) -> None:
        self.columns, self.form = columns, form
        self.rows = self._next = 0
        self._is_csv = form == AS_CSV
        self._out = Buffer()
        texts = (TEXT, AMOUNT) if form == AS_DECIMALS else (TEXT,)
        self._data = [_ColumnData(kind in texts, kind == AMOUNT and form == AS_FLOATS) for kind in columns.values()]

    def size(self) -> int:
        """How much there is to take: bytes of CSV, or else rows."""
        return self._out.size if self._is_csv else self.rows

    def take(self) -> Any:
        """The rows so far: CSV with no header, or else each column's `values` and `extras`."""
        self.rows = 0
        if self._is_csv:
            return self._out.take()
        return [(column.values.take(), column.extras.take()) for column in self._data]

    def end_row(self) -> None:
        if self._is_csv:
            self._out.data[self._out.size - 1] = ord("\n")
        self._next = 0
        self.rows += 1

    def blank(self, count: int) -> None:
        if self._is_csv:
            start = self._out.reserve(count)
            for at in range(start, start + count):
                self._out.data[at] = ord(",")
        else:
            for _ in range(count):
                if self._column().is_text:
                    self._end_text()
                else:
                    self._end_number(_NO_INTEGER, 0)

    def word(self, word: bytes) -> None:
        """A text of the engine's own, which needs no quoting."""
        self._text_out().put(word)
        self._end_text()

    def text(self, text: bytes) -> None:
        self.word(csv_cell(text.decode()).encode() if self._is_csv and not _is_harmless(text) else text)

    def numbered(self, prefix: bytes, number: int) -> None:
        """A text that ends in digits."""
        out = self._text_out()
        out.put(prefix)
        out.put_integer(number)
        self._end_text()

    def integer(self, value: int) -> None:
        if self._is_csv:
            self._out.put_integer(value)
            self._end_text()
        else:
            self._end_number(value, 0)

    def flag(self, value: bool) -> None:
        if self._is_csv:
            self.word(b"True" if value else b"False")
        else:
            self._end_number(value, 0)

    def amount(self, step: Step, steps: int) -> None:
        if self._is_csv or self._column().is_text:
            step.write(self._text_out(), steps)
            self._end_text()
        elif intrinsics.product_fits(steps, step.mantissa):
            self._end_float(steps * step.mantissa, step.scale)
        else:
            self.value(step.value(steps))

    def value(self, value: Any) -> None:
        """A cell of any kind, from its Python value."""
        if value is None:
            self.blank(1)
        elif type(value) is bool:
            self.flag(value)
        elif type(value) is int:
            self.integer(value)
        elif type(value) is not Decimal:
            self.text(value.encode())
        elif self._is_csv or self._column().is_text:
            self.word(plain(value).encode())
        else:
            rounded = _ROUNDED.normalize(value)
            scale = -int(rounded.as_tuple().exponent)
            self._end_float(int(_ROUNDED.scaleb(rounded, scale)), scale)

    def _column(self) -> _ColumnData:
        return self._data[self._next]

    def _text_out(self) -> Buffer:
        return self._out if self._is_csv else self._column().values

    def _end_text(self) -> None:
        if self._is_csv:
            self._out.put_byte(ord(","))
        else:
            column = self._column()
            column.extras.put_word(column.values.size)
            self._next += 1

    def _end_float(self, mantissa: int, scale: int) -> None:
        """Dividing two floats that are exact gives the nearest float to the decimal."""
        while not -_EXACT_IN_A_FLOAT < mantissa < _EXACT_IN_A_FLOAT and scale > 0 and mantissa % 10 == 0:
            mantissa, scale = mantissa // 10, scale - 1
        while scale < 0 and intrinsics.product_fits(mantissa, 10):
            mantissa, scale = mantissa * 10, scale + 1
        self._end_number(mantissa, scale + _SCALE_BIAS)

    def _end_number(self, value: int, scale: int) -> None:
        column = self._column()
        column.values.put_word(value)
        if column.is_float:
            column.extras.put_byte(scale)
        self._next += 1


def _is_harmless(text: bytes) -> bool:
    """Whether CSV takes it as it is: it starts no formula, and ends no cell."""
    for byte in text:
        if not ord("-") <= byte <= ord("z") or ord(";") <= byte <= ord("@"):
            return False
    return len(text) == 0 or text[0] != ord("-")
