"""What the readers of exchanges' data share: symbols, days, and the running of their messages."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time

from ...embedded.tables.order_flow import OrderFlow
from ...protocol.limits import MAX_SYMBOLS
from ...protocol.refusal import excerpt
from ...runtime.errors import Failure
from ..rows import Options
from ..times import find_timezone


class SymbolPicker:
    """Turns an exchange's names into symbols, and into "" those that the user has not picked."""

    def __init__(self, options: Options, label: str) -> None:
        self._picked, self._label = options.symbols, label
        self._symbols: dict[str, str] = {}

    def name(self, name: str) -> str:
        if name not in self._symbols:
            if len(self._symbols) >= 10 * MAX_SYMBOLS:
                raise Failure(f"{self._label} has more than {len(self._symbols):,} symbols")
            self._symbols[name] = as_symbol(name)
        symbol = self._symbols[name]
        return symbol if not self._picked or symbol in self._picked else ""

    def check_found(self) -> None:
        found = sorted(set(self._symbols.values()))
        if self._picked and found and set(self._picked).isdisjoint(found):
            some = ", ".join(found[:10]) + (f" and {len(found) - 10:,} more" if len(found) > 10 else "")
            raise Failure(f"{self._label} has no {excerpt(','.join(self._picked))} for --symbol; it has {some}")


def as_symbol(name: str) -> str:
    """Nasdaq marks a warrant with `+` and a unit with `=`, and the like. Each such mark becomes its code in hex."""
    spaced = re.sub(r"[\s:]+", "_", name.strip().upper())
    symbol = re.sub(r"[^A-Z0-9._/-]|[._/-]$|^[._/-]|\.(?=\.)", lambda mark: f"_{ord(mark[0]):X}", spaced)
    return symbol.lstrip("_")[:32].rstrip("._/-") or "UNNAMED"


def midnight_of(day: date | None, options: Options) -> int:
    """In New York, unless the user says otherwise. With no day, the clock counts from midnight."""
    if day is None:
        return 0
    if not 1970 < day.year < 9999:
        raise Failure(f"the day {day} is outside the engine's time; see --date")
    zone = options.timezone or find_timezone("America/New_York")
    return int(datetime.combine(day, time(), zone).timestamp()) * 10**6


def stretches_of(flow: OrderFlow, picker: SymbolPicker | None = None) -> Iterator[None]:
    while flow.run():
        yield
    if picker is not None:
        picker.check_found()
