"""What happened in a book: its order events and its trades. Results, feeds and reports are all read from here."""

from ...protocol import codes, words
from ...protocol.buffer import Buffer
from .order import Order
from .tally import Tally


class Tape:
    """Fixed-size records numbered from 1, of which the latest are kept: `first` to `last`."""

    def __init__(self, record_size: int) -> None:
        self.records = Buffer()
        self.record_size = record_size
        self.first = 1
        self.last = 0
        self._base = 1

    def append(self) -> int:
        self.last += 1
        return self.records.reserve(self.record_size)

    def read(self, seq: int, field: int) -> int:
        return words.peek(self.records.data, (seq - self._base) * self.record_size + field)

    def forget(self, keep: int) -> None:
        self.first = max(self.first, self.last - keep + 1)
        if self.first - self._base > keep:
            records = self.records
            dropped = (self.first - self._base) * self.record_size
            words.drop_front(records.data, dropped, records.size)
            records.size -= dropped
            self._base = self.first
            if len(records.data) > 8 * records.size + (1 << 20):
                del records.data[records.size :]

    def dump(self) -> bytes:
        return bytes(memoryview(self.records.data)[(self.first - self._base) * self.record_size : self.records.size])

    def restore(self, last: int, records: bytes) -> None:
        self.records.put(records)
        self.last = last
        self.first = self._base = last - len(records) // self.record_size + 1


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
        data = self.events.records.data
        words.store_four(data, at, stamped, order.number, order.price, quantity)
        words.store_four(data, at + codes.EVENT_FILLED, order.filled, shown, self.now, self.trades.last)
        if display != codes.UNSEEN:
            self.shown_seq = self.events.last
        outcome = words.mix(head, order.number) ^ words.mix(order.price + shown, words.mix(order.filled, quantity))
        self.digest = words.mix(self.digest, outcome)

    def note_phase(self, phase: int, reason: int, reopens_at: int) -> None:
        """Log a change of phase or, with no reason, anything else that names no order but may be published."""
        head = words.at_byte(reason, codes.RESULT_REASON)
        at = self.events.append()
        data = self.events.records.data
        words.store_four(data, at, head, 0, phase, reopens_at)
        words.store_four(data, at + codes.EVENT_FILLED, 0, 0, self.now, self.trades.last)
        self.phase_seq = self.events.last
        self.digest = words.mix(self.digest, words.mix(head | phase, reopens_at))

    def trade(self, maker: Order, taker: Order, price: int, quantity: int, aggressor: int) -> None:
        head = words.at_byte(aggressor, codes.RESULT_SIDE) | words.at_byte(self.era, codes.HEAD_ERA)
        at = self.trades.append()
        words.store_four(self.trades.records.data, at, head, price, quantity, maker.number)
        words.store_two(self.trades.records.data, at + codes.TRADE_TAKER, taker.number, self.now)
        self.digest = words.mix(self.digest, price)
        self.tally.count(maker, taker, price, quantity, aggressor, self.now)
