"""Waiting stops, and the queue of those that a trade has reached.

Prices are turned into marks, by negating those of the stops that wait for a fall, so that all read alike: a stop is
reached when a trade's mark rises to its threshold. A trailing stop's threshold is its trail above its anchor, the
lowest mark since it came. Stops with one anchor form a cohort, so a new low moves them all without visiting each.
"""

from collections import OrderedDict

from sortedcontainers import SortedDict, SortedList

from .heap import OrderHeap
from .index import OrderIndex
from .order import waits_for_rise
from .records import BookOrder
from .terms import Cohort

_NEVER = 1 << 62


class _Ladder:
    """The stops of one direction. A mark from `worst_anchor` up to just below `nearest` does nothing to them."""

    def __init__(self, sign: int, orders: OrderIndex) -> None:
        self._sign = sign
        self._orders = orders
        # The stops that do not trail, by threshold.
        self._fixed = OrderHeap()
        self._cohorts: SortedDict[int, Cohort] = SortedDict()
        # Each cohort's nearest threshold, and its anchor.
        self._fronts: SortedList[tuple[int, int]] = SortedList()
        self._measure()

    def add(self, order: BookOrder) -> None:
        terms = self._orders.extras.terms(order)
        threshold = terms.trigger * self._sign
        if terms.trail:
            cohort = self._cohorts.get(threshold - terms.trail)
            if cohort is None:
                cohort = Cohort(self._sign, threshold - terms.trail)
            else:
                self._delist(cohort)
            cohort.members.add((terms.trail, order.number))
            terms.cohort = cohort
            self._enlist(cohort)
        else:
            self._fixed.add(order.terms, threshold, order.number)
        self._measure()

    def remove(self, order: BookOrder) -> None:
        terms = self._orders.extras.terms(order)
        cohort = terms.cohort
        if cohort is None:
            self._fixed.remove(order.terms)
        else:
            terms.trigger = terms.trigger_price()
            terms.cohort = None
            self._delist(cohort)
            cohort.members.remove((terms.trail, order.number))
            self._enlist(cohort)
        self._measure()

    def take_reached(self, mark: int, reached: list[tuple[int, int]]) -> None:
        """Adds the arrival and the number of each."""
        while mark >= self.nearest:
            if self._fixed.count and self._fixed.first_key() <= mark:
                number = self._fixed.first_number()
            else:
                cohort = self._cohorts[self._fronts[0][1]]
                number = cohort.members[0][1]
            order = self._orders.remembered(number)
            self.remove(order)
            reached.append((order.arrival, number))

    def follow(self, mark: int) -> None:
        """Anchor the cohorts above a new low at it. The largest takes in the others, so no stop moves often."""
        cohorts = [self._cohorts[anchor] for anchor in self._cohorts.irange(minimum=mark)]
        largest = cohorts[0]
        for cohort in cohorts:
            self._delist(cohort)
            if len(cohort.members) > len(largest.members):
                largest = cohort
        for cohort in cohorts:
            if cohort is not largest:
                for _, number in cohort.members:
                    self._orders.extras.terms(self._orders.remembered(number)).cohort = largest
                largest.members.update(cohort.members)
        largest.anchor = mark
        self._enlist(largest)
        self._measure()

    def _enlist(self, cohort: Cohort) -> None:
        if cohort.members:
            self._cohorts[cohort.anchor] = cohort
            self._fronts.add((cohort.anchor + cohort.members[0][0], cohort.anchor))

    def _delist(self, cohort: Cohort) -> None:
        del self._cohorts[cohort.anchor]
        self._fronts.remove((cohort.anchor + cohort.members[0][0], cohort.anchor))

    def _measure(self) -> None:
        self.nearest = self._fixed.first_key() if self._fixed.count else _NEVER
        self.worst_anchor = -_NEVER
        if self._cohorts:
            self.nearest = min(self.nearest, self._fronts[0][0])
            self.worst_anchor = self._cohorts.peekitem()[0]


class Stops:
    def __init__(self, orders: OrderIndex) -> None:
        self._rising = _Ladder(1, orders)
        self._falling = _Ladder(-1, orders)
        # The numbers of the stops that have been reached.
        self.queue: OrderedDict[int, bool] = OrderedDict()
        self.has_queue = False

    def add(self, order: BookOrder) -> None:
        ladder = self._rising if waits_for_rise(order) else self._falling
        ladder.add(order)

    def remove(self, order: BookOrder) -> None:
        if not self.queue.pop(order.number, False):
            ladder = self._rising if waits_for_rise(order) else self._falling
            ladder.remove(order)
        self.has_queue = bool(self.queue)

    def observe(self, price: int) -> None:
        """Test a trade against the waiting stops."""
        if price >= self._rising.nearest or -price >= self._falling.nearest:
            reached: list[tuple[int, int]] = []
            self._rising.take_reached(price, reached)
            self._falling.take_reached(-price, reached)
            for _, number in sorted(reached):
                self.enqueue(number)
        if price < self._rising.worst_anchor:
            self._rising.follow(price)
        if -price < self._falling.worst_anchor:
            self._falling.follow(-price)

    def enqueue(self, number: int) -> None:
        self.queue[number] = True
        self.has_queue = True

    def put_first(self, number: int) -> None:
        self.enqueue(number)
        self.queue.move_to_end(number, last=False)

    def mark_reached(self, order: BookOrder) -> None:
        """Move a stop that has just been added to the end of the queue."""
        self.remove(order)
        self.enqueue(order.number)

    def next_due(self) -> int:
        number, _ = self.queue.popitem(last=False)
        self.has_queue = bool(self.queue)
        return number
