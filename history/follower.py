"""Runs the journal on a replica of the books, and stores the rows that come of it, each once."""

from collections import deque
from collections.abc import Iterable

from ..audit.journal_replay import JournalReplay, earliest_start
from ..shard.book import state
from ..shard.recorder import Recorder
from ..storage.digests import DigestCheck
from ..storage.journal_reader import JournalReader
from ..storage.segment import Entry
from ..storage.snapshot import Manifest
from .database import Database, Unusable

_OTHER_JOURNAL = "it holds entries that are not in this journal"


class Follower:
    """It starts from the database's own copy of the books, and so never depends on the engine's snapshots.

    `last` is the position that the journal is known to reach.
    """

    def __init__(self, database: Database, journal: JournalReader, last: int) -> None:
        self._database, self._progress = database, database.progress
        if self._progress.position > last:
            raise Unusable(_OTHER_JOURNAL)
        base, books = self._start(journal)
        self.replay = JournalReplay(journal.disk, (base, books))
        if base.position > self._progress.position:
            self._progress.position, self._progress.timestamp = base.position, base.timestamp
            self._progress.starts_at = base.timestamp + 1
        self._recorder = Recorder(self.replay.book_set.current, self.store_rows)
        self._check = DigestCheck(base.position)
        self._blocks = journal.follow(base.position)
        self._entries: deque[Entry] = deque()
        self._is_at_cut = True
        self.uncommitted_rows = 0

    @property
    def position(self) -> int:
        return self.replay.position

    @property
    def has_reached_rows(self) -> bool:
        """Whether the books are as far on as the stored rows."""
        return self.position == self._progress.position

    def step(self) -> None:
        """Run the next entry, which the journal must have."""
        entry, progress = self._next_entry(), self._progress
        is_new = self._recorder.is_on = self.has_reached_rows
        saves_books, self._is_at_cut = self._is_at_cut and is_new, False
        if saves_books:
            self._database.save_books((symbol, state.dump(book)) for symbol, book in self.replay.book_set.books.items())
            progress.checkpoint = self.position
        digest = self.replay.advance(entry)
        self._check.replayed(self.position, digest)
        if is_new:
            progress.position, progress.timestamp = self.position, entry.timestamp
        elif self.has_reached_rows and entry.timestamp != progress.timestamp:
            # A backup was restored, say. The books are saved before an entry, so that there is always one to compare.
            raise Unusable(_OTHER_JOURNAL)
        if saves_books:
            # The engine may then drop the journal before the cut.
            self.commit(syncs=True)

    def store_rows(self) -> None:
        recorder, database = self._recorder, self._database
        self.uncommitted_rows += len(recorder.fills) + len(recorder.orders)
        database.fills.add(recorder.fills)
        database.orders.add(recorder.orders)
        database.candles.add(recorder.runs)
        for rows in (recorder.fills, recorder.orders, recorder.runs):
            rows.clear()

    def commit(self, *, syncs: bool = False) -> None:
        self.store_rows()
        self._database.commit(syncs=syncs)
        self.uncommitted_rows = 0

    def _next_entry(self) -> Entry:
        while not self._entries:
            block = next(self._blocks)
            if block is None:
                self._is_at_cut = True
                continue
            for position, digest in block.digests:
                self._check.recorded(position, digest)
            self._entries += block.entries
        return self._entries.popleft()

    def _start(self, journal: JournalReader) -> tuple[Manifest, Iterable[bytes]]:
        cuts, checkpoint = journal.cuts(), self._progress.checkpoint
        if checkpoint and checkpoint in cuts:
            return Manifest(checkpoint), self._database.books()
        return earliest_start(journal.disk, cuts)
