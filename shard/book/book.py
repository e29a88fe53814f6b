"""The order book and its match loop.

Every command checks everything first, then changes things. Orders come in through `enter` and go out through `end`.
"""

from ...protocol import codes, words
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.units import Units
from ...registry.instrument import Instrument
from .index import OrderIndex
from .limits import Limits
from .log import Log
from .order import Order
from .side import Side

# Records name an era in 16 bits.
_MAX_ERAS = 1 << 16


class Book:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.bids = Side(codes.BUY)
        self.asks = Side(codes.SELL)
        self.orders = OrderIndex()
        self.log = Log()
        self.last_number = 0
        self.is_configured = False
        # No order is larger than this. It spares most books the search for a level that could overflow.
        self.largest = 0
        # Every set of units that the book has had, so that its history still reads right after a change.
        self.eras: list[Units] = []
        self.adopt(Instrument(symbol, symbol))

    def __del__(self) -> None:
        self.orders.dismantle()
        self.bids.dismantle()
        self.asks.dismantle()

    def exists(self) -> bool:
        return self.is_configured or self.last_number > 0

    def side(self, side: int) -> Side:
        return self.bids if side == codes.BUY else self.asks

    def opposite(self, side: int) -> Side:
        return self.asks if side == codes.BUY else self.bids

    # Matching

    def enter(self, order: Order, report: int) -> None:
        """The one way in: trade what can trade, then rest or end. `report` tells the owner why it arrived."""
        order.arrived_at = self.log.now
        if order.order_type != codes.LIMIT or self.crosses(order):
            self.log.note(order, report, codes.UNSEEN)
            report = codes.NO_REPORT
            self.match(order)
        if not order.is_live():
            return
        if order.order_type == codes.LIMIT:
            order.shown = order.remaining
            self.side(order.side).level_at(order.price).append(order)
            self.log.note(order, report, codes.ADDED)
        else:
            self.end(order, codes.CANCELLED, codes.UNFILLED)

    def match(self, incoming: Order) -> None:
        opposite = self.opposite(incoming.side)
        while incoming.is_live() and self.crosses(incoming):
            assert opposite.best is not None and opposite.best.first is not None
            resting = opposite.best.first
            quantity = min(incoming.remaining, resting.remaining)
            self.log.trade(resting, incoming, resting.price, quantity, incoming.side)
            self.fill(resting, quantity)
            self.fill(incoming, quantity)

    def crosses(self, order: Order) -> bool:
        opposite = self.opposite(order.side)
        return opposite.best is not None and (not order.has_limit() or opposite.reaches(opposite.best, order.price))

    def fill(self, order: Order, quantity: int) -> None:
        order.filled += quantity
        display = self.shrink(order, quantity)
        if order.remaining == 0:
            self.end(order, codes.FILLED, codes.NO_REASON)
        else:
            order.status = codes.PARTIALLY_FILLED
            self.log.note(order, codes.FILL, display)

    def end(self, order: Order, status: int, reason: int) -> None:
        """The one way out: leave the queue and the indexes, and say so."""
        display = self.lift(order)
        order.status = status
        order.reason = reason
        self.orders.retire(order)
        self.log.note(order, codes.FILL if status == codes.FILLED else codes.ENDED, display)

    def shrink(self, order: Order, quantity: int) -> int:
        """Take quantity off an order, which keeps its place. Returns what the public sees of that."""
        if order.level is None:
            order.remaining -= quantity
            return codes.UNSEEN
        order.level.shrink(order, quantity)
        return codes.CHANGED

    def lift(self, order: Order) -> int:
        """Take an order out of its queue, if it is in one. Returns what the public sees of that."""
        level = order.level
        if level is None:
            return codes.UNSEEN
        level.remove(order)
        if level.first is None:
            self.side(order.side).close(level)
        return codes.REMOVED

    def can_fill(self, incoming: Order) -> bool:
        opposite = self.opposite(incoming.side)
        wanted = incoming.remaining
        level = opposite.best
        while wanted > 0 and level is not None and opposite.reaches(level, incoming.price):
            wanted -= level.total
            level = level.worse
        return wanted <= 0

    # Commands

    def submit(self, order: Order) -> None:
        """A new order."""
        self.check_arrival(order, order.price, order.remaining)
        self.orders.check_room(order.account)
        earlier = None
        if order.client_id >= 0 or order.name is not None:
            earlier = self.orders.by_client(order.account, order.client_id, order.name)
            if earlier is not None and earlier.is_live():
                name = str(order.client_id) if order.name is None else order.name.decode()
                raise Refusal("duplicate_order", f"client_order_id {excerpt(name)} belongs to a live order")
        if order.order_type == codes.FOK and not self.can_fill(order):
            raise Refusal("insufficient_liquidity", "the book cannot fill the whole quantity within the price")
        self.last_number += 1
        order.number = self.last_number
        order.era = self.log.era
        self.orders.admit(order, earlier)
        self.enter(order, codes.ACCEPTED)

    def cancel(self, order: Order) -> None:
        self.end(order, codes.CANCELLED, codes.REQUESTED)

    def modify(self, order: Order, price: int, remaining: int) -> None:
        """Give a live order this price and remaining quantity. Only less, or no change, keeps its place."""
        if remaining <= 0:
            self.cancel(order)
        elif price == order.price and remaining == order.remaining:
            self.log.note(order, codes.MODIFIED, codes.UNSEEN)
        elif price == order.price and remaining < order.remaining:
            self.log.note(order, codes.MODIFIED, self.shrink(order, order.remaining - remaining))
        else:
            self.check_arrival(order, price, remaining)
            self.log.note(order, codes.NO_REPORT, self.lift(order))
            order.price = price
            order.remaining = remaining
            self.enter(order, codes.MODIFIED)

    def check_arrival(self, order: Order, price: int, quantity: int) -> None:
        """Refuse unless the order may arrive, new or modified, with this price and quantity."""
        if order.has_limit():
            self.limits.check_price("price", price)
        self.limits.check_quantity(quantity)
        if not words.in_range(order.filled + quantity):
            raise Refusal("out_of_range", "quantity, with what has been filled, is 10^18 or more times the lot size")
        self.largest = max(self.largest, quantity)
        if order.order_type == codes.LIMIT and not words.product_fits(self.largest, self.orders.live_count + 1):
            level = self.side(order.side).find(price)
            added = quantity - order.remaining if level is order.level else quantity
            if level is not None and not words.sum_fits(level.total, added):
                raise Refusal("out_of_range", "quantity would overflow the total resting at its price")

    def configure(self, settings: dict[str, str | None]) -> None:
        old = self.instrument
        new = old.updated(settings)
        if new.group != old.group and self.exists():
            raise invalid(f"group is {old.group}, and only the configure that creates a book can set it")
        if (new.tick_size, new.lot_size) != (old.tick_size, old.lot_size) and self.orders.live_count:
            raise Refusal("book_not_empty", "tick_size and lot_size cannot change while orders are open")
        if len(self.eras) == _MAX_ERAS and all(era.text != new.units().text for era in self.eras):
            raise Refusal("too_large", f"a book can have {_MAX_ERAS} different sets of steps and fee rates in its life")
        self.is_configured = True
        self.adopt(new)

    def adopt(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.units = instrument.units()
        self.limits = Limits(instrument)
        self.history = instrument.history
        texts = [era.text for era in self.eras]
        self.log.era = texts.index(self.units.text) if self.units.text in texts else len(texts)
        if self.log.era == len(texts):
            self.eras.append(self.units)

    # Between commands

    def advance(self, now: int) -> None:
        """Move the book's clock, which never runs backwards."""
        self.log.now = max(self.log.now, now)

    def deadline(self) -> int | None:
        """When the book next has something to do by itself."""
        return None

    def forget(self) -> None:
        """Trim the history, once its newest part has been published.

        Each ended order has an event, so every event that is kept still has its order.
        """
        self.orders.forget(self.history)
        self.log.events.forget(self.history)
        self.log.trades.forget(self.history)
