"""The order book and its match loop.

Every command checks everything first, then changes things. Orders come in through `enter` and go out through `end`.
"""

from typing import cast

from ...protocol import codes, intrinsics
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.units import Units
from ...registry.instrument import Instrument
from .account import Account
from .auction import Clearing, auction_queue, find_clearing
from .bands import Bands
from .index import OrderIndex
from .ledger import Ledger
from .lifetimes import Lifetimes
from .limits import Limits
from .liquidity import can_fill, lots_for_amount
from .log import Log
from .order import can_rest, has_limit, is_live, join_queue, leave_queue, seen, shrink_in_queue
from .records import NULL, BookOrder
from .rules import rules_of
from .side import Side
from .stops import Stops
from .terms import Terms
from .triggers import check_trigger

# Records name a units version in 16 bits.
_MAX_UNITS_VERSIONS = 1 << 16


class Book:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.bids = Side(codes.BUY)
        self.asks = Side(codes.SELL)
        # Indexing spares a branch on the side, which the processor would guess wrong half the time.
        self._sides: tuple[object, object] = (self.bids, self.asks)
        self.orders = OrderIndex()
        self.accounts = self.orders.accounts
        self.extras = self.orders.extras
        self.log = Log(self.extras)
        self.bands = Bands(self.log)
        # Most books never need these two.
        self.stops: Stops | None = None
        self.lifetimes: Lifetimes | None = None
        self.phase = codes.TRADING
        # When a breaker's auction ends. Zero if there is none.
        self.reopens_at = 0
        self._clearing: tuple[int, Clearing | None] = (0, None)
        self.last_number = 0
        self.is_configured = False
        # Kept for its book set: no later than its deadline, and how many of its accounts have been indexed.
        self.wakes_at = self.indexed_accounts = 0
        self.is_kept = False
        # Kept for its shard's meter: what it has run since the last survey, and whether it is listed for the next.
        self.commands, self.seconds, self.is_metered = 0, 0.0, False
        # No order is larger than this. It spares most books the search for a level that could overflow.
        self.largest = 0
        # Every set of units that the book has had, so that its history still reads right after a change.
        self.units_versions: list[Units] = []
        self.adopt(Instrument(symbol, symbol))

    def exists(self) -> bool:
        return self.is_configured or self.last_number > 0

    def side(self, side: int) -> Side:
        return cast(Side, self._sides[side])

    def opposite(self, side: int) -> Side:
        return cast(Side, self._sides[side ^ 1])

    def fetch_parts(self) -> None:
        """Start loading what every command reads."""
        intrinsics.fetch(self._sides)
        intrinsics.fetch(self.bids)
        intrinsics.fetch(self.asks)
        intrinsics.fetch(self.orders)
        intrinsics.fetch(self.accounts)
        intrinsics.fetch(self.extras)
        intrinsics.fetch(self.log)
        intrinsics.fetch(self.bands)
        intrinsics.fetch(self.limits)

    # Matching

    def enter(self, order: BookOrder, report: int) -> None:
        """The one way in: wait, or trade what can trade and then rest or end. `report` says why it arrived."""
        order.arrival = self.log.events.last + 1
        order.arrived_at = self.log.now
        if order.status == codes.WAITING:
            self.hold(order)
            self.log.note(order, report, codes.UNSEEN)
        elif can_rest(order) and (self.phase != codes.TRADING or self.opposite(order.side).front(order.price) is NULL):
            self.show(order, report)
        else:
            self.log.note(order, report, codes.UNSEEN)
            if order.remaining:
                self.match(order, order.price if has_limit(order) else self.bands.market_limit(order.side))
            if report == codes.TRIGGERED and self.phase != codes.TRADING and not self.log.rules.breaker_ends_stops_turn:
                self.requeue(order)
            elif is_live(order) and can_rest(order):
                self.show(order, codes.NO_REPORT)
            elif is_live(order):
                self.end(order, codes.CANCELLED, codes.UNFILLED)

    def match(self, incoming: BookOrder, limit: int) -> None:
        opposite = self.opposite(incoming.side)
        while is_live(incoming) and (level := opposite.front(limit)) is not NULL:
            resting = level.first
            assert resting is not NULL
            if incoming.options & codes.STP and resting.account == incoming.account:
                self.prevent_self_trade(resting, incoming)
            elif self.bands.breaker.holds(level.price):
                self.trade(resting, incoming, level.price, min(incoming.remaining, resting.shown), incoming.side)
            else:
                self.trip_breaker(level.price)
                break

    def trade(self, maker: BookOrder, taker: BookOrder, price: int, quantity: int, aggressor: int) -> None:
        self.log.trade(maker, taker, price, quantity, aggressor)
        self.fill(maker, False, price, quantity)
        self.fill(taker, True, price, quantity)
        if self.log.trades.last == 1:
            self.bands.note_first_trade(price)
        if self.stops is not None:
            self.stops.observe(price)

    def fill(self, order: BookOrder, is_taker: bool, price: int, quantity: int) -> None:
        account = self.orders.account_of(order)
        if account.ledger is None:
            account.ledger = Ledger(self.units_versions, self.log.units_version)
        flags = self.log.trade_flags(price)
        account.ledger.record(self.units_versions, self.log.units_version, order.side, is_taker, price, quantity, flags)
        order.filled += quantity
        display = self.shrink(order, quantity, max(order.shown - quantity, 0))
        order.status = codes.PARTIALLY_FILLED
        level = order.level
        if order.remaining == 0 and not (order.terms and self.extras.terms(order).is_short):
            self.end(order, codes.FILLED, codes.NO_REASON)
        elif level is NULL or order.shown:
            self.log.note(order, codes.FILL, display)
        else:  # An iceberg's next slice joins the back of the queue.
            leave_queue(level, order)
            self.log.note(order, codes.FILL, codes.REMOVED)
            order.shown = self.full_slice(order)
            join_queue(level, order)
            self.log.note(order, codes.NO_REPORT, codes.ADDED)

    def prevent_self_trade(self, resting: BookOrder, incoming: BookOrder) -> None:
        mode = incoming.options & codes.STP
        quantity = min(resting.remaining, incoming.remaining)
        if mode != codes.CANCEL_TAKER:
            self.give_way(resting, quantity if mode == codes.DECREMENT else resting.remaining)
        if mode != codes.CANCEL_MAKER:
            self.give_way(incoming, quantity if mode == codes.DECREMENT else incoming.remaining)

    def give_way(self, order: BookOrder, quantity: int) -> None:
        if quantity < order.remaining:
            self.reduce(order, quantity)
        else:
            self.end(order, codes.CANCELLED, codes.SELF_TRADE)

    def end(self, order: BookOrder, status: int, reason: int) -> None:
        """The one way out: leave the queue and the indexes, and say so."""
        display = self.lift(order)
        if order.terms and self.lifetimes is not None:
            self.lifetimes.remove(order, self.extras.terms(order))
        if self.limits.has_max_position:
            self.orders.account_of(order).commit(order.side, -order.remaining)
        order.status = status
        order.reason = reason
        self.orders.retire(order)
        self.log.note(order, codes.FILL if status == codes.FILLED else codes.ENDED, display)

    def reduce(self, order: BookOrder, quantity: int) -> None:
        """Take off less than an order has left, from its reserve first."""
        self.log.note(order, codes.MODIFIED, self.shrink(order, quantity, min(order.shown, order.remaining - quantity)))

    def shrink(self, order: BookOrder, quantity: int, shown: int) -> int:
        """Take quantity off an order, which keeps its place and `shown` in its slice. Returns what the public sees."""
        if self.limits.has_max_position:
            self.orders.account_of(order).commit(order.side, -quantity)
        display = codes.UNSEEN if shown == order.shown else seen(order, codes.CHANGED)
        if order.level is NULL:
            order.remaining -= quantity
        else:
            shrink_in_queue(order.level, order, quantity, shown)
        return display

    def lift(self, order: BookOrder) -> int:
        """Take an order out of wherever it rests or waits. Returns what the public sees of that."""
        level = order.level
        if level is NULL:
            if order.status == codes.WAITING and self.stops is not None:
                self.stops.remove(order)
            return codes.UNSEEN
        leave_queue(level, order)
        if level.first is NULL:
            self.side(order.side).part(order.options).close(level)
        return seen(order, codes.REMOVED)

    def show(self, order: BookOrder, report: int) -> None:
        order.shown = self.full_slice(order)
        self.rest(order)
        self.log.note(order, report, seen(order, codes.ADDED))

    def rest(self, order: BookOrder) -> None:
        join_queue(self.side(order.side).part(order.options).level_for(order.price), order)

    def full_slice(self, order: BookOrder) -> int:
        """How much of an order stands in the queue at a time."""
        display = self.extras.terms(order).display if order.terms else 0
        return display if 0 < display < order.remaining else order.remaining

    def hold(self, order: BookOrder) -> None:
        self.make_stops().add(order)

    def make_stops(self) -> Stops:
        """Reports look for a stop's past triggers only in a book that has these."""
        if self.stops is None:
            self.stops = Stops(self.orders)
        return self.stops

    def track(self, order: BookOrder) -> None:
        """Count a live order towards the things that `end` takes it out of."""
        terms = self.extras.terms(order) if order.terms else None
        if terms is not None and (terms.expire_at or terms.owner is not None):
            if self.lifetimes is None:
                self.lifetimes = Lifetimes()
            self.lifetimes.add(order, terms)
        if self.limits.has_max_position:
            self.orders.account_of(order).commit(order.side, order.remaining)

    def run_stops(self) -> None:
        """Run the stops that trades have reached. It follows each command, once the command's result is written."""
        while self.stops is not None and self.stops.has_queue and self.phase == codes.TRADING:
            order = self.orders.remembered(self.stops.next_due())
            order.status = codes.PARTIALLY_FILLED if order.filled else codes.OPEN
            if self.overflows(order, order.price, order.remaining):
                self.end(order, codes.CANCELLED, codes.LEVEL_FULL)
            else:
                self.enter(order, codes.TRIGGERED)

    def requeue(self, stop: BookOrder) -> None:
        """A stop that has tripped the breaker is the first to run when the book opens."""
        assert self.stops is not None
        stop.status = codes.WAITING
        self.stops.put_first(stop.number)
        self.log.note(stop, codes.MODIFIED, codes.UNSEEN)

    def stays_reached(self, order: BookOrder, new_trigger: int | None) -> bool:
        """Whether the order is a stop that a trade has reached, and is still that after a modify."""
        if self.stops is None or not self.stops.has_queue or self.log.rules.modify_resets_reached_stop:
            return False
        return new_trigger is None and order.number in self.stops.queue

    # Commands

    def submit(self, order: BookOrder, account: Account) -> None:
        """A new order."""
        self.check_new(order, account)
        self.accept(order, account)

    def check_new(self, order: BookOrder, account: Account) -> None:
        """Refuse unless the order may be accepted."""
        if order.terms and self.extras.terms(order).amount is not None:
            self.size_by_amount(order, account, self.extras.terms(order))
        else:
            self.check_arrival(order, order.price, order.remaining, order.remaining, None)
        self.orders.check_room(account)
        self.limits.check_count(account)
        if order.client_id != codes.NO_CLIENT_ID and self.orders.has_id_of(order):
            raise _duplicate(order.client_id, self.extras.name(order.client_id))
        if order.order_type == codes.FOK:
            if not can_fill(order, self.opposite(order.side), self.bands, account.live_count > 0):
                raise Refusal("insufficient_liquidity", "the book cannot fill the whole quantity within the price")

    def accept(self, order: BookOrder, account: Account) -> None:
        self.last_number += 1
        order.number = self.last_number
        order.units_version = self.log.units_version
        self.orders.admit(order, account)
        if order.terms or self.limits.has_max_position:
            self.track(order)
        self.enter(order, codes.ACCEPTED)

    def cancel(self, order: BookOrder) -> None:
        self.end(order, codes.CANCELLED, codes.REQUESTED)

    def modify(self, order: BookOrder, price: int, remaining: int, trigger: int | None = None) -> None:
        """Give a live order this price and remaining quantity. Only less, or no change, keeps its place."""
        if trigger is not None and trigger == self.extras.terms(order).trigger:
            trigger = None
        if remaining <= 0:
            self.cancel(order)
        elif price == order.price and trigger is None and remaining <= order.remaining:
            self.limits.check_reduction(order, remaining)
            self.reduce(order, order.remaining - remaining)
        else:
            self.check_arrival(order, price, remaining, remaining - order.remaining, trigger)
            is_reached = self.stays_reached(order, trigger)
            self.log.note(order, codes.NO_REPORT, self.lift(order))
            if self.limits.has_max_position:
                self.orders.account_of(order).commit(order.side, remaining - order.remaining)
            order.price = price
            order.remaining = remaining
            if trigger is not None:
                self.extras.terms(order).trigger = trigger
            self.enter(order, codes.MODIFIED)
            if is_reached and self.stops is not None:
                self.stops.mark_reached(order)

    def check_arrival(self, order: BookOrder, price: int, quantity: int, added: int, trigger: int | None) -> None:
        """Refuse unless the order may arrive, new or modified, with these values. `added` of the quantity is new."""
        if has_limit(order):
            self.limits.check_price("price", price)
        self.limits.check_quantity(order, quantity, added)
        if order.terms and (display := self.extras.terms(order).display):
            self.limits.check_slices(quantity, display)
            self.limits.check_reserves(order, (quantity - 1) // display, self.orders)
        if not intrinsics.in_range(order.filled + quantity):
            raise Refusal("out_of_range", "quantity, with what has been filled, is 10^18 or more times the lot size")
        if self.phase != codes.TRADING:
            self.check_phase(order)
        if self.bands.has_band and has_limit(order):
            self.bands.check(price)
        if order.status == codes.WAITING:
            self.check_stop(order, trigger)
        elif self.overflows(order, price, quantity):
            raise Refusal("out_of_range", "quantity would overflow the total resting at its price")
        if order.options & codes.POST_ONLY and self.opposite(order.side).front(price) is not NULL:
            raise Refusal("would_cross", f"post_only: price {self.units.tick.text(price)} would meet a resting order")
        if self.limits.has_max_position and added > 0:
            self.limits.check_position(
                self.orders.account_of(order), order.side, added, self.units_versions, self.log.units_version
            )

    def check_stop(self, order: BookOrder, trigger: int | None) -> None:
        if not self.stays_reached(order, trigger):
            check_trigger(order, self.extras.terms(order), trigger, self.bands.last_price(), self.limits, self.units)

    def check_phase(self, order: BookOrder) -> None:
        if self.phase == codes.HALTED:
            raise Refusal("phase", f"{self.symbol} is halted, and takes only cancels and reductions")
        trades_at_once = not can_rest(order) and order.status != codes.WAITING
        if self.phase == codes.AUCTION and (trades_at_once or order.options & codes.POST_ONLY):
            kind = codes.ORDER_TYPES[order.order_type] if trades_at_once else "post_only"
            raise Refusal("phase", f"{self.symbol} is in an auction, and takes no {kind} orders")

    def overflows(self, order: BookOrder, price: int, quantity: int) -> bool:
        """Whether resting would take a level's total past a machine word."""
        self.largest = max(self.largest, quantity)
        if not can_rest(order) or intrinsics.product_fits(self.largest, self.orders.live_count + 1):
            return False
        level = self.side(order.side).part(order.options).find(price)
        added = quantity - order.remaining if level is order.level else quantity
        return level is not NULL and not intrinsics.sum_fits(level.total, added)

    def size_by_amount(self, order: BookOrder, account: Account, terms: Terms) -> None:
        """Give a market order the quantity that its amount pays for, and check that as any other."""
        assert terms.amount is not None
        self.check_phase(order)
        opposite, limit = self.opposite(order.side), self.bands.market_limit(order.side)
        has_own = account.live_count > 0
        quantity, is_short = lots_for_amount(order, terms.amount, opposite, limit, self.units, has_own, self.log.rules)
        if quantity:
            self.check_arrival(order, 0, quantity, quantity, None)
        order.remaining, terms.is_short = quantity, is_short

    def configure(self, settings: dict[str, str | None]) -> None:
        old = self.instrument
        new = old.updated(settings)
        if new.group != old.group and self.exists():
            raise invalid(f"group is {old.group}, and only the configure that creates a book can set it")
        if (new.tick_size, new.lot_size) != (old.tick_size, old.lot_size) and self.orders.live_count:
            raise Refusal("book_not_empty", "tick_size and lot_size cannot change while orders are open")
        if len(self.units_versions) == _MAX_UNITS_VERSIONS and new.units().text not in [
            units_version.text for units_version in self.units_versions
        ]:
            raise Refusal(
                "too_large", f"a book can have {_MAX_UNITS_VERSIONS} different sets of steps and fee rates in its life"
            )
        self.is_configured = True
        if new.reference_price is not None and new.reference_price != old.reference_price:
            self.bands.note_new_reference()
        self.adopt(new)
        if new.max_position is not None and old.max_position is None:
            for account in self.accounts.known():
                account.recount()
        if self.phase == codes.AUCTION:  # A new reference price can move the indicative one.
            self.log.note_phase(self.phase, codes.NO_REASON, self.reopens_at)

    def adopt(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.units = instrument.units()
        self.limits = Limits(instrument, self.log.rules)
        self.history = instrument.history
        texts = [units_version.text for units_version in self.units_versions]
        self.log.units_version = texts.index(self.units.text) if self.units.text in texts else len(texts)
        if self.log.units_version == len(texts):
            self.units_versions.append(self.units)
        self.bands.adopt(instrument, self.units_versions)
        self.log.trade_sums.use_steps(float(instrument.tick_size), float(instrument.lot_size))

    def use_rules(self, version: int) -> None:
        if version != self.log.rules.version:
            self.log.rules = rules_of(version)
            self.adopt(self.instrument)

    # Phases and time

    def trip_breaker(self, price: int) -> None:
        self.bands.note_trip(price)
        self.set_phase(codes.AUCTION, codes.BREAKER, self.log.now + self.instrument.breaker_seconds * 1_000_000)

    def set_phase(self, phase: int, reason: int, reopens_at: int) -> None:
        """Opening uncrosses the book."""
        self.is_configured = True
        if phase == self.phase and reopens_at == self.reopens_at:
            return
        clearing = self.clearing() if phase == codes.TRADING else None
        self.phase, self.reopens_at = phase, reopens_at
        self.log.note_phase(phase, reason, reopens_at)
        if clearing is not None:
            self.uncross(clearing.price)
        if phase == codes.TRADING:
            self.bands.note_opening(None if clearing is None else clearing.price)

    def uncross(self, price: int) -> None:
        buys, sells = auction_queue(self.bids, price), auction_queue(self.asks, price)
        while buys and sells:
            buy, sell = self.orders.remembered(buys[len(buys) - 1]), self.orders.remembered(sells[len(sells) - 1])
            maker, taker = buy if buy.arrival < sell.arrival else sell, sell if buy.arrival < sell.arrival else buy
            self.trade(maker, taker, price, min(buy.remaining, sell.remaining), codes.NO_SIDE)
            if not is_live(buy):
                buys.pop()
            if not is_live(sell):
                sells.pop()

    def clearing(self) -> Clearing | None:
        """What opening now would trade. In an auction it is worked out at most once between two events."""
        if self._clearing[0] != self.log.events.last or self.phase != codes.AUCTION:
            self._clearing = (self.log.events.last, find_clearing(self.bids, self.asks, self.bands.reference()))
        return self._clearing[1]

    def advance(self, now: int) -> None:
        """Move the book's clock forward. What falls due on the way happens at its own time."""
        while 0 < (deadline := self.deadline()) <= now:
            self.log.now = deadline
            if self.lifetimes is not None and self.lifetimes.next_expiry() == deadline:
                self.end(self.orders.remembered(self.lifetimes.expiries.first_number()), codes.EXPIRED, codes.TIME_UP)
            else:
                self.set_phase(codes.TRADING, codes.BREAKER, 0)
                self.run_stops()
        self.log.now = max(self.log.now, now)

    def set_clock_back(self, was: int, now: int) -> None:
        """A breaker's pause keeps what was left of it. Expiries stay, since their senders named the times."""
        self.log.now = now
        if self.reopens_at and was > now:
            self.reopens_at = now + max(self.reopens_at - was, 1)
            self.log.note_phase(self.phase, codes.BREAKER, self.reopens_at)

    def deadline(self) -> int:
        """When the book next has something to do by itself, or zero."""
        expiry = 0 if self.lifetimes is None else self.lifetimes.next_expiry()
        return self.reopens_at if not expiry or 0 < self.reopens_at < expiry else expiry

    def forget(self) -> None:
        """Trim the history, once its newest part has been published.

        Each ended order has an event, so every event that is kept still has its order.
        """
        self.orders.ended.forget(self.history)
        self.log.events.forget(self.history)
        self.log.trades.forget(self.history)


def _duplicate(client_id: int, name: bytes | None) -> Refusal:
    text = str(client_id) if name is None else name.decode()
    return Refusal("duplicate_order", f"client_order_id {excerpt(text)} belongs to a live order")
