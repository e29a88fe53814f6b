"""Readers for single fields of a command. Each returns the normal form, or refuses and names the field."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from ..decimals import read_decimal
from ..limits import MAX_TEXT_CHARS, MAX_TIMESTAMP
from ..refusal import excerpt, invalid
from .scalars import built_in, quoted

Reader = Callable[[str, object], Any]

_SYMBOL = re.compile(r"(?!.*\.\.)[A-Za-z0-9](?:[A-Za-z0-9._/-]{0,30}[A-Za-z0-9])?")
_INTEGER = re.compile(r"-?[0-9]{1,19}")
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,9})?([Zz]|[+-]\d\d:\d\d)", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_symbol(field: str, value: object) -> str:
    symbol = value if type(value) is str else built_in(value)
    if not isinstance(symbol, str) or len(symbol) > 32 or not _SYMBOL.fullmatch(symbol):
        rule = "1 to 32 of A-Z 0-9 . _ / -, with a letter or digit at each end and no '..'"
        raise invalid(f"{field} must be {rule}, not {quoted(value)}")
    return symbol.upper()


def read_text(field: str, value: object) -> str:
    """An id or a name. An integer means its digits."""
    text = value if type(value) is str or type(value) is int else built_in(value)
    if type(text) is int and text.bit_length() <= 256:
        text = str(text)
    if not isinstance(text, str):
        raise invalid(f"{field} must be text or an integer, not {quoted(value, int)}")
    if not 0 < len(text) <= MAX_TEXT_CHARS:
        raise invalid(f"{field} must have 1 to {MAX_TEXT_CHARS} characters, not {len(text)}")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise invalid(f"{field} is not valid Unicode") from None
    return text


def read_positive(field: str, value: object) -> Decimal:
    number = read_decimal(field, value)
    if number <= 0:
        raise invalid(f"{field} must be above zero, not {excerpt(built_in(value))}")
    return number


def read_not_negative(field: str, value: object) -> Decimal:
    number = read_decimal(field, value)
    if number < 0:
        raise invalid(f"{field} must be zero or more, not {excerpt(built_in(value))}")
    return number


def read_flag(field: str, value: object) -> bool:
    """True or false, also as the text that a CSV cell or a command line gives."""
    flag = value if type(value) is bool else built_in(value)
    if isinstance(flag, bool):
        return flag
    if not isinstance(flag, str) or flag.lower() not in ("true", "false"):
        raise invalid(f"{field} must be true or false, not {quoted(value)}")
    return flag.lower() == "true"


def integer(least: int, most: int) -> Reader:
    def read(field: str, value: object) -> int:
        number = value if type(value) is int or type(value) is str else built_in(value)
        if type(number) is str and _INTEGER.fullmatch(number):
            number = int(number)
        if type(number) is not int or not least <= number <= most:
            raise invalid(f"{field} must be a whole number from {least} to {most}, not {quoted(value, int)}")
        return number

    return read


def choice(names: tuple[str, ...], aliases: Mapping[str, str] | None = None) -> Reader:
    known = {name: name for name in names} | dict(aliases or {})

    def read(field: str, value: object) -> str:
        name = value if type(value) is str else built_in(value)
        if not isinstance(name, str) or not name.isascii() or name.lower() not in known:
            raise invalid(f"{field} must be one of {', '.join(names)}, not {quoted(value)}")
        return known[name.lower()]

    return read


read_count = integer(0, 10**18 - 1)
_read_microseconds = integer(0, MAX_TIMESTAMP)


def read_time(field: str, value: object) -> int:
    """Microseconds since the epoch, from an integer, RFC 3339 text or a datetime with a time zone."""
    if isinstance(value, datetime):
        value = value.isoformat()
    if isinstance(value, str) and not _INTEGER.fullmatch(value):
        try:
            if not _RFC_3339.fullmatch(value):
                raise ValueError(value)
            value = (datetime.fromisoformat(value.upper()) - _EPOCH) // timedelta(microseconds=1)
        except ValueError:
            forms = "microseconds since the epoch, or RFC 3339 with a time zone"
            raise invalid(f"{field} must be {forms}, not {quoted(value)}") from None
    return int(_read_microseconds(field, value))
