"""Reads JSON Lines, a JSON array, or JSON objects that run over several lines."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any

from ..embedded.tables.row_runner import RowRunner
from ..protocol.commands.command import SETTINGS
from ..protocol.commands.fields import read_text, read_time
from ..protocol.commands.json_text import decode_fields
from ..protocol.decimals import Number
from ..protocol.refusal import Refusal, invalid
from ..runtime.errors import Failure
from .conversions import SKIPPED, Conversions, Convert, type_of
from .header import DATE, FIELDS, IGNORED, UNNAMED, describe_unknown, meanings
from .numbers import Numbers
from .rows import SKIPPED_ROWS, Fields, Options, Rows, Track
from .source import MAX_LINE_CHARS, TOO_LONG, Source, too_long

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
# An object with nothing nested in it is one token, which is all that most commands need.
_TOKEN = re.compile(rf'\{{(?:[^\[\]{{}}"]++|{_STRING})*+\}}|{_STRING}?|[\[\]{{}}]|[^\s\[\]{{}}",]++')
_ARRAY = re.compile(r"\[\s*(?:\]?$|[^\[{]*\{)")
_GAP = re.compile(r"[\s,]*+")
_REMEMBERED_SHAPES = 1024
_STRETCH_ROWS = 8192
_ANY_TYPE = (str, int, bool, Number)
_Key = tuple[str, str | None, Any, tuple[type, ...]]


def read_json(source: Source, options: Options, rows: RowRunner) -> Track:
    objects = _Objects(options, source.head(1000) if source.is_file else [])

    def stretches() -> Iterator[None]:
        for count, (line, value) in enumerate(_values(source) if _is_free_form(source) else _lines(source), 1):
            try:
                fields = objects.read(value) if type(value) is dict else value
            except Refusal as refusal:
                fields = refusal
            if fields is SKIPPED:
                track.skipped[SKIPPED_ROWS] += 1
            while fields is not SKIPPED and not rows.run_row(line, fields):
                yield
            if source.is_drained or count % _STRETCH_ROWS == 0:
                yield

    track = Track(source.label, stretches())
    return track


def _is_free_form(source: Source) -> bool:
    """Whether the text starts as an array or an indented object does, and not just with a broken line."""
    first = source.head(1)[-1].strip()
    if first == "{":
        return source.head(2)[-1].lstrip().startswith('"')
    return _ARRAY.match(first) is not None


def _lines(source: Source) -> Rows:
    for number, line in enumerate(source.lines(), 1):
        if line is TOO_LONG:
            yield number, too_long()
        elif line := line.strip():
            yield number, decode_fields(line.encode(errors="surrogateescape"))


def _values(source: Source) -> Rows:
    """Each element of the arrays at the top level, and each value between them."""
    blocks = source.blocks()
    text, at, line = "", 0, 1
    in_array = False
    while True:
        if len(text) - at <= MAX_LINE_CHARS:
            text, at = _top_up(text[at:], blocks), 0
        if at == len(text):
            break
        gap = _GAP.match(text, at)
        assert gap is not None
        if gap.end() > at:
            end = gap.end()
        elif text[at] == ("]" if in_array else "["):
            in_array, end = not in_array, at + 1
        elif end := _end_of_value(text, at):
            yield line, decode_fields(text[at:end].encode(errors="surrogateescape"))
        else:
            cause = f"is cut short, has a bracket that never closes, or is longer than {MAX_LINE_CHARS} characters"
            raise Failure(f"{source.label}, line {line}: the command {cause}; nothing after it was read")
        line += text.count("\n", at, end)
        at = end
    if in_array:
        yield line, invalid("the array is never closed, so the file may be cut short")


def _top_up(text: str, blocks: Iterator[str]) -> str:
    while len(text) <= MAX_LINE_CHARS and (block := next(blocks, None)) is not None:
        text += block
    return text


def _end_of_value(text: str, start: int) -> int:
    """Zero if it does not end in time."""
    depth = 0
    for token in _TOKEN.finditer(text, start, start + MAX_LINE_CHARS + 1):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth <= 0:
            return token.end() if token.end() - start <= MAX_LINE_CHARS else 0
    return 0


class _Objects:
    """Reads each object as a table's row, whose header is its names."""

    def __init__(self, options: Options, head: list[str]) -> None:
        self._options = options
        self._columns = lru_cache(_REMEMBERED_SHAPES)(self._find_columns)
        self._converter = lru_cache(_REMEMBERED_SHAPES)(self._find_converter)
        # A number in JSON always has a decimal point, so only those in strings can say otherwise.
        sample = re.findall(r'"\s*:\s*("[0-9.,]+"|[0-9]+\.[0-9]+)', "".join(head))
        numbers = Numbers(options.decimal_mark, ",", (each.strip('"') for each in sample))
        self._conversions = Conversions(options, numbers)

    def read(self, given: dict[str, Any]) -> object:
        is_by_columns = len(given) > 1 and all(type(value) is dict for value in given.values())
        if is_by_columns or (type(given.get("data")) is list and ("columns" in given or "schema" in given)):
            raise invalid('this is a whole table, not a command; pandas saves commands with orient="records"')
        columns = self._columns(tuple(given))
        fields: Fields = {}
        nulls, unknown = [], []
        for name, field, convert, converted in columns:
            value = given[name]
            if value is None or (type(value) is Decimal and value.is_nan()):
                # A table saved as JSON has every column in every row. Only a setting's null means something.
                nulls += [field] if value is None and field in SETTINGS else []
            elif field is None:
                unknown.append(name)
            elif field == DATE:
                given[convert] = self._conversions.times.join(str(value), str(given[convert] or ""))
            else:
                if type(value) in converted or (type(value) is str and value in self._options.empty_marks):
                    value = convert(str(value))
                if value is SKIPPED:
                    return value
                if value is not None:
                    fields[field] = value
        if unknown:
            raise invalid(describe_unknown("field", unknown))
        if fields.get("op") == "configure":
            fields |= dict.fromkeys(nulls)
        self._conversions.finish(fields, "op" in fields or "side" not in fields)
        return fields

    def _find_columns(self, names: tuple[str, ...]) -> list[_Key]:
        """Each name with its field, its converter, and the types that need that. A day has its time's name."""
        fields = meanings(list(names), self._options)
        columns: list[_Key] = []
        for name, field in zip(names, fields, strict=True):
            if field is None:
                columns.append((name, None, None, ()))
            elif field == DATE:
                columns.insert(0, (name, field, names[fields.index("timestamp")], ()))
            elif field not in (IGNORED, UNNAMED):
                if fields.count(field) > 1:
                    raise invalid(f"two of its names mean {field}; --ignore-column skips one")
                is_mapped = bool(self._conversions.values_of(name, field))
                columns.append(
                    (name, field, self._converter(name, field), _ANY_TYPE if is_mapped else _converted_types(field))
                )
        return sorted(columns, key=lambda column: column[1] != "op")

    def _find_converter(self, name: str, field: str) -> Convert:
        read = self._conversions.times.read_json if FIELDS.get(field) is read_time else None
        return self._conversions.converter(name, field, read)


def _converted_types(field: str) -> tuple[type, ...]:
    """Unlike a cell, a value in JSON has a type: a string is exactly its id, and a number exactly its amount."""
    if FIELDS.get(field) is read_text:
        return (Number,)
    kind = type_of(field)
    return (str,) if kind is Decimal else _ANY_TYPE if kind is bool else (str, int, Number)
