"""Exact decimals: reading them from senders, and writing them out."""

import re
from decimal import Context, Decimal, Inexact, InvalidOperation

from .commands.scalars import built_in, quoted
from .limits import MAX_DECIMAL_CHARS, MAX_DECIMAL_PLACES
from .refusal import Refusal, excerpt, invalid

# Wide enough for a product of any values that read_decimal lets in. It raises rather than rounds.
EXACT = Context(prec=1000, traps=[Inexact, InvalidOperation])

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?([0-9]+))?")


class Number:
    """A JSON number with a fraction or exponent, kept as its text so that no float touches it."""

    __slots__ = ("text",)
    # What a message calls it.
    json_name = "float"

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


_USUAL = frozenset({str, int, float, Decimal, Number})


def read_decimal(field: str, value: object) -> Decimal:
    """Read text or a number. A Python float counts as its shortest form, so 0.1 is one tenth."""
    given = value
    if type(value) not in _USUAL:
        value = built_in(value)
        if isinstance(value, bool | dict | list) or value is None:
            raise invalid(f"{field} must be a decimal number, not {quoted(given)}")
    if isinstance(value, int) and value.bit_length() > 256:
        raise _out_of_range(field, value)
    text = str(value)
    if len(text) > MAX_DECIMAL_CHARS:
        raise invalid(f"{field} is longer than {MAX_DECIMAL_CHARS} characters")
    form = _DECIMAL.fullmatch(text)
    if form is None:
        raise invalid(f"{field} must be a decimal number, not {quoted(given, *_USUAL)}")
    if len((form[1] or "").lstrip("0")) > 3:
        raise _out_of_range(field, value)
    number = EXACT.normalize(Decimal(text))
    if number.adjusted() >= MAX_DECIMAL_PLACES or places(number) > MAX_DECIMAL_PLACES:
        raise _out_of_range(field, value)
    return Decimal(plain(number))


def _out_of_range(field: str, value: object) -> Refusal:
    side = f"{MAX_DECIMAL_PLACES} digits on one side of the point"
    return Refusal("out_of_range", f"{field} {excerpt(value)} has more than {side}")


def places(number: Decimal) -> int:
    """How many digits follow the point."""
    return max(0, -int(number.as_tuple().exponent))


def plain(number: Decimal) -> str:
    """The outgoing form: no exponent, no trailing zeros, no negative zero."""
    return format(EXACT.normalize(number), "f") if number else "0"


def scaled(mantissa: int, scale: int) -> Decimal:
    return EXACT.scaleb(Decimal(mantissa), -scale)
