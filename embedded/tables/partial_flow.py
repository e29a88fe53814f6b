"""Replays messages that cover only a book's best levels, as LOBSTER's do. Deeper down, orders come and go unseen.

An order that came unseen is placed when its id says that it came, with the size that later leaves it. One that is never
heard of again is *doubtful*: it stays until the messages show that it has gone, or it sinks out of their sight.
"""

from collections.abc import Iterator

from ...protocol import codes, intrinsics
from ...protocol.tables.messages import MessageReader
from ...shard.book.records import NULL, BookOrder, PriceLevel
from .order_flow import OrderFlow
from .row_runner import RowRunner

# The ids of the orders that stand in for quantity which only the exchange's own levels show.
_FIRST_STAND_IN = 9 * 10**17
_SIZE_BITS, _LATEST_BITS = 31, 14
_SIZE_MASK = (1 << _SIZE_BITS) - 1


class PartialFlow(OrderFlow):
    def __init__(self, rows: RowRunner, reader: MessageReader, levels: int, shown: Iterator[list[int]] | None) -> None:
        """`levels` is how deep the messages go, or 0 if that is not known.

        `shown` has the exchange's levels after each message: an ask's price and size, then a bid's, from the best on.
        """
        OrderFlow.__init__(self, rows, reader)
        self._levels, self._shown = levels, shown
        self.inferred = 0
        self._stand_in = _FIRST_STAND_IN
        # For each order that is not seen to leave, the last line about it, above the size that it had left.
        self._staying: dict[int, int] = {}
        # The id, side, price and size of each order that is not seen to come and is still to place, highest id first.
        self._unplaced: list[list[int]] = []
        self._next_unplaced = 0

    def survey(self, reader: MessageReader) -> None:
        """The first pass, over the same messages."""
        unseen: dict[int, list[int]] = {}
        # Most orders leave soon, so the latest are kept here, by a hash, as an id and what `_staying` would have.
        latest = bytearray(16 << _LATEST_BITS)
        while reader.step():
            if reader.kind == ord("N") or reader.kind == ord("!"):
                continue
            size, at = min(reader.size, _SIZE_MASK), 16 * intrinsics.spread(reader.order, _LATEST_BITS)
            known = intrinsics.peek(latest, at + 8)
            if intrinsics.peek(latest, at) != reader.order or not known:
                self._keep(latest, at)
                known = 0 if reader.kind == ord("A") else self._staying.pop(reader.order, 0)
            left = size if reader.kind == ord("A") else 0 if reader.kind == ord("D") else (known & _SIZE_MASK) - size
            if not known and reader.kind != ord("A"):
                unseen.setdefault(reader.order, [reader.order, reader.side, reader.price, 0])[3] += size
            intrinsics.store(latest, at, reader.order)
            intrinsics.store(latest, at + 8, reader.line << _SIZE_BITS | left if left > 0 else 0)
        for slot in range(1 << _LATEST_BITS):
            self._keep(latest, 16 * slot)
        self._unplaced = sorted(unseen.values(), reverse=True)
        self.inferred = len(unseen)

    def _keep(self, latest: bytearray, at: int) -> None:
        if intrinsics.peek(latest, at + 8):
            self._staying[intrinsics.peek(latest, at)] = intrinsics.peek(latest, at + 8)

    def replay(self) -> None:
        reader = self.reader
        shown = None if self._shown is None else next(self._shown)
        if reader.kind != ord("N") and reader.kind != ord("!"):
            if self._next_unplaced <= reader.order:
                self._place_unseen()
            if reader.kind == ord("E"):
                self._clear_way()
        OrderFlow.replay(self)
        if shown is not None:
            self._follow(shown)
        elif self._levels and reader.kind == ord("A"):
            self._drop_sunk(reader.side)

    def make_room(self, side: int, price: int) -> None:
        """The exchange's book is never crossed, so whatever is in the way has gone."""
        while (order := self.first_met(side, price)) is not NULL and self._drop(order):
            pass

    def _place_unseen(self) -> None:
        """Nasdaq numbers orders as they come, so those with lower ids than this message's are there by now."""
        while self._unplaced and self._unplaced[len(self._unplaced) - 1][0] <= self.reader.order:
            key, side, price, size = self._unplaced.pop()
            self.open_book()
            price = self.ticks(price)
            while (order := self.first_met(side, price)) is not NULL and self._is_doubtful(order) and self._drop(order):
                pass
            if order is NULL:
                self.choose(key)
                self.send(codes.NEW, side, price, self.lots(size))
        self._next_unplaced = self._unplaced[len(self._unplaced) - 1][0] if self._unplaced else _FIRST_STAND_IN

    def _clear_way(self) -> None:
        """An execution shows that its order is there, and that the doubtful ones ahead of it are not."""
        reader = self.reader
        self.open_book()
        self.choose(reader.order)
        price = self.ticks(reader.price)
        if self.find() is NULL:
            self.add(reader.side, price, self.lots(reader.size))
        maker, side = self.find(), self.book.side(reader.side)
        level = side.best
        while level is not NULL and level.rank <= price * side.sign:
            worse = level.worse
            self._drop_doubtful(level, maker)
            level = worse

    def _drop_sunk(self, side: int) -> None:
        """A new order that opens a level pushes another out of sight."""
        level, added = self.book.side(side).best, self.find()
        if added is not NULL and added.ahead is NULL and self.book.side(side).count > self._levels:
            rank = 0
            while level is not NULL and rank < self._levels:
                rank += self._replayed_at(level) > 0
                level = level.worse
            if level is not NULL:
                self._drop_doubtful(level, NULL)

    def _drop_doubtful(self, level: PriceLevel, stop: BookOrder | None) -> None:
        order = level.first
        while order is not NULL and order is not stop:
            behind = order.behind
            if self._is_doubtful(order):
                self._drop(order)
            order = behind

    def _drop(self, order: BookOrder) -> bool:
        """False if the engine refuses, as a validator may."""
        live = self.book.orders.live_count
        self.take_off(order, order.remaining)
        return self.book.orders.live_count < live

    def _is_doubtful(self, order: BookOrder) -> bool:
        if not self.is_replayed(order):
            return False
        known = self._staying.get(order.client_id, 0)
        return order.client_id >= _FIRST_STAND_IN or 0 < known >> _SIZE_BITS < self.reader.line

    # With the exchange's own levels

    def _follow(self, shown: list[int]) -> None:
        """Make the visible levels equal to the exchange's. Both sides are trimmed first, so that nothing crosses."""
        self.open_book()
        bids, asks = self._wanted(shown, 2), self._wanted(shown, 0)
        self._trim(codes.BUY, bids, 4 * len(bids) == len(shown))
        self._trim(codes.SELL, asks, 4 * len(asks) == len(shown))
        self._top_up(codes.BUY, bids)
        self._top_up(codes.SELL, asks)

    def _wanted(self, shown: list[int], start: int) -> dict[int, int]:
        wanted = {}
        for at in range(start, len(shown), 4):
            if shown[at + 1] > 0:
                wanted[self.ticks(shown[at])] = self.lots(shown[at + 1])
        return wanted

    def _trim(self, side: int, wanted: dict[int, int], has_more: bool) -> None:
        """What is still missing at each price stays in `wanted`."""
        level, sign = self.book.side(side).best, self.book.side(side).sign
        last = (min(wanted) if side == codes.BUY else max(wanted)) if has_more and wanted else 0
        while level is not NULL and (not has_more or level.rank <= last * sign):
            worse, price = level.worse, level.price
            excess = self._replayed_at(level) - wanted.get(price, 0)
            if excess > 0:
                excess = self._shed(level, excess, True)
            if excess > 0:
                self._shed(level, excess, False)
            wanted[price] = -excess
            level = worse

    def _shed(self, level: PriceLevel, excess: int, only_doubtful: bool) -> int:
        """Take quantity off the back of a queue. Returns how much is still to be taken."""
        order = level.last
        while order is not NULL and excess:
            ahead = order.ahead
            if self._is_doubtful(order) if only_doubtful else self.is_replayed(order):
                quantity = min(excess, order.remaining)
                self.take_off(order, quantity)
                excess -= quantity
            order = ahead
        return excess

    def _top_up(self, side: int, wanted: dict[int, int]) -> None:
        for price, missing in wanted.items():
            if missing > 0:
                self._stand_in += 1
                self.choose(self._stand_in)
                self.add(side, price, missing)

    def _replayed_at(self, level: PriceLevel) -> int:
        if self.book.accounts.count == 1:
            return level.total
        total, order = 0, level.first
        while order is not NULL:
            total += order.remaining if self.is_replayed(order) else 0
            order = order.behind
        return total
