"""A data folder, opened for reading or locked for writing."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ..runtime.errors import Failure
from ..storage.disk import LocalDisk, is_present, sync_folder
from ..storage.segment import segment_starts

DataFolder = Annotated[Path, typer.Option("--data", metavar="DIR", help="The engine's data folder.")]
# The scheduler of an engine that was just killed may hold the lock a moment longer.
_LOCK_WAIT_SECONDS = 1.0


def open_folder(data: Path) -> LocalDisk:
    disk = LocalDisk(data)
    if not segment_starts(disk):
        raise Failure(f"{data} is not a data folder: it has no journal")
    return disk


@contextlib.contextmanager
def locked(folder: Path, advice: str = "give this one its own --data") -> Iterator[int]:
    """Lock the data folder. The scheduler inherits the lock, so it lasts for as long as anything can write."""
    if not is_present(folder):
        folder.mkdir(mode=0o700, parents=True)
        sync_folder(folder.parent)
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        give_up_at = time.monotonic() + _LOCK_WAIT_SECONDS
        while not _try_lock(fd):
            if time.monotonic() > give_up_at:
                raise Failure(f"another engine is using {folder}; stop it, or {advice}")
            time.sleep(0.05)
        yield fd
    finally:
        os.close(fd)


def _try_lock(fd: int) -> bool:
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
