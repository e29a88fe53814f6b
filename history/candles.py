"""The table of candles, with a row for each symbol and interval that had a trade."""

import sqlite3
from collections.abc import Iterator
from decimal import Decimal

from ..protocol.commands.command import Command
from ..protocol.commands.history_fields import INTERVALS, SECOND_US
from ..protocol.results.history import (
    END_OF_TIME,
    HistoryRow,
    Ohlc,
    TradeRun,
    candle_bounds,
    candle_row,
    page_size,
    round_up,
    total_of,
)

_FIGURES = "open, high, low, close, volume, trades"
_BETWEEN = "WHERE width = ? AND symbol = ? AND time >= ? AND time < ?"
_Figures = tuple[str, str, str, str, str, int]


class CandleTable:
    """Figures are text, since they are exact. A width is in microseconds."""

    def __init__(self, sql: sqlite3.Connection) -> None:
        self._sql = sql
        # By symbol and second: the trades that the table does not have yet, in the order that they came.
        self._new: dict[str, list[tuple[int, Ohlc]]] = {}
        sql.execute(
            "CREATE TABLE IF NOT EXISTS candles (width INTEGER, symbol TEXT, time INTEGER, open TEXT, high TEXT,"
            " low TEXT, close TEXT, volume TEXT, trades INTEGER, PRIMARY KEY (width, symbol, time)) WITHOUT ROWID"
        )

    def add(self, runs: list[tuple[str, TradeRun]]) -> None:
        for symbol, run in runs:
            _append(self._new.setdefault(symbol, []), run[0], Ohlc.of(run))

    def flush(self) -> None:
        for symbol in list(self._new):
            self._flush(symbol)

    def select(self, command: Command) -> list[HistoryRow]:
        symbol = str(command.symbol)
        self._flush(symbol)
        width, since, until = candle_bounds(command)
        order = "time DESC" if command.since is None else "time"
        select = f"SELECT time, {_FIGURES} FROM candles {_BETWEEN} ORDER BY {order} LIMIT ?"
        rows = self._sql.execute(select, (width, symbol, since, until, page_size(command)))
        return [candle_row(row[0], row[1:]) for row in rows]

    def total_since(self, symbol: str, since: int) -> Ohlc | None:
        """From seconds up to the next minute, and so on up to hours."""
        self._flush(symbol)
        minute, hour = INTERVALS["1m"], INTERVALS["1h"]
        edges = since, round_up(since, minute), round_up(since, hour), END_OF_TIME
        steps = zip((SECOND_US, minute, hour), edges, edges[1:], strict=False)
        return total_of(bar for width, start, stop in steps for bar in self._bars(width, symbol, start, stop))

    def delete_seconds(self, before: int) -> Iterator[None]:
        """A step for each symbol."""
        self.flush()
        symbol, following = "", "SELECT min(symbol) FROM candles WHERE width = ? AND symbol > ?"
        while (symbol := self._sql.execute(following, (SECOND_US, symbol)).fetchone()[0]) is not None:
            self._sql.execute(f"DELETE FROM candles {_BETWEEN}", (SECOND_US, symbol, 0, before))
            yield

    def _bars(self, width: int, symbol: str, since: int, until: int) -> list[Ohlc]:
        select = f"SELECT {_FIGURES} FROM candles {_BETWEEN} ORDER BY time"
        return list(map(_bar_of, self._sql.execute(select, (width, symbol, since, until))))

    def _flush(self, symbol: str) -> None:
        bars = self._new.pop(symbol, None)
        for width in INTERVALS.values() if bars else ():
            narrower, bars = bars or [], []
            for time, bar in narrower:
                _append(bars, time - time % width, bar)
            for time, bar in bars:
                for stored in self._bars(width, symbol, time, time + 1):
                    bar = stored.followed_by(bar)
                row = width, symbol, time, *bar.figures()
                self._sql.execute("REPLACE INTO candles VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def _append(bars: list[tuple[int, Ohlc]], time: int, bar: Ohlc) -> None:
    if bars and bars[-1][0] == time:
        bar = bars.pop()[1].followed_by(bar)
    bars.append((time, bar))


def _bar_of(figures: _Figures) -> Ohlc:
    first, high, low, close, volume, trades = figures
    return Ohlc(Decimal(first), Decimal(high), Decimal(low), Decimal(close), Decimal(volume), trades)
