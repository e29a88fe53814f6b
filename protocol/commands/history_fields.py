"""The fields that only the history queries have."""

import re

from ..refusal import invalid
from .scalars import built_in, quoted

SECOND_US = 10**6
# Each is a multiple of the one before it.
INTERVALS = {"1s": SECOND_US, "1m": 60 * SECOND_US, "5m": 300 * SECOND_US, "1h": 3600 * SECOND_US}
INTERVALS["1d"] = 24 * INTERVALS["1h"]
_CURSOR = re.compile(r"([0-9]{1,18})_([0-9]{1,18})_([A-Z0-9._/-]{1,32})")

# Fills and ended orders are in the order of their time, their symbol and the `seq` of their event. Those come from the
# journal alone, so a cursor holds good after a rebuild, and on any node.
RowKey = tuple[int, str, int]


def read_cursor(field: str, value: object) -> str:
    cursor = built_in(value)
    if not isinstance(cursor, str) or not _CURSOR.fullmatch(cursor):
        raise invalid(f"{field} must be the cursor of an earlier page, not {quoted(value)}")
    return cursor


def cursor_at(key: RowKey) -> str:
    time, symbol, seq = key
    return f"{time}_{seq}_{symbol}"


def key_of(cursor: str) -> RowKey:
    time, seq, symbol = cursor.split("_", 2)
    return int(time), symbol, int(seq)
