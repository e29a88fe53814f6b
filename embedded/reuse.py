"""Spares making objects, which takes longer than matching an order does. All engines and threads share these."""

from collections.abc import Callable
from typing import Any, cast

from ..protocol import intrinsics

_CACHE_BITS = 12
# A caller usually holds one result while it asks for the next.
_POOL_SIZE = 4


class CacheEntry:
    def __init__(self, units: object, first: int, second: int, value: object) -> None:
        self.units, self.first, self.second, self.value = units, first, second, value


class ValueCache:
    """The latest immutable values, each by two numbers and the units that those are in. A key has one place."""

    def __init__(self) -> None:
        self._entries: list[object] = [CacheEntry(None, 0, 0, None)] * (1 << _CACHE_BITS)

    def get(self, units: object, first: int, second: int) -> Any:
        entry = cast(CacheEntry, self._entries[_cache_place(first, second)])
        return entry.value if entry.first == first and entry.second == second and entry.units is units else None

    def put(self, units: object, first: int, second: int, value: object) -> Any:
        self._entries[_cache_place(first, second)] = CacheEntry(units, first, second, value)
        return value


class StructPool:
    """Gives Structs to fill in: one of the last few if its holder has let go of it, and otherwise a new one.

    The taker must set each field that `make` gives the value `...`.
    """

    def __init__(self, make: Callable[[], object]) -> None:
        self._make = make
        self._blank = make()
        self._lists = intrinsics.places_of(self._blank, lambda value: type(value) is list)
        self._fixed = intrinsics.places_of(self._blank, lambda value: value is not ... and type(value) is not list)
        self._given: list[object] = [None] * _POOL_SIZE
        self._place = 0

    def take(self) -> Any:
        place = self._place = (self._place + 1) & (_POOL_SIZE - 1)
        item = self._given[place]
        if not intrinsics.reclaim(item, self._blank, self._fixed, self._lists):
            item = self._make()
            # The collector would otherwise walk every list of every result that a caller keeps.
            intrinsics.hide_struct(item, self._lists)
            self._given[place] = item
        return item


def _cache_place(first: int, second: int) -> int:
    return intrinsics.spread(first ^ intrinsics.at_byte(second, 3), _CACHE_BITS)
