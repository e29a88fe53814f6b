"""Opens the cluster's journal and snapshots for the scheduler."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from ..runtime.errors import Fatal
from ..runtime.log_events import event
from ..runtime.loop import OnFinished, Task
from ..scheduler.settings import StoreSettings
from ..scheduler.store import Store
from ..storage import snapshot
from ..storage.outages import Outages
from .archive import archive
from .disk import ObjectDisk
from .journal import StreamJournal
from .nats_connection import NatsConnection
from .replicas import damaged_servers

_log = logging.getLogger(__name__)


class ClusterStore(Store):
    """`shards` replaces the stored set of shards. The journal is known to have `at_least` this many entries."""

    is_shared = True

    def __init__(
        self,
        connection: NatsConnection,
        epoch: int,
        spool: Path,
        background: Callable[[Task, OnFinished], None],
        settings: StoreSettings,
        shards: set[int],
        at_least: int = 0,
    ) -> None:
        self._connection = connection
        self._archive_error: str | None = None
        # First of all, so that no earlier scheduler changes what is read next.
        self._journal = StreamJournal(connection, background, epoch, at_least=at_least)
        self._journal.may_drop = self._archive
        disk = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), spool, self._journal.confirm)
        disk.sweep()
        super().__init__(disk, background, settings, None, 1)
        if shards != set(self.placement.shards):
            self.placement = self.placement.with_only(shards)
            self.place(self.placement)

    @property
    def trouble(self) -> str | None:
        return self._connection.trouble

    def status(self) -> dict[str, object]:
        return {"error": self.trouble, "archive_error": self._archive_error, "damaged_servers": damaged_servers()}

    def _archive(self, through: int) -> bool:
        """Runs in the background, on a connection of its own, so that the journal's writes do not queue behind it."""
        settings = self._connection.settings
        if settings.archive is None:
            return True
        try:
            with NatsConnection(settings) as connection:
                archive(connection, Path(settings.archive), through, Outages.read(self.disk))
        except (OSError, Fatal) as error:
            self._archive_error = f"cannot archive the journal in {settings.archive}: {error}"
            _log.warning("%s. It stays in NATS meanwhile", self._archive_error, extra=event("archive_failed"))
        else:
            self._archive_error = None
        return self._archive_error is None

    def _open(self) -> None:
        self.journal = self._journal
        self.base, damaged = snapshot.newest_whole(self.disk)
        # This fails if the entries after that snapshot are gone, and then nothing is set aside.
        next(self.journal.read(self.base.position), None)
        self._set_aside(damaged)
