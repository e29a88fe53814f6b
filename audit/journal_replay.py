"""Replays a data folder in this process, reading it without changing it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from ..funds.clearinghouse import AccountChange
from ..funds.money import decode_movements
from ..funds.stored import restore_accounts
from ..runtime.errors import Fatal
from ..runtime.messages import Publication
from ..shard.book_set import BookSet
from ..shard.market_data.publisher import Subscribers
from ..storage import snapshot
from ..storage.digests import DigestCheck, combine
from ..storage.disk import Disk
from ..storage.jobs import book_sections, is_read_only, replay_job
from ..storage.outages import Outages
from ..storage.segment import Entry, read_blocks, require_segments, segment_starts


def earliest_start(disk: Disk, cuts: list[int]) -> tuple[snapshot.Manifest, Iterable[bytes]]:
    """For a journal that can be read from after each of these positions."""
    bases = [position for position in snapshot.positions(disk) if position in cuts]
    base = snapshot.read_manifest(disk, bases[0]) if bases and 0 not in cuts else snapshot.Manifest()
    return base, snapshot.read_books(disk, base.files, base.groups)


class JournalReplay:
    """Starts as far back as the folder allows: at the beginning, or else at its oldest snapshot.

    A caller that reads the entries itself, for `advance`, may give a `start`: a manifest and its books.
    """

    def __init__(self, disk: Disk, start: tuple[snapshot.Manifest, Iterable[bytes]] | None = None) -> None:
        self._disk = disk
        self.book_set = BookSet()
        self.outages = Outages.read(disk)
        if start is None:
            require_segments(disk, ())
            start = earliest_start(disk, [first - 1 for first in segment_starts(disk)])
        self.base, states = start
        for state in states:
            self.book_set.adopt(state)
        self.clearinghouse = restore_accounts(self.base.accounts)
        self.base.accounts = []
        # The transfers and the books' movements of the entry that ran last.
        self.account_changes: list[AccountChange] = []
        self.movements: list[Any] = []
        self.position = self.base.position
        # The last entry known to have been durable. A running engine may not yet have synced those after it.
        self.answered = self.position
        self.commands = 0

    def advance(self, entry: Entry) -> int:
        """Run the next entry, and return its digest."""
        digest, _ = self._run(entry)
        self.position += 1
        return digest

    def steps(self, subscribers_for: Callable[[Entry], Subscribers]) -> Iterator[list[Publication]]:
        """Run each entry, check it against its recorded outcome, and give what the subscribers asked for."""
        check = DigestCheck(self.position)
        for _, block in read_blocks(self._disk, self.position):
            for position, digest in block.digests:
                check.recorded(position, digest)
                self.answered = max(self.answered, position)
            for entry in block.entries:
                self.book_set.subscribers = subscribers_for(entry)
                digest, publications = self._run(entry)
                self.position += 1
                check.replayed(self.position, digest)
                yield publications

    def publications(self, subscribers_for: Callable[[Entry], Subscribers]) -> Iterator[Publication]:
        """What the subscribers asked for, of the entries that no power cut can take back."""
        unsure: deque[tuple[int, list[Publication]]] = deque()
        # The last digests come after the last entry, so one more pass follows it.
        for step in chain(self.steps(subscribers_for), [[]]):
            unsure.append((self.position, step))
            while unsure and unsure[0][0] <= self.answered:
                yield from unsure.popleft()[1]

    def _run(self, entry: Entry) -> tuple[int, list[Publication]]:
        digest, publications = 0, []
        self.account_changes, self.movements = entry.account_changes or [], []
        for change in self.account_changes:
            self.clearinghouse.record(change)
        for index, part in enumerate(entry.batch.parts):
            self.commands += part.count
            if is_read_only(part, entry):
                continue
            source = self.position + 1, index
            run = self.outages.uncovered(book_sections(part, self.book_set.books), *source)
            try:
                done = self.book_set.run(replay_job(run, entry, source, is_quiet=self.book_set.subscribers.is_empty))
            except Exception as error:
                what = f"entry {source[0]} of the journal crashes book {self.book_set.symbol} ({error!a:.300})"
                raise Fatal(f"{what}; start the engine on this folder, then see `shardbook repair`") from error
            if done.movements:
                self.movements += decode_movements(done.movements)
            digest = combine(digest, done.digests)
            publications += [each for each in done.publications if not each.is_catch_up]
        self.clearinghouse.balances.apply(self.movements)
        return digest, publications
