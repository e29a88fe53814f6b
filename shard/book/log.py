"""What happened in a book: its order events and its trades. Results, feeds and reports are all read from here."""

from ...protocol import codes, intrinsics
from ...protocol.rules import CURRENT_RULES
from .extras import Extras
from .order import head_of
from .records import BookOrder
from .ring_buffer import RingBuffer
from .rules import Rules, rules_of
from .trade_sums import TradeSums


class Log:
    def __init__(self, extras: Extras) -> None:
        self._extras = extras
        self.events = RingBuffer(codes.EVENT_SIZE)
        self.trades = RingBuffer(codes.TRADE_SIZE)
        self.now = 0
        # Which of the book's tick sizes, lot sizes and fee rates are in force.
        self.units_version = 0
        self.rules: Rules = rules_of(CURRENT_RULES)
        # The last event that the public could see. It numbers the depth feed.
        self.shown_seq = 0
        # The last event of the book itself since it was loaded. It spares the status feed a search.
        self.phase_seq = 0
        # A running hash of everything logged, by which a replay is checked against the first run.
        self.digest = 0
        self.trade_sums = TradeSums()

    def note(self, order: BookOrder, report: int, display: int) -> None:
        """Log the order as it now stands. `report` is what its owner is told, `display` what the public sees."""
        head = head_of(order) | report | intrinsics.at_byte(display, codes.HEAD_DISPLAY)
        quantity = order.filled + order.remaining
        stamped = head | intrinsics.at_byte(self.units_version, codes.HEAD_UNITS_VERSION)
        shown = order.shown
        if order.status == codes.WAITING and order.terms:
            shown = self._extras.terms(order).trigger_price()
        at = self.events.append()
        number, price, filled = order.number, order.price, order.filled
        intrinsics.store_eight(
            self.events.span, at, stamped, number, price, quantity, filled, shown, self.now, self.trades.last
        )
        if display != codes.UNSEEN:
            self.shown_seq = self.events.last
        self.digest = intrinsics.fold(self.digest, head, number, price, quantity, filled, shown)

    def note_phase(self, phase: int, reason: int, reopens_at: int) -> None:
        """Log a change of phase or, with no reason, anything else that names no order but may be published."""
        head = intrinsics.at_byte(reason, codes.RESULT_REASON)
        at = self.events.append()
        intrinsics.store_eight(self.events.span, at, head, 0, phase, reopens_at, 0, 0, self.now, self.trades.last)
        self.phase_seq = self.events.last
        self.digest = intrinsics.mix(self.digest, intrinsics.mix(head | phase, reopens_at))

    def trade_flags(self, price: int) -> int:
        """Those of a trade that prints now. A trade keeps them, so that its fees always read as they were charged."""
        return codes.ABSOLUTE_FEES if price < 0 and not self.rules.has_signed_amounts else 0

    def trade(
        self, maker: BookOrder, taker: BookOrder, price: int, quantity: int, aggressor: int, version: int
    ) -> None:
        head = intrinsics.at_byte(aggressor, codes.RESULT_SIDE) | intrinsics.at_byte(version, codes.HEAD_UNITS_VERSION)
        head |= intrinsics.at_byte(self.trade_flags(price), codes.RESULT_FLAGS)
        at = self.trades.append()
        intrinsics.store_six_in(self.trades.span, at, head, price, quantity, maker.number, taker.number, self.now)
        self.digest = intrinsics.mix(self.digest, price)
        self.trade_sums.count(maker, taker, price, quantity, aggressor, self.now)
