"""What an order would trade, found by reading the book in the order that the match loop takes it."""

from collections import deque
from decimal import Decimal

from ...protocol import codes
from ...protocol.decimals import EXACT, plain
from ...protocol.refusal import Refusal
from .book import Book
from .order import BEYOND
from .records import NULL, BookOrder, PriceLevel
from .side import Walk


def can_fill(book: Book, incoming: BookOrder, wanted: int, has_own: bool) -> bool:
    """Whether the order would trade this much of its quantity. `has_own`: its account has live orders."""
    sweep = Sweep.__new__(Sweep)
    sweep.start(book, incoming, incoming.options & codes.STP if has_own else 0)
    sweep.spare = incoming.remaining - wanted
    breaker = None
    walk = Walk(book.opposite(incoming.side), incoming.price)
    while not sweep.is_stopped and (level := walk.step()) is not NULL:
        if offered := sweep.offered(level, wanted):
            if breaker is None:
                breaker = book.bands.breaker_after(level.price)
            if not breaker.holds(level.price):
                return False
        if offered >= wanted:
            return True
        wanted -= offered
    return False


def lots_for_amount(book: Book, incoming: BookOrder, amount: Decimal, has_own: bool) -> tuple[int, bool]:
    """How many lots a market order's amount pays for, and whether that leaves it short: unspent for want of orders."""
    budget = int(EXACT.divide_int(amount, book.units.notional(1, 1)))
    skips_own = has_own and incoming.options & codes.STP == codes.CANCEL_MAKER
    sweep = Sweep.__new__(Sweep)
    sweep.start(book, incoming, codes.CANCEL_MAKER if skips_own else 0)
    quantity = last_cost = 0
    walk = Walk(book.opposite(incoming.side), book.bands.market_limit(incoming.side))
    while (level := walk.step()) is not NULL:
        cost = level.price if book.log.rules.has_signed_amounts else abs(level.price)
        lots = budget // cost if cost > 0 else BEYOND
        offered = sweep.offered(level, min(lots + 1, BEYOND))
        quantity += min(lots, offered)
        if quantity >= BEYOND:
            raise Refusal("out_of_range", f"quote_quantity {plain(amount)} pays for 10^18 or more times the lot size")
        if lots < offered:
            return quantity, False
        if offered:
            last_cost = cost
            budget -= cost * offered
    return quantity, budget >= last_cost


class Sweep:
    """An incoming order's way through the levels, each of which it uses up before the next."""

    def start(self, book: Book, incoming: BookOrder, stp: int) -> None:
        self._book, self._account, self._stp = book, incoming.account, stp
        # How much it may lose to `decrement`, and whether self-trade prevention has ended it.
        self.spare, self.is_stopped = 0, False
        # What is left of the positions of the accounts that have reduce-only orders.
        self._rooms: dict[int, int] | None = None if book.reduce_only is None else {}

    def offered(self, level: PriceLevel, enough: int) -> int:
        """How much of a level would trade. It may stop counting at `enough`."""
        if not self._stp and self._rooms is None:
            return level.total
        total = reserves = 0
        refilled: deque[tuple[int, bool, int, int]] | None = None
        resting = level.first
        while resting is not NULL and total < enough:
            if resting.account == self._account and self._stp:
                if self._is_stopped_by(resting):
                    # The icebergs ahead refill behind this order, so only their slices come before it.
                    return total
            elif self._rooms is not None and self._is_bounded(resting):
                links = self._book.extras.links(resting)
                is_reduce_only = links is not None and links.is_reduce_only
                total += self._take(resting.account, is_reduce_only, resting.shown)
                if resting.remaining > resting.shown:
                    refilled = refilled or deque()
                    slice_size = self._book.full_slice(resting)
                    refilled.append((resting.account, is_reduce_only, resting.remaining - resting.shown, slice_size))
            else:
                total += resting.shown
                reserves += resting.remaining - resting.shown
            resting = resting.behind
        total += reserves
        while refilled and total < enough:
            account, is_reduce_only, left, slice_size = refilled.popleft()
            total += self._take(account, is_reduce_only, min(left, slice_size))
            if left > slice_size:
                refilled.append((account, is_reduce_only, left - slice_size, slice_size))
        return total

    def _is_stopped_by(self, own: BookOrder) -> bool:
        if self._stp == codes.DECREMENT and own.remaining <= self.spare:
            self.spare -= own.remaining
        elif self._stp != codes.CANCEL_MAKER:
            self.is_stopped = True
        return self.is_stopped

    def _is_bounded(self, resting: BookOrder) -> bool:
        """Whether its fills may cut an order. Those of the incoming order's own account leave its position alone."""
        assert self._rooms is not None and self._book.reduce_only is not None
        if resting.account == self._account or not self._book.reduce_only.count(resting.account):
            return False
        if resting.account not in self._rooms:
            self._rooms[resting.account] = self._book.reducible(resting)
        return True

    def _take(self, account: int, is_reduce_only: bool, lots: int) -> int:
        assert self._rooms is not None
        room = self._rooms[account]
        self._rooms[account] = max(room - lots, 0)
        return min(lots, room) if is_reduce_only else lots
