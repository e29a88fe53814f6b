"""Opens a data folder for the scheduler."""

from collections.abc import Callable

from ..registry.directory import Placement
from ..runtime.errors import Fatal
from ..runtime.loop import OnFinished, Task
from ..storage import snapshot
from ..storage.disk import Disk
from ..storage.journal import FileJournal, Journal, NoJournal
from ..storage.outages import Outages
from ..storage.placement import read_placement, write_placement
from ..storage.segment import require_segments, segment_starts
from .settings import StoreSettings


class Store:
    """`shards` replaces the stored set of shards. If neither is there, `default_shards` is used."""

    # Whether another scheduler may take the journal over while this one still runs.
    is_shared = False

    def __init__(
        self,
        disk: Disk,
        background: Callable[[Task, OnFinished], None],
        settings: StoreSettings,
        shards: int | None,
        default_shards: int,
    ) -> None:
        self.disk = disk
        self.background = background
        self.settings = settings
        self.base = snapshot.Manifest()
        self.journal: Journal = NoJournal()
        self.outages = Outages()
        stored = None
        if settings.journal != "off":
            self._open()
            stored = read_placement(disk)
            self.outages = Outages.read(disk)
        self.placement = stored or Placement(tuple(range(default_shards)))
        if shards is not None and self.placement.shards != tuple(range(shards)):
            self.placement = self.placement.with_shards(set(range(shards)), set())
        if self.placement != stored:
            try:
                self.place(self.placement)
            except OSError as error:
                raise Fatal(f"cannot write in {disk.path('state')}: {error}") from error

    @property
    def trouble(self) -> str | None:
        """Why the journal is stalled, where it can stall without failing."""
        return None

    def status(self) -> dict[str, object]:
        """What a store that is shared adds to the cluster's status."""
        return {}

    def place(self, placement: Placement) -> None:
        if self.settings.journal != "off":
            write_placement(self.disk, placement)

    def _open(self) -> None:
        disk = self.disk
        self.base, damaged = snapshot.newest_whole(disk)
        # The placement is first written once there is a journal.
        is_used = self.base.position or damaged or segment_starts(disk) or read_placement(disk)
        require_segments(disk, (self.base.position, *damaged) if is_used else ())
        self.journal = FileJournal(disk, self.background, waits_for_sync=self.settings.journal == "sync")
        self._set_aside(damaged)

    def _set_aside(self, damaged: list[int]) -> None:
        for position in damaged:
            name = snapshot.manifest_name(position)
            self.disk.rename(name, f"{name}.damaged")
