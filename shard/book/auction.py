"""The call auction: its one price, and who trades with whom. The indicative price comes from the same code."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from .order import BEYOND
from .records import NULL
from .side import Side, Walk


class Clearing(NamedTuple):
    price: int
    volume: int


def find_clearing(bids: Side, asks: Side, reference: Fraction | int | None) -> Clearing | None:
    """What opening now would trade, if anything. It reads only the levels that cross."""
    best_bid, best_ask = Walk(bids, -BEYOND).step(), Walk(asks, BEYOND).step()
    if best_bid is NULL or best_ask is NULL or best_bid.price < best_ask.price:
        return None
    return _choose_price(_totals(bids, best_ask.price), _totals(asks, best_bid.price), reference)


def _choose_price(buying: Counter[int], selling: Counter[int], reference: Fraction | int | None) -> Clearing:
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


def auction_queue(side: Side, limit: int) -> list[int]:
    """The numbers of the orders within the limit, by priority as it stands now, with the first one last."""
    numbers = []
    walk = Walk(side, limit)
    while (level := walk.step()) is not NULL:
        order = level.first
        while order is not NULL:
            numbers.append(order.number)
            order = order.behind
    return numbers[::-1]


def _totals(side: Side, limit: int) -> Counter[int]:
    totals: Counter[int] = Counter()
    walk = Walk(side, limit)
    while (level := walk.step()) is not NULL:
        totals[level.price] += level.total
    return totals
