"""Copies a data folder whose engine may be running, and checks the copy."""

import os
import shutil
import tempfile
from pathlib import Path

from ..runtime.errors import Fatal
from ..storage.disk import LocalDisk, sync_folder
from ..storage.outages import Outages
from ..storage.segment import newest_segment, require_segments, segment_starts
from .journal_replay import JournalReplay
from .verification import verify

# Each folder may refer only to what the later ones had by then, so the journal goes last.
_FOLDERS = ("access", "state", "fix", "snapshots", "journal")
_PASSES = 10


def back_up(data: Path, target: Path) -> JournalReplay:
    """The target appears only once it is whole, durable and verified. Returns the copy's replay."""
    require_segments(LocalDisk(data), ())
    with tempfile.TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as parent:
        draft = Path(parent, "data")
        draft.mkdir(mode=0o700)
        copied: dict[str, tuple[int, int]] = {}
        if not any(_copy(data, draft, copied) for _ in range(_PASSES)):
            raise Fatal(f"the engine deleted files in {data} during each of {_PASSES} passes; try when it is less busy")
        try:
            audit, _ = verify(LocalDisk(draft))
        except Fatal as fatal:
            raise Fatal(f"no backup was made: {str(fatal).replace(str(draft), str(data))}") from fatal
        for folder, _, files in os.walk(draft):
            for name in files:
                with Path(folder, name).open("rb") as file:
                    os.fsync(file.fileno())
            sync_folder(Path(folder))
        draft.rename(target)
    sync_folder(target.parent)
    return audit


def _copy(data: Path, draft: Path, copied: dict[str, tuple[int, int]]) -> bool:
    """Bring the draft up to date. False if the engine changed something that the copy depends on meanwhile."""
    source, target = LocalDisk(data), LocalDisk(draft)
    for folder in _FOLDERS:
        names = [name for name in source.names(folder) if not name.endswith(".draft")]
        for name in set(target.names(folder)) - set(names):
            (draft / name).unlink()
        for name in names:
            try:
                _copy_file(data / name, draft / name, copied)
            except FileNotFoundError:
                return False
    # A manifest is deleted before its books and its journal, so those of one that is still there were all copied.
    has_all = set(target.names("snapshots")) <= set(source.names("snapshots"))
    has_all &= newest_segment(target) in (None, *segment_starts(target))
    return has_all and Outages.read(source).records == Outages.read(target).records


def _copy_file(source: Path, target: Path, copied: dict[str, tuple[int, int]]) -> None:
    with source.open("rb") as reading:
        status = os.fstat(reading.fileno())
        version = status.st_size, status.st_mtime_ns
        if copied.get(str(source)) == version:
            return
        target.parent.mkdir(mode=0o700, exist_ok=True)
        with open(target, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as writing:
            shutil.copyfileobj(reading, writing)
    copied[str(source)] = version
