"""Fills, ended orders, candles and tickers from what a book remembers. The history store gets its rows here too."""

from ...protocol import codes, intrinsics
from ...protocol.commands.command import Command
from ...protocol.commands.history_fields import RowKey
from ...protocol.results.history import (
    END_OF_TIME,
    HistoryRow,
    Ohlc,
    TradeRun,
    book_result,
    candle_bounds,
    candle_row,
    key_within,
    page_bounds,
    page_size,
    ticker_row,
    ticker_start,
    total_of,
)
from ...protocol.results.json_writer import JsonWriter
from ..book.account import Account
from ..book.book import Book
from ..book.records import NULL, BookOrder
from ..book.ring_buffer import RingBuffer
from .history import History


def tells_of_fill(head: int) -> bool:
    return intrinsics.byte_of(head, codes.HEAD_REPORT) == codes.FILL


def tells_of_end(head: int) -> bool:
    is_report = intrinsics.byte_of(head, codes.HEAD_REPORT) != codes.NO_REPORT
    return is_report and intrinsics.byte_of(head, codes.RESULT_STATUS) >= codes.FILLED


class RowWriter:
    """The JSON of a fill and of an ended order: that of the trade or the order, with a few members more."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._history = History(book)
        self._writer = JsonWriter(book.symbol, book.units)
        # A trade's two fills come one after the other.
        self._trade_seq, self._trade = 0, b""

    def turn_to(self, book: Book) -> None:
        self._history.turn_to(book)
        self._book, self._writer.symbol, self._trade_seq = book, book.symbol.encode(), 0

    def fill(self, seq: int, order: BookOrder) -> str:
        log, writer = self._book.log, self._writer
        trade_seq = log.events.read(seq, codes.EVENT_TRADE)
        if trade_seq != self._trade_seq:
            self._trade_seq, self._trade = trade_seq, self._history.trades(trade_seq, trade_seq)
        trade, is_maker = self._trade, log.trades.read(trade_seq, codes.TRADE_MAKER) == order.number
        writer.out.put_range(trade, len(b"["), len(trade) - len(b"}]"))
        writer.order_id(b',"order_id":', order.number)
        name = self._book.extras.name(order.client_id)
        if name is None and order.client_id >= 0:
            name = f"{order.client_id}".encode()
        writer.put(b',"client_order_id":')
        if name is None:
            writer.put(b"null")
        else:
            writer.text(name)
        writer.side(b',"side":', order.side)
        writer.put(b',"liquidity":"maker","fee":' if is_maker else b',"liquidity":"taker","fee":')
        member = b'"maker_fee":' if is_maker else b'"taker_fee":'
        start = trade.index(member) + len(member)
        writer.out.put_range(trade, start, trade.index(b",", start))
        return writer.out.take_between(b"", b"}").decode()

    def ended(self, seq: int, order: BookOrder) -> str:
        writer, text = self._writer, self._history.order(order)
        writer.out.put_range(text, 0, len(text) - len(b"}"))
        writer.integer(b',"ended_at":', self._book.log.events.read(seq, codes.EVENT_TIMESTAMP))
        return writer.out.take_between(b"", b"}").decode()


def trade_runs(book: Book, first: int, width: int, since: int, until: int) -> list[TradeRun]:
    """The trades from number `first` on that lie between two times. An interval may have several runs."""
    trades = book.log.trades
    runs: list[TradeRun] = []
    start = version = opening = high = low = close = lots = count = 0
    for seq in range(first, trades.last + 1):
        time = trades.read(seq, codes.TRADE_TIMESTAMP)
        if not since <= time < until:
            continue
        price, quantity = trades.read(seq, codes.TRADE_PRICE), trades.read(seq, codes.TRADE_QUANTITY)
        its_version = intrinsics.pair_of(trades.read(seq, codes.TRADE_HEAD), codes.HEAD_UNITS_VERSION)
        is_same = start <= time < start + width and its_version == version
        if count and not (is_same and intrinsics.sum_fits(lots, quantity)):
            runs.append((start, book.units_versions[version], opening, high, low, close, lots, count))
            count = 0
        if not count:
            start, version, lots = time - time % width, its_version, 0
            opening = high = low = price
        high, low, close, lots, count = max(high, price), min(low, price), price, lots + quantity, count + 1
    if count:
        runs.append((start, book.units_versions[version], opening, high, low, close, lots, count))
    return runs


def ticker_of(book: Book, day: Ohlc | None) -> HistoryRow:
    trades, bid, ask, last = book.log.trades, book.bids.best, book.asks.best, None
    if trades.count():
        version = intrinsics.pair_of(trades.read(trades.last, codes.TRADE_HEAD), codes.HEAD_UNITS_VERSION)
        last = book.units_versions[version].tick.text(trades.read(trades.last, codes.TRADE_PRICE))
    best_bid = None if bid is NULL else book.units.tick.text(bid.price)
    return ticker_row(book.symbol, last, best_bid, None if ask is NULL else book.units.tick.text(ask.price), day)


def recall_ticker(book: Book, command: Command, now: int) -> bytes:
    runs = trade_runs(book, book.log.trades.first, END_OF_TIME, ticker_start(now), END_OF_TIME)
    rows = [ticker_of(book, total_of(map(Ohlc.of, runs)))] if not book.is_unlisted else []
    return _recalled(book, command, rows, book.log.trades, codes.TRADE_TIMESTAMP, now)


def recall_candles(book: Book, command: Command, now: int) -> bytes:
    width, since, until = candle_bounds(command)
    by_time: dict[int, list[TradeRun]] = {}
    for run in trade_runs(book, book.log.trades.first, width, since, until):
        by_time.setdefault(run[0], []).append(run)
    rows = []
    for time in sorted(by_time, reverse=command.since is None)[: page_size(command)]:
        bar = total_of(map(Ohlc.of, by_time[time]))
        assert bar is not None
        rows.append(candle_row(time, bar.figures()))
    return _recalled(book, command, rows, book.log.trades, codes.TRADE_TIMESTAMP, now)


def recall_page(book: Book, account: Account, command: Command, now: int, best: list[RowKey]) -> bytes:
    """`best` holds the keys of the page so far, over the books asked before. Only rows that join it are written."""
    events, wanted = book.log.events, page_size(command) + 1
    low, high = page_bounds(command)
    if len(best) == wanted:
        low, high = (best[wanted - 1], high) if command.newest_first else (low, best[wanted - 1])
    if account.is_known:
        best += _keys_between(book, account.place, command, key_within(low, book.symbol), key_within(high, book.symbol))
        best.sort(reverse=command.newest_first)
        del best[wanted:]
    rows, writer = [], RowWriter(book)
    for time, symbol, seq in best:
        if symbol == book.symbol:
            order = book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            rows.append(
                (time, symbol, seq, writer.fill(seq, order) if command.op == "fills" else writer.ended(seq, order))
            )
    return _recalled(book, command, rows, events, codes.EVENT_TIMESTAMP, now)


def _keys_between(
    book: Book, account: int, command: Command, low: tuple[int, int], high: tuple[int, int]
) -> list[RowKey]:
    """At least those that the page can take. A clock that was set back can leave them anywhere among the events."""
    events, size, wants_fills = book.log.events, page_size(command), command.op == "fills"
    earliest, latest, sign = low[0], high[0], -1 if command.newest_first else 1
    keys: list[RowKey] = []
    furthest = 0
    for step in range(events.count()):
        seq = events.first + step if sign > 0 else events.last - step
        head, time = events.read(seq, codes.EVENT_HEAD), events.read(seq, codes.EVENT_TIMESTAMP)
        if not earliest <= time <= latest or (len(keys) > size and sign * time >= furthest):
            continue
        if tells_of_fill(head) if wants_fills else tells_of_end(head):
            order = book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            if order.account == account and low < (time, seq) < high:
                furthest = max(furthest, sign * time) if keys else sign * time
                keys.append((time, book.symbol, seq))
    return keys


def _recalled(book: Book, command: Command, rows: list[HistoryRow], ring: RingBuffer, field: int, now: int) -> bytes:
    since = 0
    if ring.first > 1:  # What has been forgotten may share its time with the oldest that is left.
        since = 1 + (ring.read(ring.first, field) if ring.count() else book.log.now)
    # What has fallen due will be stamped with its own time.
    return book_result(command, rows, since, min(book.deadline() or now, now))
