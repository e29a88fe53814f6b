"""The results of the history queries, which are put together alike from the store's rows and from the books'."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import msgspec

from ..commands.command import Command
from ..commands.history_fields import INTERVALS, SECOND_US, RowKey, cursor_at, key_of
from ..decimals import EXACT, plain
from ..limits import MAX_TIMESTAMP
from ..units import Units

DEFAULT_PAGE_ROWS = 100
DEFAULT_CANDLES = 1000
DAY_US = INTERVALS["1d"]
END_OF_TIME = MAX_TIMESTAMP + 1
_AFTER_EVERY_SEQ = 1 << 62
# The member that holds each op's rows.
_LISTS = {"fills": "fills", "order_history": "orders", "candles": "candles", "ticker": "tickers"}
PAGED_OPS = ("fills", "order_history")

# A RowKey, and the row as JSON.
HistoryRow = tuple[int, str, int, str]
# Trades in a row: the start of their interval, their units, open, high, low and close in ticks, lots, and their count.
TradeRun = tuple[int, Units, int, int, int, int, int, int]


class Coverage(NamedTuple):
    """A result lacks nothing from `complete_since` up to, but not including, `complete_until`."""

    source: str
    complete_since: int
    complete_until: int


class Ohlc(msgspec.Struct, gc=False):
    """The figures of a candle."""

    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: Decimal
    trades: int

    @classmethod
    def of(cls, run: TradeRun) -> "Ohlc":
        _, units, first, high, low, last, lots, count = run
        price, volume = units.tick.value, units.lot.value(lots)
        if high == low:
            only = price(first)
            return cls(only, only, only, only, volume, count)
        return cls(price(first), price(high), price(low), price(last), volume, count)

    def followed_by(self, later: "Ohlc") -> "Ohlc":
        high, low, volume = max(self.high, later.high), min(self.low, later.low), EXACT.add(self.volume, later.volume)
        return Ohlc(self.open, high, low, later.close, volume, self.trades + later.trades)

    def figures(self) -> tuple[str, str, str, str, str, int]:
        return plain(self.open), plain(self.high), plain(self.low), plain(self.close), plain(self.volume), self.trades


def total_of(bars: Iterable[Ohlc]) -> Ohlc | None:
    total = None
    for bar in bars:
        total = bar if total is None else total.followed_by(bar)
    return total


def round_up(time: int, width: int) -> int:
    return -(-time // width) * width


def page_size(command: Command) -> int:
    return command.limit or (DEFAULT_CANDLES if command.op == "candles" else DEFAULT_PAGE_ROWS)


def page_bounds(command: Command) -> tuple[RowKey, RowKey]:
    """The keys that a page's rows lie strictly between."""
    low, high = (command.since or 0, "", 0), (END_OF_TIME if command.until is None else command.until, "", 0)
    if command.cursor is None:
        return low, high
    cursor = key_of(command.cursor)
    return (low, min(high, cursor)) if command.newest_first else (max(low, cursor), high)


def key_within(key: RowKey, symbol: str) -> tuple[int, int]:
    """Where a key falls among the times and seqs of one symbol's rows."""
    time, its_symbol, seq = key
    return time, seq if symbol == its_symbol else 0 if symbol > its_symbol else _AFTER_EVERY_SEQ


def candle_bounds(command: Command) -> tuple[int, int, int]:
    """The candles' width, and the times between which their trades lie."""
    width = INTERVALS[str(command.interval)]
    until = END_OF_TIME if command.until is None else command.until
    return width, round_up(command.since or 0, width), round_up(until, width)


def ticker_start(now: int) -> int:
    return round_up(max(now - DAY_US, 0), SECOND_US)


def candle_row(time: int, figures: tuple[str, str, str, str, str, int]) -> HistoryRow:
    candle = '{"time":%d,"open":"%s","high":"%s","low":"%s","close":"%s","volume":"%s","trades":%d}'
    return time, "", 0, candle % (time, *figures)


def ticker_row(symbol: str, last: str | None, bid: str | None, ask: str | None, day: Ohlc | None) -> HistoryRow:
    first, high, low, close, volume, trades = (None, None, None, None, "0", 0) if day is None else day.figures()
    ticker = {"symbol": symbol, "last_price": last or close, "best_bid": bid, "best_ask": ask}
    figures = {"open": first, "high": high, "low": low, "volume": volume, "trades": trades}
    return 0, symbol, 0, msgspec.json.encode(ticker | figures).decode()


def history_result(command: Command, rows: list[HistoryRow], coverage: Coverage) -> bytes:
    """For a page, `rows` must have one more than it takes, if there is any."""
    rows.sort(reverse=command.newest_first)
    members: dict[str, object] = {}
    if command.op in PAGED_OPS:
        size = page_size(command)
        members["cursor"] = cursor_at(rows[size - 1][:3]) if len(rows) > size else None
        del rows[size:]
    listed = msgspec.Raw(f"[{','.join([row[3] for row in rows])}]")
    return msgspec.json.encode({"ok": True, _LISTS[command.op]: listed, **members, **coverage._asdict()})


class _Share(msgspec.Struct):
    ok: bool
    rows: list[HistoryRow] = []
    coverage: Coverage | None = None


_decode_share = msgspec.json.Decoder(_Share).decode


def book_result(command: Command, rows: list[HistoryRow], since: int, until: int) -> bytes:
    """From what one book remembers. With no symbol it is that book's share, for `join_shares`."""
    coverage = Coverage("books", since, until)
    if command.symbol is None:
        return msgspec.json.encode(_Share(True, rows, coverage))
    return history_result(command, rows, coverage)


def join_shares(command: Command, shares: list[bytes], now: int) -> bytes:
    rows: list[HistoryRow] = []
    since, until = 0, now
    for text in shares:
        share = _decode_share(text)
        if share.coverage is None:
            return text
        rows += share.rows
        since, until = max(since, share.coverage.complete_since), min(until, share.coverage.complete_until)
    return history_result(command, rows, Coverage("books", since, until))
