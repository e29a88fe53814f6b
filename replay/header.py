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
# And the day of a time that is in another column.
DATE = "date"
_LISTED_COLUMNS = 100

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
    "time_in_force": "tif",
}
_NO_NAME = re.compile(r"(?:unnamed[0-9]+|level[0-9]|index|indexlevel[0-9]|row)?")


def squash(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


_FIELD_OF = {
    squash(name): field
    for field in ("op", *FIELDS)
    for name in (field, *_OTHER_NAMES.get(field, "").split())
    if name == field or name not in FIELDS
} | {"amount": "quantity"}
# Each is a field of a few ops, and another name for a far commoner one. It is its own beside a column for that.
_TWO_MEANINGS = {"action": "op", "amount": "quantity"}


def field_named(name: str) -> str | None:
    return _FIELD_OF.get(squash(name))


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    names: list[str]


def split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def find_header(lines: list[str], options: Options) -> Header | None:
    """The first of the lines that names the most fields."""
    best, most = None, 1
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS:
            names = split(line, separator)
            known = set(meanings(names, options)) - {None, IGNORED, UNNAMED}
            if len(known) > most:
                best, most = Header(number, separator, names), len(known)
    return best


def meanings(names: list[str], options: Options) -> list[str | None]:
    """Each column's field, or None if it is not understood."""
    ignored = {squash(name) for name in options.ignored_columns} - {""}
    fields: list[str | None] = []
    # The columns whose meaning depends on the others, by key.
    doubtful: dict[str, int] = {}
    for number, key in enumerate(map(squash, names), 1):
        if key in ignored or str(number) in ignored:
            fields.append(IGNORED)
        elif mapped := options.columns.get(key) or options.columns.get(str(number)):
            fields.append(mapped)
        elif (key in _TWO_MEANINGS or key == DATE) and key not in doubtful:
            doubtful[key] = len(fields)
            fields.append(None)
        else:
            fields.append(UNNAMED if _NO_NAME.fullmatch(key) else _FIELD_OF.get(key))
    if "*" in options.ignored_columns:
        fields = [field or IGNORED for field in fields]
    for key, index in doubtful.items():
        usual = _TWO_MEANINGS.get(key, "timestamp")
        fields[index] = key if usual in fields and (key in FIELDS or key == DATE) else usual
    if DATE in fields and "timestamp" not in fields:
        fields[fields.index(DATE)] = "timestamp"
    return fields


def fields_of(names: list[str], options: Options, place: str) -> list[str]:
    """Each column's field. A column that is not understood stops the replay before anything has run."""
    found = meanings(names, options)
    if unknown := [name for name, field in zip(names, found, strict=True) if field is None]:
        raise Failure(f"{place}: {describe_unknown('column', unknown)}")
    fields = list(map(str, found))
    for index, field in enumerate(fields):
        if field not in (IGNORED, UNNAMED) and (first := fields.index(field)) < index:
            both = f"{excerpt(names[first])} and {excerpt(names[index])}"
            raise Failure(
                f"{place}: the columns {both} both mean {field}; --ignore-column {index + 1} skips the second"
            )
    has_engine_ids = "order_id" in fields and "op" in fields
    if options.symbol is None and not has_engine_ids and not {"symbol", "legs", "asset"} & set(fields):
        raise Failure(f"{place}: there is no symbol column; give the symbol with --symbol")
    return fields


def describe_unknown(what: str, names: list[str]) -> str:
    """All of them at once, with the options that settle them."""
    listed, described = names[:_LISTED_COLUMNS], []
    for name in listed:
        near = get_close_matches(squash(name)[:64], _FIELD_OF, n=1, cutoff=0.7)
        described.append(excerpt(name) + (f" (did you mean {_FIELD_OF[near[0]]}?)" if near else ""))
    more = f" and {len(names) - len(listed):,} more" if len(names) > len(listed) else ""
    skips = " ".join(f"--ignore-column {excerpt(name)}" for name in listed)
    plural, them = ("s", "them, as --ignore-column '*' does") if len(names) > 1 else ("", "it")
    return (
        f"unknown {what}{plural} {', '.join(described)}{more}; {skips} skips {them}, and --column NAME=FIELD maps one"
    )
