"""What happened in a book: its order events and its trades. Results, feeds and reports are all read from here."""

from ...protocol import codes, words
from .order import Order
from .tally import Tally

# Room that a tape may keep after a long batch, for the next.
_SPARE_RECORDS = 20_000


class Tape:
    """Fixed-size records numbered from 1, of which the latest are kept, `first` to `last`, in a ring."""

    def __init__(self, record_size: int) -> None:
        self.data = bytearray()
        self.record_size = record_size
        self.first = 1
        self.last = 0
        self._capacity = 0
        # Where the next record goes.
        self._end = 0

    def append(self) -> int:
        if self.last - self.first + 1 == self._capacity:
            self._grow()
        if not words.holds(self.data, self._end, self.record_size):
            self._end = 0
        self.last += 1
        self._end += self.record_size
        return self._end - self.record_size

    def read(self, seq: int, field: int) -> int:
        if not self.first <= seq <= self.last:
            raise IndexError(seq)
        at = self._end - (self.last - seq + 1) * self.record_size
        return words.peek(self.data, field + (at if at >= 0 else at + len(self.data)))

    def forget(self, keep: int) -> None:
        self.first = max(self.first, self.last - keep + 1)
        if self._capacity > 4 * keep + _SPARE_RECORDS:
            self._lay_out(self.dump(), keep + _SPARE_RECORDS)

    def dump(self) -> bytes:
        start = self._end - (self.last - self.first + 1) * self.record_size
        ring = memoryview(self.data)
        return b"".join((ring[len(ring) + min(start, 0) :], ring[max(start, 0) : self._end]))

    def restore(self, last: int, records: bytes) -> None:
        count = len(records) // self.record_size
        self.first, self.last = last - count + 1, last
        self._lay_out(records, count)

    def _grow(self) -> None:
        self._lay_out(self.dump(), self._capacity + self._capacity // 4 + 4)

    def _lay_out(self, records: bytes, capacity: int) -> None:
        self.data = bytearray(capacity * self.record_size)
        words.copy(self.data, 0, records)
        self._capacity, self._end = capacity, len(records)


class Log:
    def __init__(self) -> None:
        self.events = Tape(codes.EVENT_SIZE)
        self.trades = Tape(codes.TRADE_SIZE)
        self.now = 0
        # Which of the book's tick sizes, lot sizes and fee rates are in force.
        self.era = 0
        # The last event that the public could see. It numbers the depth feed.
        self.shown_seq = 0
        # The last event of the book itself since it was loaded. It spares the status feed a search.
        self.phase_seq = 0
        # A running hash of everything logged, by which a replay is checked against the first run.
        self.digest = 0
        self.tally = Tally()

    def note(self, order: Order, report: int, display: int) -> None:
        """Log the order as it now stands. `report` is what its owner is told, `display` what the public sees."""
        head = order.head() | report | words.at_byte(display, codes.HEAD_DISPLAY)
        quantity = order.filled + order.remaining
        stamped = head | words.at_byte(self.era, codes.HEAD_ERA)
        shown = order.shown
        if order.status == codes.WAITING and order.terms is not None:
            shown = order.terms.trigger_price()
        at = self.events.append()
        number, price, filled = order.number, order.price, order.filled
        words.store_eight(
            self.events.data, at, stamped, number, price, quantity, filled, shown, self.now, self.trades.last
        )
        if display != codes.UNSEEN:
            self.shown_seq = self.events.last
        self.digest = words.fold(self.digest, head, number, price, quantity, filled, shown)

    def note_phase(self, phase: int, reason: int, reopens_at: int) -> None:
        """Log a change of phase or, with no reason, anything else that names no order but may be published."""
        head = words.at_byte(reason, codes.RESULT_REASON)
        at = self.events.append()
        words.store_eight(self.events.data, at, head, 0, phase, reopens_at, 0, 0, self.now, self.trades.last)
        self.phase_seq = self.events.last
        self.digest = words.mix(self.digest, words.mix(head | phase, reopens_at))

    def trade(self, maker: Order, taker: Order, price: int, quantity: int, aggressor: int) -> None:
        head = words.at_byte(aggressor, codes.RESULT_SIDE) | words.at_byte(self.era, codes.HEAD_ERA)
        at = self.trades.append()
        words.store_six(self.trades.data, at, head, price, quantity, maker.number, taker.number, self.now)
        self.digest = words.mix(self.digest, price)
        self.tally.count(maker, taker, price, quantity, aggressor, self.now)
