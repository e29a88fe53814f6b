"""Finds a table's header, and the field that each of its columns holds."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches

from ..protocol.commands.command import OPS
from ..protocol.refusal import excerpt
from ..runtime.errors import Failure
from .rows import SEPARATORS, Options

# How far down a header may be.
HEADER_LINES = 50
# In place of a field: a column that is left out, and one that has no name.
IGNORED, UNNAMED = "(ignored)", "(unnamed)"

FIELDS = {name: reader for readers in reversed(OPS.values()) for name, reader in readers.items()}
_OTHER_NAMES = {
    "op": "operation",
    "symbol": "ticker instrument sym pair",
    "side": "direction buy_sell",
    "order_type": "type ord_type",
    "price": "px limit_price",
    "quantity": "qty size amount shares order_qty",
    "client_order_id": "id client_id cl_ord_id",
    "timestamp": "time ts datetime date",
    "trigger_price": "stop_price stop_px",
}
_NO_NAME = re.compile(r"(?:unnamed[0-9]+|level[0-9]|index|row)?")


def squash(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


_FIELD_OF = {
    squash(name): field
    for field in ("op", *FIELDS)
    for name in (field, *_OTHER_NAMES.get(field, "").split())
    if name == field or name not in FIELDS
}


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    names: list[str]


def split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def find_header(lines: list[str]) -> Header | None:
    """The first of the lines that names the most fields."""
    best, most = None, 1
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS:
            names = split(line, separator)
            known = {_FIELD_OF.get(squash(name)) for name in names} - {None}
            if len(known) > most:
                best, most = Header(number, separator, names), len(known)
    return best


def fields_of(header: Header, options: Options, label: str) -> list[str]:
    """Each column's field. A column that is not understood stops the replay before anything has run."""
    place = f"{label}, line {header.line}"
    ignored = {squash(name) for name in options.ignored_columns} - {""}
    keys = [squash(name) for name in header.names]
    has_op = any(_FIELD_OF.get(key) == "op" and key not in ignored for key in keys)
    fields: list[str] = []
    for number, (name, key) in enumerate(zip(header.names, keys, strict=True), 1):
        field = _FIELD_OF.get(key)
        if field == "order_id" and not has_op:
            # The engine numbers new orders itself, so this can only be the sender's own id.
            field = "client_order_id"
        if key in ignored or str(number) in ignored:
            field = IGNORED
        elif _NO_NAME.fullmatch(key):
            field = UNNAMED
        elif field is None:
            near = get_close_matches(key[:64], _FIELD_OF, n=1, cutoff=0.7)
            hint = f" (did you mean {_FIELD_OF[near[0]]}?)" if near else ""
            raise Failure(f"{place}: unknown column {excerpt(name)}{hint}; --ignore-column {excerpt(name)} skips it")
        elif field in fields:
            both = f"{excerpt(header.names[fields.index(field)])} and {excerpt(name)}"
            raise Failure(f"{place}: the columns {both} both mean {field}; --ignore-column {number} skips the second")
        fields.append(field)
    if options.symbol is None and not {"symbol", "order_id", "legs"} & set(fields):
        raise Failure(f"{place}: there is no symbol column; give the symbol with --symbol")
    return fields
