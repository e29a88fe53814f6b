"""What happens in an engine, kept as Arrow tables."""

from typing import Any, Self

from ...protocol.commands.fields import integer
from ..runner import Runner
from .arrow import form_of, pyarrow, take_table
from .book_rows import BookRows
from .depth_rows import MAX_DEPTH_LEVELS, DepthRows
from .durations import Duration, read_duration
from .event_rows import EventRows
from .trade_rows import CandleRows, TradeRows

read_levels = integer(1, MAX_DEPTH_LEVELS)


class Recording:
    """Each table has all the rows so far. The interval that is under way is added when the recording closes."""

    def __init__(
        self, runner: Runner, events: bool, depth: int, interval: Duration | None, candles: Duration | None, exact: bool
    ) -> None:
        pyarrow()
        form = form_of(exact)
        self._runner = runner
        self._rows: dict[str, BookRows] = {"trades": TradeRows(form)}
        if events:
            self._rows["events"] = EventRows(form)
        if depth or interval is not None:
            every = 0 if interval is None else read_duration("depth_interval", interval)
            self._rows["depth"] = DepthRows(form, read_levels("depth", depth), every)
        if candles is not None:
            self._rows["candles"] = CandleRows(form, read_duration("candles", candles))
        self._parts: dict[str, list[Any]] = {name: [] for name in self._rows}
        self._is_open = True
        with runner.lock:
            runner.settle()
            for rows in self._rows.values():
                runner.recorder.add(rows)

    def trades(self) -> Any:
        return self._table("trades")

    def events(self) -> Any:
        return self._table("events")

    def depth(self) -> Any:
        return self._table("depth")

    def candles(self) -> Any:
        return self._table("candles")

    def close(self) -> None:
        with self._runner.lock:
            self._runner.settle()
            for rows in self._rows.values() if self._is_open else ():
                self._runner.recorder.remove(rows)
            self._is_open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _table(self, name: str) -> Any:
        if name not in self._rows:
            raise ValueError(f"this recording has no {name}; ask for that with record({name}=...)")
        with self._runner.lock:
            self._runner.settle()
            parts, out = self._parts[name], self._rows[name].out
            if out.rows or not parts:
                parts.append(take_table(out))
            return pyarrow().concat_tables(parts)


def depth_now(runner: Runner, symbol: str | None, levels: int, exact: bool) -> Any:
    """A row for that book, or for each."""
    rows = DepthRows(form_of(exact), read_levels("levels", levels))
    with runner.lock:
        runner.settle()
        books = runner.book_set.books
        rows.put_books({name: book for name, book in books.items() if symbol in (None, name)}, runner.now)
    return take_table(rows.out)
