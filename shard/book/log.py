"""What happened in a book: its order events and its trades. Results, feeds and reports are all read from here."""

from ...protocol import codes, words
from ...protocol.buffer import Buffer
from .order import Order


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
            kept = self.dump()
            self.records.size = 0
            if len(self.records.data) > 4 * len(kept) + (1 << 20):
                self.records.data = bytearray()
            self.records.put(kept)
            self._base = self.first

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
        # A running hash of everything logged, by which a replay is checked against the first run.
        self.digest = 0

    def note(self, order: Order, report: int, display: int) -> None:
        """Log the order as it now stands. `report` is what its owner is told, `display` what the public sees."""
        at = self.events.append()
        data = self.events.records.data
        head = order.head() | report | words.at_byte(display, codes.HEAD_DISPLAY)
        words.store(data, at + codes.EVENT_HEAD, head | words.at_byte(self.era, codes.HEAD_ERA))
        words.store(data, at + codes.EVENT_NUMBER, order.number)
        words.store(data, at + codes.EVENT_PRICE, order.price)
        words.store(data, at + codes.EVENT_QUANTITY, order.filled + order.remaining)
        words.store(data, at + codes.EVENT_FILLED, order.filled)
        words.store(data, at + codes.EVENT_SHOWN, order.shown)
        words.store(data, at + codes.EVENT_TIMESTAMP, self.now)
        words.store(data, at + codes.EVENT_TRADE, self.trades.last)
        if display != codes.UNSEEN:
            self.shown_seq = self.events.last
        outcome = words.mix(head, order.number) ^ words.mix(order.price, words.mix(order.filled, order.remaining))
        self.digest = words.mix(self.digest, outcome)

    def trade(self, maker: Order, taker: Order, price: int, quantity: int, aggressor: int) -> None:
        at = self.trades.append()
        data = self.trades.records.data
        head = words.at_byte(aggressor, codes.RESULT_SIDE) | words.at_byte(self.era, codes.HEAD_ERA)
        words.store(data, at + codes.TRADE_HEAD, head)
        words.store(data, at + codes.TRADE_PRICE, price)
        words.store(data, at + codes.TRADE_QUANTITY, quantity)
        words.store(data, at + codes.TRADE_MAKER, maker.number)
        words.store(data, at + codes.TRADE_TAKER, taker.number)
        words.store(data, at + codes.TRADE_TIMESTAMP, self.now)
        self.digest = words.mix(self.digest, price)
