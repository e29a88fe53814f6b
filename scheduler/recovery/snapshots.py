"""Decides when to take a snapshot, and sees it through."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from ...runtime.clock import Clock
from ...runtime.errors import Fatal
from ...runtime.link import Link
from ...runtime.log_events import event
from ...runtime.messages import GATEWAY, Save, Saved, shard_name
from ...runtime.node import Node
from ...storage import snapshot
from ...storage.snapshot import Manifest
from ..routing.router import Router
from ..store import Store

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 10.0


@dataclass
class _Attempt:
    manifest: Manifest
    # Adds what the scheduler holds, once the entries up to the snapshot have finished.
    fill_in: Callable[[Manifest], None]
    # The files still to be written, and by which shard.
    unsaved: dict[str, int]
    bytes_written: int
    # The gateway's link, and how much of it must be confirmed for every reply so far to have arrived.
    replies: tuple[Link | None, int] | None = None
    is_writing: bool = False
    size: int = 0


class Snapshots:
    def __init__(self, node: Node, router: Router, clock: Clock, store: Store) -> None:
        self._node, self._router, self._clock = node, router, clock
        self._journal, self._disk, self._background = store.journal, store.disk, store.background
        self._settings = store.settings
        self.is_stopping = self._is_urgent = False
        self._attempt: _Attempt | None = None
        self._attempts = 0
        self._taken_at = clock.seconds()
        self._not_before = 0.0
        self._bytes_at_last = 0
        self._last_size = 0
        self._may_prune = self._is_pruning = False
        self.error: str | None = None
        # For a history store, which may not have read all that the engine has done with.
        self.needs_journal_after: Callable[[], int] | None = None

    @property
    def has_news(self) -> bool:
        return self._settings.journal != "off" and self._journal.last > self._router.base.position

    def tick(self) -> None:
        """Orders in a file that has been deleted or replaced are only in memory, until a snapshot starts another."""
        if self.has_news and not self._is_urgent and not self._journal.is_in_place():
            self._is_urgent = True
            lost = "the newest file of the journal in %s was moved or changed; taking a snapshot to keep its orders"
            _log.error(lost, self._journal.path, extra=event("journal_lost"))

    def is_due(self) -> bool:
        # Under a steady load the next would always be due, and nothing old would ever be deleted.
        if self._attempt is not None or not self.is_tidy or not self.has_news:
            return False
        settings, now = self._settings, self._clock.seconds()
        # Large books are saved less often, so that snapshots never write more than half as much as the journal.
        stretch = max(1.0, 2 * self._last_size / settings.snapshot_bytes)
        return self.is_stopping or (
            now >= self._not_before
            and (
                self._is_urgent
                or self._journal.bytes_written - self._bytes_at_last >= settings.snapshot_bytes * stretch
                or self._journal.safe - self._router.base.position >= settings.snapshot_frames * stretch
                or now - self._taken_at >= settings.snapshot_seconds
            )
        )

    def begin(self, timestamp: int, fill_in: Callable[[Manifest], None]) -> None:
        """Every journaled entry has been sent to its shard, so each saves its books as of the same position."""
        self._journal.cut()
        self._attempts += 1
        position, attempt = self._journal.last, self._node.incarnation + self._attempts
        files = {snapshot.books_name(position, attempt, shard): shard for shard in self._router.shards()}
        for file, shard in files.items():
            self._node.send(shard_name(shard), Save(file))
        self._attempt = _Attempt(Manifest(position, timestamp, [*files]), fill_in, files, self._journal.bytes_written)

    def saved(self, saved: Saved, shard: str) -> None:
        attempt = self._attempt
        if attempt is not None and saved.file in attempt.unsaved:
            if saved.error is not None:
                self._fail(f"{shard}: {saved.error}")
            del attempt.unsaved[saved.file]
            attempt.manifest.groups.update(saved.groups)
            attempt.manifest.listings.update(saved.listings)

    def abandon(self) -> None:
        """A shard was lost or removed, perhaps with its file unwritten."""
        if self._attempt is not None and self._attempt.unsaved:
            self._attempt = None

    def step(self, oldest_unanswered: int | None) -> None:
        attempt = self._attempt
        if attempt is None:
            # A rebuild may still be reading the snapshot before the last.
            if self._may_prune and not self._router.rebuilds:
                self._prune()
            return
        if attempt.unsaved and not set(attempt.unsaved.values()) <= set(self._router.shards()):
            self.abandon()
        if attempt.unsaved or attempt.is_writing:
            return
        if oldest_unanswered is not None and oldest_unanswered <= attempt.manifest.position:
            return
        # Recovery will not replay these entries, so the gateway must not be left waiting for one.
        link = self._node.links.get(GATEWAY)
        if attempt.replies is None:
            attempt.replies = link, link.count if link else 0
        if self.is_stopping or link is None or link is not attempt.replies[0] or link.confirmed >= attempt.replies[1]:
            attempt.is_writing = True
            self._background(lambda: self._write(attempt), lambda error: self._written(attempt, error))

    def _write(self, attempt: _Attempt) -> None:
        attempt.fill_in(attempt.manifest)
        snapshot.write_manifest(self._disk, attempt.manifest)
        attempt.manifest.sessions, attempt.manifest.accounts, attempt.manifest.splits = [], [], []
        files = *attempt.manifest.files, snapshot.manifest_name(attempt.manifest.position)
        attempt.size = sum(map(self._disk.size, files))

    def _written(self, attempt: _Attempt, error: Exception | None) -> None:
        if error is not None:
            self._fail(str(error))
            return
        manifest = self._router.base = attempt.manifest
        self._attempt = self.error = None
        self._taken_at, self._bytes_at_last = self._clock.seconds(), attempt.bytes_written
        self._last_size = attempt.size
        self._may_prune, self._is_urgent = True, False
        fields = event("snapshot", position=manifest.position, bytes=self._last_size)
        _log.info("took a snapshot of %d bytes at frame %d", self._last_size, manifest.position, extra=fields)

    @property
    def is_tidy(self) -> bool:
        return not self._may_prune and not self._is_pruning

    def _prune(self) -> None:
        self._may_prune = False
        self._is_pruning = True
        needed = self._journal.last if self.needs_journal_after is None else self.needs_journal_after()
        self._background(lambda: self._delete_old(needed), self._pruned)

    def _pruned(self, error: Exception | None) -> None:
        self._is_pruning = False
        if error is not None:
            raise error

    def _delete_old(self, needed_after: int) -> None:
        oldest = snapshot.prune(self._disk, self._router.base, self._settings.keep_snapshots)
        if not self._settings.keep_journal:
            self._journal.drop(min(oldest, needed_after))

    def _fail(self, error: str) -> None:
        if self.is_stopping:
            raise Fatal(f"the last snapshot failed, so the next start will replay the journal: {error}")
        _log.warning(
            "a snapshot failed, and the journal still has everything: %s", error, extra=event("snapshot_failed")
        )
        self._attempt = None
        self.error = error
        self._not_before = self._clock.seconds() + _RETRY_SECONDS
        self._may_prune = True
