"""The order book and its match loop.

Orders come in through `enter` and go out through `end`. The commands, which check everything first and then change
things, are in the files that import this one.
"""

from decimal import Decimal
from typing import cast

from ...protocol import codes, intrinsics
from ...protocol.units import Units, units_of
from ...registry.instrument import Instrument
from ...registry.schedule import DAY_US, schedule_of
from .auction import CallAuction, Clearing
from .bands import Bands
from .funding import Funding
from .index import OrderIndex
from .ledger import Ledger
from .lifetimes import Lifetimes
from .limits import Limits
from .log import Log
from .order import can_rest, has_limit, is_live, join_queue, leave_queue, seen, shrink_in_queue
from .records import NULL, BookOrder
from .reduce_only import ReduceOnlyOrders, reducible
from .rules import rules_of
from .side import Side
from .stops import Stops
from .terms import Terms
from .totals import count_in_record, count_in_terms

# Records name a units version in 16 bits.
MAX_UNITS_VERSIONS = 1 << 16
_DAY_US = DAY_US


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
        # Most books never need these.
        self.stops: Stops | None = None
        self.lifetimes: Lifetimes | None = None
        self.reduce_only: ReduceOnlyOrders | None = None
        self.funding: Funding | None = None
        # The numbers of the orders that wait for an auction, by their time in force.
        self.for_auction: dict[int, set[int]] | None = None
        # By a bracket's number, the lots that it has traded and has yet to open exits for.
        self.unprotected: dict[int, int] | None = None
        # Holds and settlements that its book set has yet to take.
        self.movements: list[object] | None = None
        self.phase = codes.TRADING
        # When a breaker's auction ends. Zero if there is none.
        self.reopens_at = 0
        # When its schedule next changes the phase, or zero; and whether its auction is the one before the close.
        self.changes_at = 0
        self.is_closing = False
        # It has `day` orders that the close has yet to expire. They can no longer trade.
        self.is_day_over = False
        self._clearing: tuple[int, Clearing | None] = (0, None)
        self.last_number = 0
        self.is_configured = False
        # A blank book is unlisted, and so is one that has been delisted. Its book set takes note of a change.
        self.is_unlisted, self.has_new_listing = True, False
        # Whether the job that has it open lets only `configure` list it.
        self.is_listed_only = False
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

    def mark_listed(self) -> None:
        self.is_unlisted, self.has_new_listing = False, True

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
            if self.reduce_only is not None:
                self.cut_all()

    def match(self, incoming: BookOrder, limit: int) -> None:
        opposite = self.opposite(incoming.side)
        while is_live(incoming) and (level := opposite.front(limit)) is not NULL:
            resting = level.first
            assert resting is not NULL
            if self.reduce_only is not None and self.cut(resting):
                continue
            if incoming.options & codes.STP and resting.account == incoming.account:
                self.prevent_self_trade(resting, incoming)
            elif not (quantity := self.tradable(resting, incoming)):
                self.end(incoming, codes.CANCELLED, codes.NO_FUNDS)
            elif self.bands.breaker.holds(level.price):
                self.trade(resting, incoming, level.price, quantity, incoming.side)
            else:
                self.trip_breaker(level.price)
                break

    def tradable(self, resting: BookOrder, incoming: BookOrder) -> int:
        """It is zero only for a buy with no limit that has spent its hold."""
        quantity = min(incoming.remaining, resting.shown)
        if self.funding is None or incoming.side == codes.SELL or has_limit(incoming):
            return quantity
        version = self.version_for(resting, incoming)
        return self.funding.affordable(self.extras.terms(incoming), resting.price, quantity, version)

    def trade(self, maker: BookOrder, taker: BookOrder, price: int, quantity: int, aggressor: int) -> None:
        version = self.log.units_version if self.funding is None else self.version_for(maker, taker)
        self.log.trade(maker, taker, price, quantity, aggressor, version)
        if self.funding is not None:
            self.settle(maker, taker, price, quantity, version)
        self.fill(maker, False, price, quantity, version)
        self.fill(taker, True, price, quantity, version)
        if self.bands.first_price is None:
            self.bands.note_first_trade(price)
        if self.stops is not None:
            self.stops.observe(price)

    def fill(self, order: BookOrder, is_taker: bool, price: int, quantity: int, version: int) -> None:
        account = self.orders.account_of(order)
        if account.ledger is None:
            account.ledger = Ledger(self.units_versions, self.log.units_version)
        flags = self.log.trade_flags(price)
        account.ledger.record(self.units_versions, version, order.side, is_taker, price, quantity, flags)
        if order.created_at != codes.NO_TOTALS:
            if version != order.units_version or not count_in_record(order, is_taker, price, quantity):
                count_in_terms(order, self.extras, self.units_versions[version], is_taker, price, quantity)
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
        if self.stops is not None and order.terms:
            self.pass_on_fill(order, quantity)
        if self.reduce_only is not None:
            self.reduce_only.note_fill(order.account)

    def prevent_self_trade(self, resting: BookOrder, incoming: BookOrder) -> None:
        mode = incoming.options & codes.STP
        quantity = min(resting.remaining, incoming.remaining)
        if mode != codes.CANCEL_TAKER:
            self.give_way(resting, quantity if mode == codes.DECREMENT else resting.remaining, codes.SELF_TRADE)
        if mode != codes.CANCEL_MAKER:
            self.give_way(incoming, quantity if mode == codes.DECREMENT else incoming.remaining, codes.SELF_TRADE)

    def give_way(self, order: BookOrder, quantity: int, reason: int) -> None:
        if quantity < order.remaining:
            self.reduce(order, quantity)
        else:
            self.end(order, codes.CANCELLED, reason)

    def end(self, order: BookOrder, status: int, reason: int) -> None:
        """The one way out: leave the queue and the indexes, and say so."""
        display = self.lift(order)
        if order.terms:
            self.untrack(order, self.extras.terms(order))
        self.commit(order, -order.remaining)
        order.status = status
        order.reason = reason
        self.orders.retire(order)
        self.log.note(order, codes.FILL if status == codes.FILLED else codes.ENDED, display)
        if self.stops is not None and order.terms and (partner := self.unpair(order)) is not NULL:
            self.end(partner, codes.CANCELLED, codes.LINKED)

    def reduce(self, order: BookOrder, quantity: int) -> None:
        """Take off less than an order has left, from its reserve first."""
        if self.funding is not None:
            self.funding.release(self.orders.account_of(order).name, order, self.extras.terms(order), quantity)
        self.log.note(order, codes.MODIFIED, self.shrink(order, quantity, min(order.shown, order.remaining - quantity)))
        if order.terms:
            self.match_partner(order)

    def shrink(self, order: BookOrder, quantity: int, shown: int) -> int:
        """Take quantity off an order, which keeps its place and `shown` in its slice. Returns what the public sees."""
        self.commit(order, -quantity)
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
            if order.order_type < codes.STOP:
                if self.for_auction is not None and order.terms:
                    self.for_auction.get(self.extras.terms(order).time_in_force, set()).discard(order.number)
            elif order.status == codes.WAITING and self.stops is not None:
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
        """Let an order wait for its trigger, or for its auction."""
        if order.order_type >= codes.STOP:
            self.make_stops().add(order)
        else:
            self.for_auction = self.for_auction or {}
            self.for_auction.setdefault(self.extras.terms(order).time_in_force, set()).add(order.number)

    def make_stops(self) -> Stops:
        """Only a book that has these is followed up after each command, so linked orders need them too."""
        if self.stops is None:
            self.stops = Stops(self.orders)
        return self.stops

    def track(self, order: BookOrder) -> None:
        """Count a live order towards the things that `end` takes it out of."""
        self.commit(order, order.remaining)
        if not order.terms:
            return
        terms = self.extras.terms(order)
        if terms.expire_at or terms.owner is not None or terms.time_in_force == codes.DAY:
            if self.lifetimes is None:
                self.lifetimes = Lifetimes()
            self.lifetimes.add(order, terms)
        if terms.time_in_force == codes.DAY and self.changes_at:
            # To start the table of numbers at the close, when the book is large, would hold up its shard.
            self.orders.by_number(order.number)
        if terms.links is not None:
            self.make_stops()
            if terms.links.is_reduce_only:
                self.reduce_only = self.reduce_only or ReduceOnlyOrders()
                self.reduce_only.add(order.account, order.number)

    def untrack(self, order: BookOrder, terms: Terms) -> None:
        if self.lifetimes is not None:
            self.lifetimes.remove(order, terms)
            self.is_day_over = self.is_day_over and self.lifetimes.days.count > 0
        if self.funding is not None:
            self.funding.set_hold(self.orders.account_of(order).name, order.side, terms, 0)
        if self.reduce_only is not None and terms.links is not None and terms.links.is_reduce_only:
            self.reduce_only.remove(order.account, order.number)
            if not self.reduce_only.of_account:
                self.reduce_only = None

    def commit(self, order: BookOrder, change: int) -> None:
        """Count a change in what a live order has left towards its account's position limit."""
        if self.limits.has_max_position:
            links = self.extras.links(order)
            if links is None or not links.is_second_leg:
                self.orders.account_of(order).commit(order.side, change)

    def requeue(self, stop: BookOrder) -> None:
        """A stop that has tripped the breaker is the first to run when the book opens."""
        assert self.stops is not None
        stop.status = codes.WAITING
        self.stops.put_first(stop.number)
        self.log.note(stop, codes.MODIFIED, codes.UNSEEN)

    def cancel(self, order: BookOrder) -> None:
        self.end(order, codes.CANCELLED, codes.REQUESTED)

    def overflows(self, order: BookOrder, price: int, quantity: int) -> bool:
        """Whether resting would take a level's total past a machine word."""
        self.largest = max(self.largest, quantity)
        if not can_rest(order) or intrinsics.product_fits(self.largest, self.orders.live_count + 1):
            return False
        level = self.side(order.side).part(order.options).find(price)
        added = quantity - order.remaining if level is order.level else quantity
        return level is not NULL and not intrinsics.sum_fits(level.total, added)

    # Linked and reduce-only orders

    def partner_of(self, order: BookOrder) -> BookOrder | None:
        links = self.extras.links(order)
        return self.orders.by_number(links.partner) if links is not None and links.is_paired else NULL

    def unpair(self, order: BookOrder) -> BookOrder | None:
        """Returns the leg that it was paired with."""
        partner = self.partner_of(order)
        if partner is not NULL:
            own, other = self.extras.links(order), self.extras.links(partner)
            assert own is not None and other is not None
            own.is_paired = other.is_paired = False
        return partner

    def match_partner(self, order: BookOrder) -> None:
        """What one leg of a pair has lost comes off the other."""
        partner = self.partner_of(order)
        if partner is not NULL and partner.remaining > order.remaining:
            self.reduce(partner, partner.remaining - order.remaining)

    def pass_on_fill(self, order: BookOrder, quantity: int) -> None:
        self.match_partner(order)
        links = self.extras.links(order)
        if links is not None and links.is_bracket():
            self.unprotected = self.unprotected or {}
            self.unprotected[order.number] = self.unprotected.get(order.number, 0) + quantity

    def reducible(self, order: BookOrder) -> int:
        return reducible(self.orders.account_of(order), order.side, self.units_versions, self.log.units_version)

    def cut(self, order: BookOrder) -> bool:
        """Cut a reduce-only order to its account's position. False if there was no need."""
        links = self.extras.links(order)
        if links is None or not links.is_reduce_only or (excess := order.remaining - self.reducible(order)) <= 0:
            return False
        self.give_way(order, excess, codes.POSITION_CLOSED)
        return True

    def cut_all(self) -> None:
        for number in () if self.reduce_only is None else self.reduce_only.take_due():
            if (order := self.orders.by_number(number)) is not NULL:
                self.cut(order)

    # Funds

    def version_for(self, maker: BookOrder, taker: BookOrder) -> int:
        """The units version of a trade between them. Its fee rates are no higher than those that they held for."""
        makers, takers = self.extras.terms(maker).held_version, self.extras.terms(taker).held_version
        if self.funding is None or makers == takers == self.log.units_version:
            return self.log.units_version
        text = self.funding.capped(self.units, makers, takers)
        if text not in self._versions and len(self.units_versions) == MAX_UNITS_VERSIONS:
            text = self.units.with_rates(Decimal(0), Decimal(0))
        return self.version_of(text)

    def settle(self, maker: BookOrder, taker: BookOrder, price: int, quantity: int, version: int) -> None:
        assert self.funding is not None
        buy, sell = taker if taker.side == codes.BUY else maker, maker if taker.side == codes.BUY else taker
        buyer, seller, terms = (
            self.orders.account_of(buy).name,
            self.orders.account_of(sell).name,
            self.extras.terms(buy),
        )
        paid = self.funding.settle(
            self.log.trades.last, self.log.now, buyer, seller, buy is taker, price, quantity, version
        )
        self.funding.release(seller, sell, self.extras.terms(sell), quantity)
        if has_limit(buy):
            self.funding.release(buyer, buy, terms, quantity)
        else:
            self.funding.set_hold(buyer, codes.BUY, terms, terms.hold - paid)

    # Settings

    def adopt(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.units = instrument.units()
        self.limits = Limits(instrument, self.log.rules)
        self.history = instrument.history
        self._versions = {units.text: version for version, units in enumerate(self.units_versions)}
        self.log.units_version = self.version_of(self.units.text)
        self.schedule = None if instrument.schedule is None else schedule_of(instrument.schedule)
        self.funding = None
        if instrument.base_asset is not None:
            self.movements = [] if self.movements is None else self.movements
            self.funding = Funding(instrument, self.units_versions, self.movements)
        self.bands.adopt(instrument, self.units_versions)
        self.log.trade_sums.use_steps(float(instrument.tick_size), float(instrument.lot_size))

    def knows_units(self, text: bytes) -> bool:
        return text in self._versions

    def version_of(self, text: bytes) -> int:
        if text not in self._versions:
            self._versions[text] = len(self.units_versions)
            self.units_versions.append(units_of(text))
        return int(self._versions[text])

    def use_rules(self, version: int) -> None:
        if version != self.log.rules.version:
            self.log.rules = rules_of(version)
            self.adopt(self.instrument)

    # Phases and time

    def trip_breaker(self, price: int) -> None:
        self.bands.note_trip(price)
        self.change_phase(codes.AUCTION, codes.BREAKER, self.log.now + self.instrument.breaker_seconds * 1_000_000)

    def change_phase(self, phase: int, reason: int, reopens_at: int) -> None:
        self.is_configured = True
        self.phase, self.reopens_at = phase, reopens_at
        self.log.note_phase(phase, reason, reopens_at)

    def call_auction(self, time_in_force: int) -> CallAuction:
        """With the orders that wait for the opening, or for the close."""
        auction = CallAuction(self.bids, self.asks, self.orders, (self.for_auction or {}).get(time_in_force, set()))
        if self.reduce_only is not None:
            auction.heed_positions(self.reduce_only, self.units_versions, self.log.units_version)
        return auction

    def clearing(self) -> Clearing | None:
        """What its auction would trade now. In one, it is worked out at most once between two events."""
        if self._clearing[0] != self.log.events.last or self.phase != codes.AUCTION:
            auction = self.call_auction(codes.AT_CLOSE if self.is_closing else codes.AT_OPEN)
            self._clearing = (self.log.events.last, auction.clearing(self.bands.reference()))
        return self._clearing[1]

    def deadline(self) -> int:
        """When the book next has something to do by itself, or zero."""
        return max(self.log.now, 1) if self.is_day_over else self.next_instant()

    def next_instant(self) -> int:
        """The next at which something must happen before any later command, or zero."""
        soonest = _sooner(self.reopens_at, self.changes_at)
        if self.lifetimes is not None:
            soonest = _sooner(soonest, self.lifetimes.next_expiry())
            if self.lifetimes.days.count and not self.changes_at:
                soonest = _sooner(soonest, self.log.now - self.log.now % _DAY_US + _DAY_US)
        return soonest

    def forget(self) -> None:
        """Trim the history, once its newest part has been published.

        Each ended order has an event, so every event that is kept still has its order.
        """
        self.orders.ended.forget(self.history)
        self.log.events.forget(self.history)
        self.log.trades.forget(self.history)


def _sooner(first: int, second: int) -> int:
    """Zero is never."""
    return first if not second or 0 < first < second else second
