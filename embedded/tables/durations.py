"""Lengths of time, as people give them."""

import re
from datetime import timedelta
from decimal import Decimal

from ...protocol.commands.scalars import built_in, quoted
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.refusal import invalid

Duration = int | str | timedelta

_MICROSECONDS = {"us": 1, "ms": 10**3, "s": 10**6, "m": 60 * 10**6, "min": 60 * 10**6, "h": 3600 * 10**6}
_MICROSECONDS["d"] = 24 * _MICROSECONDS["h"]
_DURATION = re.compile(r"([0-9]{1,18}(?:\.[0-9]{1,9})?) ?([a-z]+)")


def read_duration(name: str, value: object, least: int = 1) -> int:
    """Microseconds, from an integer, a timedelta, or text such as 250ms."""
    length = built_in(value)
    if isinstance(value, timedelta):
        length = value // timedelta(microseconds=1)
    elif isinstance(value, str) and (form := _DURATION.fullmatch(value)) and form[2] in _MICROSECONDS:
        exact = Decimal(form[1]) * _MICROSECONDS[form[2]]
        length = int(exact) if exact == int(exact) else None
    if type(length) is not int or not least <= length <= MAX_TIMESTAMP:
        raise invalid(
            f"{name} must be a length of time such as 50us, 250ms, 1s, 5m, 1h or 1d, not {quoted(value, int)}"
        )
    return length
