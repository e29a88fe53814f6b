"""Reads Nasdaq's TotalView-ITCH 5.0 files."""

import re
from contextlib import suppress
from datetime import date, datetime

from ...embedded.tables.order_flow import OrderFlow
from ...embedded.tables.row_runner import RowRunner
from ...runtime.errors import note
from ..rows import Options, Track
from ..source import Source
from .decoders import ITCH_SIZES, ItchMessages
from .feeds import SymbolPicker, midnight_of, stretches_of

# As in 01302019.NASDAQ_ITCH50, 20190130.BX_ITCH_50 and S013019-v50.txt.
_DAYS = ((r"[0-9]{8}", "%m%d%Y"), (r"[0-9]{8}", "%Y%m%d"), (r"(?<=^S)[0-9]{6}(?=-)", "%m%d%y"))


def is_itch(start: bytes) -> bool:
    """Whether its first messages each have a known type, and that type's length or none."""
    at = 0
    for _ in range(3):
        size = ITCH_SIZES.get(start[at + 2 : at + 3].decode("latin-1"))
        if size is None or int.from_bytes(start[at : at + 2]) not in (0, size):
            return False
        at += 2 + size
        if at + 2 >= len(start):
            break
    # Big-endian UTF-16 starts with a zero too, but has one in every other byte.
    return any(start[2:12:2])


def read_itch(source: Source, options: Options, rows: RowRunner) -> Track:
    day = options.day or _day_in(source.name)
    if day is None:
        note(f"{source.label} does not have its day in its name, so the clock counts from midnight; see --date")
    picker = SymbolPicker(options, source.label)
    flow = OrderFlow(rows, ItchMessages(source.chunks(), source.label, picker.name, midnight_of(day, options)))
    return Track(source.label, stretches_of(flow, picker), flow, "message")


def _day_in(name: str) -> date | None:
    for pattern, layout in _DAYS:
        if found := re.search(pattern, name):
            with suppress(ValueError):
                if 1990 <= (day := datetime.strptime(found[0], layout)).year < 2100:
                    return day.date()
    return None
