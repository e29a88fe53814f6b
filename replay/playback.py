"""Runs several files as one, in the order of their times, and can stop at any time and go on from there."""

import os
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import PurePath

from ..embedded.errors import ListenerError
from ..embedded.runner import Runner
from ..embedded.tables.arrow import is_table, open_table
from ..embedded.tables.row_runner import RowRunner
from ..protocol.limits import MAX_TIMESTAMP
from ..runtime.errors import Failure
from .formats import Format, open_grid, open_track
from .output import ReplayCounts, ReplaySummary
from .rows import Options, Track
from .source import Source


class Playback(ExitStack):
    """A file whose first row has no time waits until the files before it have ended."""

    def __init__(
        self, runner: Runner, files: Sequence[object], form: Format | None, options: Options, orderbook: str | None
    ) -> None:
        super().__init__()
        self.rows = RowRunner(runner)
        self.counts = ReplayCounts()
        self.rows.on_refusal = self.counts.refuse
        self.sources: list[Source] = []
        self.tracks: list[Track] = []
        self._trades_before = self._trades()
        try:
            for file, levels in _paired(files, orderbook):
                self.tracks.append(self._open(file, form, options, levels))
        except BaseException:
            super().close()
            raise
        self._unstarted = deque(self.tracks)
        self._running: list[Track] = []
        self._is_interrupted = self._is_playing = False
        self._ending: str | None = None

    def next_time(self) -> int | None:
        """No later than that of the next row, which is -1 if it has none. None at the end."""
        if self._ending is not None:
            raise Failure(self._ending)
        while self._unstarted:
            track = self._unstarted[0]
            while track.time is None and self._play(track, -1):
                pass
            if track.time is not None:
                if track.time < 0 and self._running:
                    break
                self._running.append(track)
            self._unstarted.popleft()
        return min(map(_time_of, self._running), default=None)

    def play(self, until: int = MAX_TIMESTAMP) -> Iterator[Track]:
        """Run the rows up to that time and at it. After each stretch, it gives the file that this was of."""
        if self._is_playing:
            raise RuntimeError("a listener cannot move the replay on; take the reports between steps")
        self._is_interrupted = False
        while not self._is_interrupted and (time := self.next_time()) is not None and time <= until:
            track, *others = sorted(self._running, key=_time_of)
            try:
                if not self._play(track, max(min([until, *map(_time_of, others[:1])]), 0)):
                    self._running.remove(track)
            except Failure:
                # What ran before the damage still counts.
                yield track
                raise
            yield track
            if errors := self.rows.listener_errors:
                self.rows.listener_errors = None
                raise ListenerError(errors, []) from errors[0]

    def run_to(self, until: int | None) -> None:
        """Play, and then move the clock to that time, unless a listener has interrupted."""
        deque(self.play(MAX_TIMESTAMP if until is None else until), maxlen=0)
        if until is not None and until > self.rows.runner.now and not self._is_interrupted:
            self.rows.runner.call({"op": "clock", "timestamp": until})

    def interrupt(self) -> None:
        """For a listener: end `play` before its next row."""
        self._is_interrupted, self.rows.until = True, -1

    def close(self) -> None:
        self._ending = "the replay has been closed" if self._unstarted or self._running else self._ending
        super().close()

    def progress(self) -> tuple[int, int | None]:
        done, sizes = zip(*(source.progress() for source in self.sources), strict=True)
        return sum(done), None if None in sizes else sum(sizes)

    def summary(self) -> ReplaySummary:
        flows = [track.flow for track in self.tracks if track.flow is not None]
        skipped: Counter[str] = Counter()
        for track in self.tracks:
            skipped.update(track.skipped if track.flow is None else track.flow.skipped)
        refused = self.counts.refusals + Counter(unknown_order=self.rows.unknown_orders)
        return ReplaySummary(
            commands=self.rows.commands,
            refused=dict(refused.most_common()),
            bad_rows=self.counts.bad_rows,
            trades=self._trades() - self._trades_before,
            skipped=dict(skipped.most_common()),
            executions=sum(flow.executions for flow in flows) if flows else None,
            same_maker=sum(flow.same_maker for flow in flows),
            inferred=sum(getattr(flow, "inferred", 0) for flow in flows),
        )

    def _open(self, file: object, form: Format | None, options: Options, levels: str | None) -> Track:
        if is_table(file):
            return open_grid(open_table(file), "the table", options, self.rows)
        source = self.enter_context(Source(str(file), options.encoding, options.sheet))
        self.sources.append(source)
        orderbook = None if levels is None else self.enter_context(Source(levels, options.encoding))
        return open_track(source, form, options, self.rows, orderbook)

    def _play(self, track: Track, until: int) -> bool:
        """One stretch. False if it was the last."""
        rows = self.rows
        with rows.runner.lock:
            rows.until, rows.is_waiting, self.counts.track, self._is_playing = until, False, track, True
            try:
                next(track.stretches)
            except StopIteration:
                return False
            except BaseException as error:
                # Its reader is lost, and going on without the file would pass for a whole replay.
                self._ending = f"the replay has ended in {track.label}: {str(error) or type(error).__name__}"
                raise
            finally:
                self._is_playing = False
                rows.runner.settle()
        if rows.is_waiting:
            track.time = rows.next_time
        return True

    def _trades(self) -> int:
        self.rows.runner.settle()
        return sum(book.log.trades.last for book in self.rows.runner.book_set.books.values())


def _time_of(track: Track) -> int:
    return track.time or 0


def _paired(files: Sequence[object], orderbook: str | None) -> list[tuple[object, str | None]]:
    """Each file to replay, with LOBSTER's orderbook file if that is given too."""
    given = [os.fspath(file) if isinstance(file, os.PathLike) else file for file in files]
    for file in given:
        if not isinstance(file, str) and not is_table(file):
            raise TypeError(f"a replay takes paths and tables, not {type(file).__name__}")
    paths = [file for file in given if isinstance(file, str)]
    if paths.count("-") > 1:
        raise Failure("standard input can be read only once")
    if orderbook is not None:
        if len(given) != 1:
            raise Failure("--orderbook goes with one file; with several, give each orderbook file among them")
        return [(given[0], orderbook)]
    stems = {PurePath(path).name.partition(".csv")[0]: path for path in paths}
    books = {
        path: stems.get(stem.replace("_message_", "_orderbook_")) for stem, path in stems.items() if "_message_" in stem
    }
    return [
        (file, books.get(file) if isinstance(file, str) else None)
        for file in given
        if not isinstance(file, str) or file not in books.values()
    ]
