"""The call auction: its one price, and who trades with whom. The indicative price comes from the same code."""

from collections import Counter
from fractions import Fraction
from heapq import merge
from typing import NamedTuple

from ...protocol import codes
from ...protocol.units import Units
from .index import OrderIndex
from .order import BEYOND, has_limit
from .records import NULL, BookOrder
from .reduce_only import ReduceOnlyOrders, reducible
from .side import Side, Walk

# An order's place in an auction: its rank by price, whether it is hidden, its arrival, and its number.
_Place = tuple[int, bool, int, int]


class Clearing(NamedTuple):
    price: int
    volume: int


class CallAuction:
    """The resting orders, and those that wait for just this auction. A market order has a limit beyond any price."""

    def __init__(self, bids: Side, asks: Side, orders: OrderIndex, waiting: set[int]) -> None:
        self._bids, self._asks, self._orders = bids, asks, orders
        self._waiting: tuple[list[_Place], list[_Place]] = ([], [])
        for number in waiting:
            self._add(number)
        for places in self._waiting:
            places.sort()
        self._reduce_only: ReduceOnlyOrders | None = None
        self._units_versions: list[Units] = []
        self._units_version = 0

    def _add(self, number: int) -> None:
        order = self._orders.remembered(number)
        self._waiting[order.side].append(_place_of(order))

    def heed_positions(self, reduce_only: ReduceOnlyOrders, units_versions: list[Units], units_version: int) -> None:
        """Count of a reduce-only order only what its account's orders ahead of it leave of the position."""
        self._reduce_only, self._units_versions, self._units_version = reduce_only, units_versions, units_version

    def clearing(self, reference: Fraction | int | None) -> Clearing | None:
        """What would trade now, if anything. It reads only the levels that cross."""
        best_bid, best_ask = self._best(codes.BUY), self._best(codes.SELL)
        if best_bid is None or best_ask is None or best_bid < best_ask:
            return None
        buying, selling = self._totals(codes.BUY, best_ask), self._totals(codes.SELL, best_bid)
        if reference is not None and buying[BEYOND] and selling[-BEYOND]:
            # Market orders name no price, and may have only each other to trade with.
            buying[round(reference)] += 0
        return _choose_price(buying, selling, reference)

    def queue(self, side: int, limit: int) -> list[int]:
        """The numbers of the orders within the limit, by priority as it stands now."""
        resting: list[_Place] = []
        walk = Walk(self._side(side), limit)
        while (level := walk.step()) is not NULL:
            order = level.first
            while order is not NULL:
                resting.append(_place_of(order))
                order = order.behind
        last_rank = limit * self._side(side).sign
        waiting = [place for place in self._waiting[side] if place[0] <= last_rank]
        return [place[3] for place in (merge(resting, waiting) if waiting else resting)]

    def _side(self, side: int) -> Side:
        return self._bids if side == codes.BUY else self._asks

    def _best(self, side: int) -> int | None:
        sign = self._side(side).sign
        level = Walk(self._side(side), sign * BEYOND).step()
        ranks = [place[0] for place in self._waiting[side][:1]]
        if level is not NULL:
            ranks.append(level.rank)
        return min(ranks) * sign if ranks else None

    def _totals(self, side: int, limit: int) -> Counter[int]:
        totals: Counter[int] = Counter()
        if self._waiting[side] or self._reduce_only is not None:
            rooms: dict[int, int] = {}
            for number in self.queue(side, limit):
                order = self._orders.remembered(number)
                if lots := self._offered(order, rooms):
                    totals[_limit_of(order)] += lots
            return totals
        walk = Walk(self._side(side), limit)
        while (level := walk.step()) is not NULL:
            totals[level.price] += level.total
        return totals

    def _offered(self, order: BookOrder, rooms: dict[int, int]) -> int:
        if self._reduce_only is None or not self._reduce_only.count(order.account):
            return order.remaining
        room = rooms.get(order.account)
        if room is None:
            room = reducible(self._orders.account_of(order), order.side, self._units_versions, self._units_version)
        links = self._orders.extras.links(order)
        lots = min(order.remaining, room) if links is not None and links.is_reduce_only else order.remaining
        rooms[order.account] = max(room - lots, 0)
        return lots


def _limit_of(order: BookOrder) -> int:
    return order.price if has_limit(order) else BEYOND if order.side == codes.BUY else -BEYOND


def _place_of(order: BookOrder) -> _Place:
    rank = -_limit_of(order) if order.side == codes.BUY else _limit_of(order)
    return rank, order.options & codes.HIDDEN != 0, order.arrival, order.number


def _choose_price(buying: Counter[int], selling: Counter[int], reference: Fraction | int | None) -> Clearing | None:
    demand, supply = buying.total(), 0
    candidates = []
    for price in sorted(buying.keys() | selling.keys()):
        supply += selling[price]
        if abs(price) < BEYOND:
            candidates.append((min(demand, supply), demand - supply, price))
        demand -= buying[price]
    if not candidates:
        return None
    volume = max(volume for volume, _, _ in candidates)
    least = min(abs(surplus) for each, surplus, _ in candidates if each == volume)
    surpluses = {price: surplus for each, surplus, price in candidates if each == volume and abs(surplus) == least}
    if all(surplus > 0 for surplus in surpluses.values()):
        return Clearing(max(surpluses), volume)
    if reference is None or all(surplus < 0 for surplus in surpluses.values()):
        return Clearing(min(surpluses), volume)
    return Clearing(min(surpluses, key=lambda price: (abs(price - reference), price)), volume)
