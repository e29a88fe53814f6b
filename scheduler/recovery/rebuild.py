"""Brings a new shard process up to where its books had been: the snapshot, then the journal since."""

from collections import defaultdict, deque
from collections.abc import Iterator

from ...protocol import intrinsics
from ...protocol.packed.section import pick_sections, symbols_in
from ...runtime.messages import Done, Job
from ...storage.digests import divergence
from ...storage.jobs import book_sections, is_read_only, replay_job
from ...storage.journal import Journal, read_through
from ...storage.outages import Outages
from ...storage.segment import Entry

_WINDOW_JOBS = 2000
_WINDOW_BYTES = 4 << 20
# The scheduler serves the other shards between steps.
_PARTS_A_STEP = 100

# The position and part of the last job that a book finished, and the book's digest after it.
Mark = tuple[int, int, int]


class Rebuild:
    """It finishes only once each book has run the job of its mark, and has come to the same digest."""

    def __init__(self, journal: Journal, outages: Outages, after: int, marks: dict[str, Mark]) -> None:
        self._outages = outages
        self._marks = {symbol: mark for symbol, mark in marks.items() if mark[0] > after}
        self._jobs = self._read(journal, after)
        self._is_read = not self._marks
        # For each job under way: its size, and by place the sections after which their books must be as marked.
        self._sent: deque[tuple[int, dict[str, int]]] = deque()
        self._sent_bytes = 0

    @property
    def is_finished(self) -> bool:
        return self._is_read and not self._sent

    @property
    def can_step(self) -> bool:
        return not self._is_read and len(self._sent) < _WINDOW_JOBS and self._sent_bytes < _WINDOW_BYTES

    def step(self) -> Iterator[Job]:
        for _ in range(_PARTS_A_STEP):
            if not self.can_step:
                return
            jobs = next(self._jobs, None)
            self._is_read = jobs is None
            yield from jobs or ()

    def finish(self, done: Done) -> None:
        size, last_places = self._sent.popleft()
        self._sent_bytes -= size
        for symbol, place in last_places.items():
            if intrinsics.load(done.digests, 8 * place) != self._marks[symbol][2]:
                raise divergence(f"book {symbol}")

    def _read(self, journal: Journal, after: int) -> Iterator[list[Job]]:
        last = max(mark[0] for mark in self._marks.values())
        unreached = set(self._marks)
        ending: dict[tuple[int, int], set[str]] = defaultdict(set)
        for symbol, mark in self._marks.items():
            ending[mark[:2]].add(symbol)
        for first, block in read_through(journal, after, last):
            for position, entry in enumerate(block.entries, first):
                for index, part in enumerate(entry.batch.parts):
                    yield [] if is_read_only(part, entry) else self._job(entry, (position, index), unreached, ending)
                if position == last:
                    if unreached:
                        raise divergence(f"book {min(unreached)}")
                    return

    def _job(
        self, entry: Entry, source: tuple[int, int], unreached: set[str], ending: dict[tuple[int, int], set[str]]
    ) -> list[Job]:
        run = self._outages.uncovered(book_sections(entry.batch.parts[source[1]], unreached), *source)
        symbols = symbols_in(run)
        places = [place for place, symbol in enumerate(symbols) if symbol in unreached]
        if not places:
            return []
        ends = ending.get(source, ())
        last_places = {symbols[place]: index for index, place in enumerate(places) if symbols[place] in ends}
        unreached.difference_update(last_places)
        run = run if len(places) == len(symbols) else pick_sections(run, places)
        self._sent.append((len(run), last_places))
        self._sent_bytes += len(run)
        return [replay_job(run, entry, source, is_quiet=True)]
