"""A table of fills, or of ended orders.

Rows come in the order of time and are asked for by account. In one index over all of them, each new row would land on
a page of its own. So the indexes are kept by *span*, a run of rows that came together: writing touches only the newest
span, and a query looks once into each span whose times it covers.
"""

import sqlite3
from itertools import chain
from operator import itemgetter

from ..protocol.commands.command import Command
from ..protocol.results.history import HistoryRow, key_within, page_bounds, page_size
from ..shard.recorder import AccountRow

SPAN_ROWS = 1 << 17
_INSERTED_AT_ONCE, _DELETED_AT_ONCE = 100, 5000
_COLUMNS = "span INTEGER, account TEXT, time INTEGER, symbol TEXT, seq INTEGER, json TEXT"


class RowTable:
    def __init__(self, sql: sqlite3.Connection, name: str) -> None:
        self._sql, self._name = sql, name
        for statement in (
            f"TABLE IF NOT EXISTS {name} ({_COLUMNS})",
            f"INDEX IF NOT EXISTS {name}_by_account ON {name} (span, account, time, symbol, seq)",
            f"INDEX IF NOT EXISTS {name}_by_symbol ON {name} (span, account, symbol, time, seq)",
            f"TABLE IF NOT EXISTS {name}_spans (span INTEGER PRIMARY KEY, size INTEGER, first INTEGER, last INTEGER)",
        ):
            sql.execute(f"CREATE {statement}")

    def add(self, rows: list[AccountRow]) -> None:
        if not rows:
            return
        times = list(map(itemgetter(1), rows))
        first, last = min(times), max(times)
        newest = self._sql.execute(f"SELECT * FROM {self._name}_spans ORDER BY span DESC LIMIT 1").fetchone()
        if newest is not None and newest[1] < SPAN_ROWS:
            span = newest[0], newest[1] + len(rows), min(first, newest[2]), max(last, newest[3])
        else:
            span = 0 if newest is None else newest[0] + 1, len(rows), first, last
        self._sql.execute(f"REPLACE INTO {self._name}_spans VALUES (?, ?, ?, ?)", span)
        # A statement costs half as much as a row. OR FAIL spares it the means to undo itself alone.
        insert, values = f"INSERT OR FAIL INTO {self._name} VALUES ", f"({span[0]}, ?, ?, ?, ?, ?)"
        rest = len(rows) % _INSERTED_AT_ONCE
        self._sql.executemany(insert + values, rows[:rest])
        if len(rows) > rest:
            groups = (rows[at : at + _INSERTED_AT_ONCE] for at in range(rest, len(rows), _INSERTED_AT_ONCE))
            many = insert + ", ".join([values] * _INSERTED_AT_ONCE)
            self._sql.executemany(many, map(list, map(chain.from_iterable, groups)))

    def page(self, account: str, command: Command) -> list[HistoryRow]:
        """With one row more than the page takes, if there is one."""
        wanted, is_backwards, symbol = page_size(command) + 1, command.newest_first, command.symbol
        low, high = page_bounds(command)
        key = ("time", "symbol", "seq") if symbol is None else ("time", "seq")
        columns, marks = ", ".join(key), ", ".join("?" * len(key))
        order = ", ".join(f"{column} DESC" if is_backwards else column for column in key)
        index, of_symbol = ("account", "") if symbol is None else ("symbol", "AND symbol = ?")
        select = (
            f"SELECT time, symbol, seq, json FROM {self._name} INDEXED BY {self._name}_by_{index}"
            f" WHERE span = ? AND account = ? {of_symbol} AND ({columns}) > ({marks}) AND ({columns}) < ({marks})"
            f" ORDER BY {order} LIMIT {wanted}"
        )
        spans = self._sql.execute(
            f"SELECT span, first, last FROM {self._name}_spans WHERE last >= ? AND first <= ?"
            f" ORDER BY {'last DESC' if is_backwards else 'first'}",
            (low[0], high[0]),
        ).fetchall()
        rows: list[HistoryRow] = []
        for span, first, last in spans:
            if last < low[0] or first > high[0]:
                break
            bounds = (*low, *high) if symbol is None else (symbol, *key_within(low, symbol), *key_within(high, symbol))
            if found := self._sql.execute(select, (span, account, *bounds)).fetchall():
                rows = sorted(rows + found, reverse=is_backwards)[:wanted]
                # The times of spans can overlap, so a full page only narrows the search.
                if len(rows) == wanted:
                    low, high = (rows[-1][:3], high) if is_backwards else (low, rows[-1][:3])
        return rows

    def delete_some(self, before: int) -> bool:
        """False once the oldest rows are all from that time on."""
        name = self._name
        head = f"SELECT rowid FROM {name} ORDER BY rowid LIMIT {_DELETED_AT_ONCE}"
        if self._sql.execute(f"DELETE FROM {name} WHERE rowid IN ({head}) AND time < ?", (before,)).rowcount:
            return True
        self._sql.execute(f"DELETE FROM {name}_spans WHERE last < ?", (before,))
        return False
