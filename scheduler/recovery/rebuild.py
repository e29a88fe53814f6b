"""Brings a new shard process up to where its books had been: the snapshot, then the journal since."""

from collections.abc import Iterator

from ...runtime.messages import Done, Job
from ...storage.digests import divergence
from ...storage.jobs import book_commands, replay_job
from ...storage.journal import Journal, read_through
from ...storage.outages import Outages

_WINDOW_JOBS = 2000
_WINDOW_BYTES = 4 << 20
# The scheduler serves the other shards between steps.
_SECTIONS_A_STEP = 500

# The position and section index of the last job that a book finished, and the book's digest after it.
Mark = tuple[int, int, int]


class Rebuild:
    """It finishes only once each book has run the job of its mark, and has come to the same digest."""

    def __init__(self, journal: Journal, outages: Outages, after: int, marks: dict[str, Mark]) -> None:
        self._outages = outages
        self._marks = {symbol: mark for symbol, mark in marks.items() if mark[0] > after}
        self._jobs = self._read(journal, after)
        self._is_read = not self._marks
        # For each job under way: its size, and its symbol if it is that book's last.
        self._sent: dict[int, tuple[int, str | None]] = {}
        self._sent_bytes = 0

    @property
    def is_finished(self) -> bool:
        return self._is_read and not self._sent

    @property
    def can_step(self) -> bool:
        return not self._is_read and len(self._sent) < _WINDOW_JOBS and self._sent_bytes < _WINDOW_BYTES

    def step(self) -> Iterator[Job]:
        for _ in range(_SECTIONS_A_STEP):
            if not self.can_step:
                return
            jobs = next(self._jobs, None)
            self._is_read = jobs is None
            yield from jobs or ()

    def finish(self, done: Done) -> None:
        size, symbol = self._sent.pop(done.number)
        self._sent_bytes -= size
        if symbol is not None and done.digest != self._marks[symbol][2]:
            raise divergence(f"book {symbol}")

    def _read(self, journal: Journal, after: int) -> Iterator[list[Job]]:
        last = max(mark[0] for mark in self._marks.values())
        unreached = set(self._marks)
        number = 0
        for first, block in read_through(journal, after, last):
            for position, entry in enumerate(block.entries, first):
                for index, section in enumerate(entry.batch.sections):
                    jobs, source = [], (position, index)
                    for symbol, data in book_commands(section, self._marks):
                        if symbol in unreached and self._outages.covering(symbol, *source) is None:
                            is_last = source == self._marks[symbol][:2]
                            if is_last:
                                unreached.remove(symbol)
                            number += 1
                            self._sent[number] = len(data), symbol if is_last else None
                            self._sent_bytes += len(data)
                            jobs.append(replay_job(number, symbol, data, entry, source, is_quiet=True))
                    yield jobs
                if position == last:
                    if unreached:
                        raise divergence(f"book {min(unreached)}")
                    return
