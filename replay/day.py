"""A replay for Python programs: run it whole, or step through it and trade in it."""

import os
from collections.abc import Iterator
from typing import Any, NoReturn, Self

from ..embedded.engine import ArrowStream, Engine
from ..embedded.tables.arrow import form_of, pyarrow, take_table
from ..embedded.tables.book_rows import BookRows
from ..embedded.tables.depth_rows import MAX_IDLE_INTERVALS
from ..embedded.tables.durations import Duration, read_duration
from ..embedded.tables.row_runner import RESULT_COLUMNS
from ..protocol.commands.fields import read_time
from ..protocol.keywords import Time
from ..protocol.limits import MAX_TIMESTAMP
from .formats import Format
from .options import read_options
from .output import ReplaySummary
from .playback import Playback
from .trader import Trader


class Replay:
    """Files or tables on their way into `engine`. Further keyword arguments are the options of `shardbook replay`."""

    def __init__(
        self,
        *files: str | os.PathLike[str] | ArrowStream,
        engine: Engine | None = None,
        format: str | None = None,
        orderbook: str | os.PathLike[str] | None = None,
        results: bool = False,
        exact: bool = False,
        **options: Any,
    ) -> None:
        self.engine = Engine() if engine is None else engine
        self._results = BookRows(RESULT_COLUMNS, form_of(exact)) if results else None
        self._result_parts = [] if self._results is None else [take_table(self._results.out)]
        form, levels = None if format is None else Format(format), None if orderbook is None else os.fspath(orderbook)
        self._playback = Playback(self.engine._runner, files, form, read_options(**options), levels)
        self._playback.rows.result_rows = self._results

    @property
    def now(self) -> int:
        return self.engine.now

    @property
    def is_finished(self) -> bool:
        return self._playback.next_time() is None

    def run(self, until: Time | None = None) -> ReplaySummary:
        """Replay the rows up to that time and at it, and move the clock there. By default, all that are left."""
        self._playback.run_to(None if until is None else read_time("until", until))
        return self.summary()

    def steps(self, interval: Duration | None = None) -> Iterator[int]:
        """Replay up to each multiple of the interval in turn, or else to each time in the files, and give that time."""
        length = None if interval is None else read_duration("interval", interval)
        self._playback.run_to(self.now)
        while (time := self._playback.next_time()) is not None:
            if length is not None:
                is_far = self.now == 0 or time - self.now > MAX_IDLE_INTERVALS * length
                time = min(((time - 1 if is_far else self.now) // length + 1) * length, MAX_TIMESTAMP)
            self._playback.run_to(max(time, self.now))
            yield self.now

    def trader(self, account: str = "strategy", *, delay: Duration = 0) -> Trader:
        """A client for a strategy, whose commands reach the books after this delay."""
        return Trader(self.engine, self._playback, account, read_duration("delay", delay, least=0))

    def summary(self) -> ReplaySummary:
        return self._playback.summary()

    def results(self) -> Any:
        """An Arrow table with a row for each command so far."""
        if self._results is None:
            raise ValueError("this replay keeps no results; ask for them with Replay(..., results=True)")
        if self._results.out.rows:
            self._result_parts.append(take_table(self._results.out))
        return pyarrow().concat_tables(self._result_parts)

    def close(self) -> None:
        self._playback.close()

    def __reduce__(self) -> NoReturn:
        # Otherwise `copy.copy` would give a second name for the same books and open files.
        raise TypeError("a Replay cannot be copied or pickled, but its `engine` can")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
