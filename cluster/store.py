"""Opens the cluster's journal and snapshots for the scheduler."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from ..runtime.loop import OnFinished, Task
from ..scheduler.settings import StoreSettings
from ..scheduler.store import Store
from ..storage import snapshot
from .disk import ObjectDisk
from .journal import StreamJournal
from .nats_connection import NatsConnection


class ClusterStore(Store):
    """`shards` replaces the stored set of shards."""

    is_shared = True

    def __init__(
        self,
        connection: NatsConnection,
        epoch: int,
        spool: Path,
        background: Callable[[Task, OnFinished], None],
        settings: StoreSettings,
        shards: set[int] | None,
    ) -> None:
        self._connection = connection
        # First of all, so that no earlier scheduler changes what is read next.
        self._journal = StreamJournal(connection, background, epoch)
        disk = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), spool, self._journal.confirm)
        disk.sweep()
        super().__init__(disk, background, settings, None, 1)
        if shards is not None and shards != set(self.placement.shards):
            drained = set(self.placement.drained)
            self.placement = self.placement.with_shards(shards, drained if shards - drained else set())
            self.place(self.placement)

    @property
    def trouble(self) -> str | None:
        return self._connection.trouble

    def _open(self) -> None:
        self.journal = self._journal
        self.base, damaged = snapshot.newest_whole(self.disk)
        # This fails if the entries after that snapshot are gone, and then nothing is set aside.
        next(self.journal.read(self.base.position), None)
        self._set_aside(damaged)
