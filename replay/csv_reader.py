"""Reads CSV: a header of field names, then a command in each row."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from ..protocol.commands.fields import read_text, read_time
from ..protocol.commands.json_text import decode_fields
from ..protocol.refusal import Refusal, excerpt, invalid
from ..runtime.errors import Failure, note
from .changes import Changes
from .header import FIELDS, HEADER_LINES, IGNORED, UNNAMED, Header, fields_of, find_header, split
from .numbers import Numbers, read_id
from .rows import SIDES, Options, Rows, add_symbol
from .source import TOO_LONG, Source, too_long
from .times import Times

# Turns a cell into a field's value, or into None to leave the field out.
Convert = Callable[[str], object]

_SAMPLE_LINES = 1000
_REMEMBERED_CELLS = 1024
_ORDER_TYPES = {"lmt": "limit", "mkt": "market"}
# Spreadsheets write these in their own language.
_TRUE = "true t yes y 1 wahr vrai verdadero verdadeiro vero waar sant prawda"
_FALSE = "false f no n 0 falsch faux falso onwaar falskt fałsz"
# False is left out, because a table has it also in the rows whose op takes no such field.
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split())
# What pandas and R write for a missing value. Not Excel's #N/A, which is a formula that failed.
_MISSING = frozenset({"NaN", "nan", "NA", "<NA>", "NaT", "N/A", "n/a"})
# These could hold any of those as a name.
_NAMES = ("symbol", "group", "account", "client_order_id")


def read_table(source: Source, options: Options) -> Rows:
    """The header is checked at once, so that a wrong one stops the replay before it prints anything."""
    head = source.head(HEADER_LINES)
    header = find_header(head)
    if header is None:
        if not any(line.strip() for line in head):
            return iter(())
        example = "op,symbol,side,quantity,price"
        raise Failure(f"{source.label} has no header such as {example} in its first {HEADER_LINES} lines; see --format")
    table = _Table(header, options, source)
    if any(line.strip(f' "{header.separator}') for line in head[: header.line - 1]):
        note(f"{source.label}: the header is on line {header.line}; what is above it is skipped")
    return _rows(source, header, table)


def _rows(source: Source, header: Header, table: "_Table") -> Rows:
    lines = (line + "\n" for line in islice(source.lines(), header.line, None))
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True, strict=True)
    while True:
        line = header.line + reader.line_num + 1
        try:
            fields = table.read(next(reader))
        except StopIteration:
            return
        except csv.Error as error:
            last = header.line + reader.line_num
            lost = f", which runs on to line {last}," if last > line else ""
            yield line, invalid(f"the row{lost} has a stray or missing quote ({error})")
        except Refusal as refusal:
            yield line, refusal
        else:
            if fields:
                yield line, fields


class _Table:
    def __init__(self, header: Header, options: Options, source: Source) -> None:
        self._header = header
        self._symbol = options.symbol
        fields = fields_of(header, options, source.label)
        self._has_op = "op" in fields
        rows = (split(line, header.separator) for line in source.head(_SAMPLE_LINES)[header.line :])
        amounts = [index for index, field in enumerate(fields) if _type_of(field) is Decimal]
        sample = (row[index] for row in rows for index in amounts if index < len(row))
        self._numbers = Numbers(options.decimal_mark, header.separator, sample)
        self._times = Times(options, self._numbers)
        self._changes = Changes(options.cancel_quantity)
        self._columns = [(index, field, self._converter(index, field)) for index, field in enumerate(fields)]
        self._empty_marks = options.empty_marks
        self._marks = options.empty_marks | _MISSING
        self._told: set[int] = set()

    def read(self, cells: list[str]) -> dict[str, object]:
        """Empty for a row that holds no command."""
        width = len(self._columns)
        if len(cells) != width:
            if cells == [TOO_LONG]:
                raise too_long()
            if len(cells) == 1 and cells[0].startswith("#"):
                return {}
            if "".join(cells[width:]).strip():
                raise invalid(f"the row has {len(cells)} cells, but the header has {width}")
        if cells == self._header.names:
            return {}
        fields: dict[str, object] = {}
        for (index, field, convert), cell in zip(self._columns, cells, strict=False):
            if (cell := cell.strip()) and not (cell in self._marks and self._is_empty(index, field, cell)):
                try:
                    value = cell if convert is None else convert(cell)
                except Refusal as refusal:
                    name = self._header.names[index]
                    raise invalid(f"column {excerpt(name) if name else index + 1}: {refusal.message}") from None
                if value is not None:
                    fields[field] = value
        if fields and not self._has_op:
            fields["op"] = "new"
        self._changes.trim(fields)
        if fields and self._symbol is not None:
            add_symbol(fields, self._symbol)
        return fields

    def _is_empty(self, index: int, field: str, mark: str) -> bool:
        if field not in _NAMES or mark in self._empty_marks:
            return True
        if index not in self._told:
            self._told.add(index)
            column = excerpt(self._header.names[index])
            note(f"column {column}: {excerpt(mark)} is read as a name; --empty {excerpt(mark)} reads it as empty")
        return False

    def _converter(self, index: int, field: str) -> Convert | None:
        if field == UNNAMED:
            return lambda cell: _skip_index(cell, index, self._columns)
        if field == "legs":
            return _read_legs
        if FIELDS.get(field) is read_time:
            return self._times.read
        if FIELDS.get(field) is read_text:
            return read_id
        by_type: dict[type | None, Convert] = {
            Decimal: self._numbers.read,
            int: self._numbers.read_whole,
            bool: _read_flag,
        }
        convert = _BY_NAME.get(field) or by_type.get(_type_of(field))
        # Sides, prices and sizes come again and again.
        return convert and lru_cache(_REMEMBERED_CELLS)(convert)


def _type_of(field: str) -> type | None:
    """What the protocol makes of a field. Asking its reader spares this module a second list of the fields."""
    if field in FIELDS:
        for example in ("true", "0.5", "100", "1"):
            with suppress(Refusal):
                return type(FIELDS[field](field, example))
    return None


def _skip_index(cell: str, index: int, columns: list[tuple[int, str, Convert | None]]) -> None:
    """Row numbers are told by coming before every named column."""
    if not cell.isdigit() or any(field not in (UNNAMED, IGNORED) for _, field, _ in columns[:index]):
        raise invalid(f"{excerpt(cell)} is under no field's name; --ignore-column {index + 1} skips the column")


def _read_flag(cell: str) -> object:
    return _FLAGS.get(read_id(cell).lower(), cell)


def _read_side(cell: str) -> str:
    return SIDES.get(cell.lower(), cell.lower())


def _read_order_type(cell: str) -> str:
    name = cell.lower()
    return _ORDER_TYPES.get(name, name) if name.isalpha() else re.sub("[ -]", "_", name)


def _read_legs(cell: str) -> object:
    legs = decode_fields(cell.encode(errors="surrogateescape"))
    if isinstance(legs, Refusal):
        raise invalid(f"{excerpt(cell)} is not a JSON list")
    return legs


_BY_NAME: dict[str, Convert] = {
    IGNORED: lambda cell: None,
    "op": str.lower,
    "side": _read_side,
    "order_type": _read_order_type,
}
