"""Reads JSON Lines, a JSON array, or JSON objects that run over several lines."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ..protocol.commands.command import SETTINGS
from ..protocol.commands.json_text import decode_fields
from ..protocol.decimals import Number
from ..protocol.refusal import invalid
from ..runtime.errors import Failure
from .rows import SIDES, Options, Rows, add_symbol
from .source import MAX_LINE_CHARS, TOO_LONG, Source, too_long

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
# An object with nothing nested in it is one token, which is all that most commands need.
_TOKEN = re.compile(rf'\{{(?:[^\[\]{{}}"]++|{_STRING})*+\}}|{_STRING}?|[\[\]{{}}]|[^\s\[\]{{}}",]++')
_ARRAY = re.compile(r"\[\s*(?:\]?$|[^\[{]*\{)")
_PLAIN = frozenset({str, int})
_GAP = re.compile(r"[\s,]*+")
_WHOLE = re.compile(r"([0-9]{1,19})\.0+")
# pandas writes a column of integers with gaps in it as floats.
_NOT_FRACTIONS = ("client_order_id", "account", "timestamp", "expire_at", "depth", "limit")
_FLAGS = ("post_only", "hidden")


def read_json(source: Source, options: Options) -> Rows:
    for line, fields in _values(source) if _is_free_form(source) else _lines(source):
        yield line, _tidy(fields, options) if type(fields) is dict else fields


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


def _is_nan(value: object) -> bool:
    """Python's json module writes a data frame's gaps so."""
    return type(value) is Decimal and value.is_nan()


def _tidy(fields: dict[str, Any], options: Options) -> object:
    for name in options.ignored_columns:
        fields.pop(name, None)
    if options.empty_marks:
        marks = options.empty_marks
        fields = {name: value for name, value in fields.items() if type(value) is not str or value not in marks}
    if not _PLAIN.issuperset(map(type, fields.values())):
        # A table saved as JSON has every column in every row. Only a setting's null means something.
        kept = SETTINGS if str(fields.get("op")).lower() == "configure" else ()
        fields = {
            name: value for name, value in fields.items() if (value is not None or name in kept) and not _is_nan(value)
        }
        for name in _FLAGS:
            if fields.get(name) is False:
                del fields[name]
        if len(fields) > 1 and all(type(value) is dict for value in fields.values()):
            return invalid('this is a table by columns, not a command; pandas saves commands with orient="records"')
        for name in _NOT_FRACTIONS:
            if type(value := fields.get(name)) is Number and (whole := _WHOLE.fullmatch(value.text)):
                fields[name] = int(whole[1])
    if type(side := fields.get("side")) is str and side != "buy" and side != "sell":
        fields["side"] = SIDES.get(side.lower(), side)
    if options.symbol is not None:
        add_symbol(fields, options.symbol)
    return fields
