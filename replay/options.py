"""Checks what a user says about the files, on the command line or in Python."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date, tzinfo

from ..protocol.commands.fields import read_symbol
from ..protocol.refusal import excerpt
from ..runtime.errors import Failure
from .header import field_named, squash
from .rows import Options
from .times import UNITS, find_timezone

_MARKS = {"point": ".", "comma": ","}


def read_options(
    *,
    symbol: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    values: Mapping[str, str] | None = None,
    ignore_columns: str | Iterable[str] = (),
    empty: str | Iterable[str] = (),
    cancel_quantity: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    timezone: str | tzinfo | None = None,
    date: str | date | None = None,
) -> Options:
    symbols = symbol.split(",") if isinstance(symbol, str) else symbol or ()
    try:
        "x".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise Failure(f"--encoding {excerpt(encoding)} is not a known text encoding") from None
    return Options(
        symbols=tuple(read_symbol("--symbol", each) for each in symbols),
        ignored_columns=_several(ignore_columns),
        columns={squash(str(name)): _field(field) for name, field in (columns or {}).items()},
        values=tuple(_value(str(old), str(new)) for old, new in (values or {}).items()),
        empty_marks=frozenset(_several(empty)),
        cancel_quantity=_one_of("--cancel-quantity", cancel_quantity, ("ignore", "reduce")),
        encoding=encoding,
        sheet=sheet,
        decimal_mark=_MARKS.get(_one_of("--decimal", decimal, _MARKS) or ""),
        time_unit=_one_of("--time-unit", time_unit, UNITS),
        time_format=time_format,
        timezone=find_timezone(timezone) if isinstance(timezone, str) else timezone,
        day=_day(date) if isinstance(date, str) else date,
    )


def read_pairs(flag: str, pairs: Iterable[str] | None) -> dict[str, str]:
    """From words such as volume=quantity."""
    found = {}
    for pair in pairs or ():
        old, _, new = pair.rpartition("=")
        if not old:
            raise Failure(f"{flag} takes two words with = between them, not {excerpt(pair)}")
        found[old] = new
    return found


def _several(texts: str | Iterable[str]) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(map(str, texts))


def _field(name: str) -> str:
    field = "date" if squash(name) == "date" else field_named(name)
    if field is None:
        raise Failure(f"--column maps a column to {excerpt(name)}, which is no command's field")
    return field


def _value(old: str, new: str) -> tuple[str, str, str]:
    column, colon, value = old.partition(":")
    return (column, value.strip(), new.strip()) if colon else ("", old.strip(), new.strip())


def _one_of(flag: str, value: str | None, choices: Collection[str]) -> str | None:
    if value is not None and value not in choices:
        raise Failure(f"{flag} must be one of {', '.join(choices)}, not {excerpt(value)}")
    return value and str(value)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise Failure(f"--date must be a day such as 2019-01-30, not {excerpt(text)}") from None
