"""The tables that are made of trades: the trades themselves, and candles."""

from typing import Any

from ...protocol import codes
from ...protocol.decimals import EXACT
from ...protocol.tables.writer import AMOUNT, INTEGER, TEXT, TIME, Kind
from ...shard.book.book import Book
from ..result_builder import _PRICES, _QUANTITIES, _decimal
from .book_rows import SIDE_KIND, BookRows, units_in

TRADE_COLUMNS: dict[str, Kind] = {
    "trade_id": TEXT,
    "trade_seq": INTEGER,
    "symbol": TEXT,
    "price": AMOUNT,
    "quantity": AMOUNT,
}
TRADE_COLUMNS |= {"aggressor_side": SIDE_KIND, "maker_order_id": TEXT, "taker_order_id": TEXT}
TRADE_COLUMNS |= {"maker_fee": AMOUNT, "taker_fee": AMOUNT, "timestamp": TIME}
TRADE_COLUMNS |= dict.fromkeys(
    ("maker_client_order_id", "taker_client_order_id", "maker_account", "taker_account"), TEXT
)
CANDLE_COLUMNS: dict[str, Kind] = {"time": TIME, "symbol": TEXT, "open": AMOUNT, "high": AMOUNT, "low": AMOUNT}
CANDLE_COLUMNS |= {"close": AMOUNT, "volume": AMOUNT, "trades": INTEGER}


class TradeRows(BookRows):
    def __init__(self, form: str) -> None:
        BookRows.__init__(self, TRADE_COLUMNS, form)

    def collect(self, book: Book, first_event: int, first_trade: int) -> None:
        out, trades, orders = self.out, book.log.trades, book.orders
        for seq in range(first_trade, trades.last + 1):
            self.use(book)
            out.numbered(self._trade_prefix, seq)
            out.integer(seq)
            out.word(self._symbol)
            self.put_deal(book, seq)
            self.put_parties(book, seq)
            out.integer(trades.read(seq, codes.TRADE_TIMESTAMP))
            # The record of an order that has ended lasts only until the next is asked for.
            order = orders.remembered(trades.read(seq, codes.TRADE_MAKER))
            maker = orders.account_of(order)
            self.put_client_id(book, order)
            order = orders.remembered(trades.read(seq, codes.TRADE_TAKER))
            self.put_client_id(book, order)
            out.text(maker.name)
            out.text(orders.account_of(order).name)
            out.end_row()


class _OpenCandle:
    def __init__(self, price: Any, quantity: Any) -> None:
        self.open = self.high = self.low = self.close = price
        self.volume, self.trades = quantity, 1

    def add(self, price: Any, quantity: Any) -> None:
        self.high, self.low, self.close = max(self.high, price), min(self.low, price), price
        self.volume = EXACT.add(self.volume, quantity)
        self.trades += 1


class CandleRows(BookRows):
    """A row for each book and interval with a trade. Intervals start at whole multiples of their length."""

    def __init__(self, form: str, interval: int) -> None:
        BookRows.__init__(self, CANDLE_COLUMNS, form)
        self._interval, self._start = interval, 0
        self._candles: dict[str, _OpenCandle] = {}

    def reach(self, now: int, books: dict[str, Book]) -> None:
        if now >= self._start + self._interval:
            self.finish(books)
            self._start = now - now % self._interval

    def collect(self, book: Book, first_event: int, first_trade: int) -> None:
        trades = book.log.trades
        for seq in range(first_trade, trades.last + 1):
            units = units_in(book, trades.read(seq, codes.TRADE_HEAD))
            price = _decimal(_PRICES, units.tick, trades.read(seq, codes.TRADE_PRICE))
            quantity = _decimal(_QUANTITIES, units.lot, trades.read(seq, codes.TRADE_QUANTITY))
            candle = self._candles.get(book.symbol)
            if candle is None:
                self._candles[book.symbol] = _OpenCandle(price, quantity)
            else:
                candle.add(price, quantity)

    def finish(self, books: dict[str, Book]) -> None:
        for symbol in sorted(self._candles):
            each = self._candles.pop(symbol)
            for value in (self._start, symbol, each.open, each.high, each.low, each.close, each.volume, each.trades):
                self.out.value(value)
            self.out.end_row()
