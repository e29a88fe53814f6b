"""The call auction: its one price, and who trades with whom. The indicative price comes from the same code."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from .order import Level, Order
from .side import Side, Walk

_ANY_PRICE = 10**18


class Clearing(NamedTuple):
    price: int
    volume: int


def clearing(bids: Side, asks: Side, reference: Fraction | int | None) -> Clearing | None:
    """What opening now would trade, if anything. It reads only the levels that cross."""
    best_bid, best_ask = Walk(bids, -_ANY_PRICE).step(), Walk(asks, _ANY_PRICE).step()
    if best_bid is None or best_ask is None or best_bid.price < best_ask.price:
        return None
    buying, selling = _totals(bids, best_ask.price), _totals(asks, best_bid.price)
    demand, supply = buying.total(), 0
    candidates = []
    for price in sorted(buying.keys() | selling.keys()):
        supply += selling[price]
        candidates.append((min(demand, supply), demand - supply, price))
        demand -= buying[price]
    volume = max(volume for volume, _, _ in candidates)
    least = min(abs(surplus) for each, surplus, _ in candidates if each == volume)
    surpluses = {price: surplus for each, surplus, price in candidates if each == volume and abs(surplus) == least}
    if all(surplus > 0 for surplus in surpluses.values()):
        return Clearing(max(surpluses), volume)
    if reference is None or all(surplus < 0 for surplus in surpluses.values()):
        return Clearing(min(surpluses), volume)
    return Clearing(min(surpluses, key=lambda price: (abs(price - reference), price)), volume)


def pairs(bids: Side, asks: Side, price: int) -> Iterator[tuple[Order, Order]]:
    """The maker and taker of each trade, by priority as it stands now. The caller fills one pair before the next."""
    buys, sells = _queue(bids, price)[::-1], _queue(asks, price)[::-1]
    while buys and sells:
        buy, sell = buys[-1], sells[-1]
        yield (buy, sell) if buy.arrival < sell.arrival else (sell, buy)
        for queue in (buys, sells):
            if not queue[-1].is_live():
                queue.pop()


def _levels(side: Side, limit: int) -> Iterator[Level]:
    walk = Walk(side, limit)
    while (level := walk.step()) is not None:
        yield level


def _totals(side: Side, limit: int) -> Counter[int]:
    totals: Counter[int] = Counter()
    for level in _levels(side, limit):
        totals[level.price] += level.total
    return totals


def _queue(side: Side, limit: int) -> list[Order]:
    orders = []
    for level in _levels(side, limit):
        order = level.first
        while order is not None:
            orders.append(order)
            order = order.behind
    return orders
