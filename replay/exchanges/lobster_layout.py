"""Reads the lines of LOBSTER's message files, however their columns are laid out."""

from contextlib import suppress
from itertools import compress
from typing import NamedTuple

from ...protocol.decimals import EXACT, read_decimal
from ...protocol.refusal import Refusal, excerpt, invalid
from ..header import split, squash
from ..numbers import Numbers, read_id
from ..rows import SEPARATORS, Options
from ..source import TOO_LONG, too_long

_NEW, _EXECUTE, _LAST_TYPE = 1, 4, 7
_IN_ORDER = (0, 1, 2, 3, 4, 5)
# Each column's name, then the others that a header may give it. pandas numbers those that have none.
_COLUMNS = (
    ("time", "timestamp", "seconds", "timesec", "0"),
    ("type", "eventtype", "event", "1"),
    ("id", "orderid", "2"),
    ("size", "quantity", "qty", "shares", "volume", "3"),
    ("price", "4"),
    ("direction", "side", "tradedirection", "5"),
)
_NAMES = [names[0] for names in _COLUMNS]


class LobsterMessage(NamedTuple):
    microseconds: int
    kind: int
    order: int
    size: int
    # In ten-thousandths.
    price: int
    # Of the resting order: 1 is a buy, -1 a sell.
    direction: int


class Layout:
    def __init__(self, separator: str, places: tuple[int, ...], width: int, options: Options) -> None:
        """`places` says where each of the six values is, and `width` how many cells a row may have."""
        self.separator = separator
        self.places = places
        # Whether a header has LOBSTER's names for them.
        self.is_named = width > 0
        self.width = max(width, places[-1] + 2)
        self._numbers = Numbers(options.decimal_mark, separator, ())
        self.has_plain_points = self._numbers.has_plain_points

    def read(self, line: str) -> LobsterMessage:
        if line is TOO_LONG:
            raise too_long()
        cells = split(line, self.separator)
        if len(cells) <= max(self.places) or any(cells[self.width :]):
            raise invalid(f"the row has {len(cells)} cells, but a LOBSTER message has 6 or 7")
        message = LobsterMessage(*map(self._read_cell, _NAMES, (cells[place] for place in self.places)))
        if not _NEW <= message.kind <= _LAST_TYPE:
            raise invalid(f"column type: {message.kind} is not from 1 to 7")
        if message.kind <= _EXECUTE and abs(message.direction) != 1:
            raise invalid(f"column direction: {message.direction} is neither 1 nor -1")
        if message.kind <= _EXECUTE and min(message.size, message.price) <= 0:
            raise invalid("size and price must be above zero")
        return message

    def _read_cell(self, name: str, cell: str) -> int:
        try:
            number = read_decimal("it", self._numbers.read(read_id(cell) if name == "id" else cell))
            if abs(number) >= (10**12 if name == "time" else 10**18):
                raise invalid(f"{excerpt(cell)} is too large")
            if name == "time":
                return int(EXACT.scaleb(number, 6))
            if number != int(number):
                raise invalid(f"{excerpt(cell)} is not a whole number")
        except Refusal as refusal:
            raise invalid(f"column {name}: {refusal.message}") from None
        return int(number)


def find_layout(lines: list[str], options: Options) -> tuple[Layout, int] | None:
    """The layout by which one of the lines is a message, and how many lines of title and header there are."""
    for separator in SEPARATORS:
        rows = [split(line, separator) for line in lines]
        is_data = list(map(_is_data, rows))
        if True not in is_data:
            continue
        above = is_data.index(True)
        filled = sorted({place for row in compress(rows, is_data) for place, cell in enumerate(row) if cell})
        layout = Layout(separator, tuple(filled[:6]) if len(filled) >= 6 else _IN_ORDER, 0, options)
        for row in rows[:above]:
            keys = [squash(name) for name in row]
            places = tuple(next((keys.index(name) for name in names if name in keys), -1) for names in _COLUMNS)
            if -1 not in places:
                layout = Layout(separator, places, len(keys), options)
        for line in lines[above:]:
            with suppress(Refusal):
                layout.read(line)
                return layout, above
    return None


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if cell.lstrip("-")[:1].isdigit()]
    return len(numbers) >= 3 and numbers[:6] != [names[-1] for names in _COLUMNS]
