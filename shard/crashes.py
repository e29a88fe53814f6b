"""Tells which job a shard's process keeps dying in, by a note that outlives the process."""

import mmap
import os
import struct
from pathlib import Path

from ..runtime.messages import Job

# One or two deaths may be someone's `kill`.
DEATHS = 3
# A job's position, section and symbol.
_JOB = struct.Struct("<qq32s")
_COUNT = struct.Struct("<q")
_NO_JOB = bytes(_JOB.size)
# The job under way, the job in which the last death came, and how many have come in that.
_RUNNING, _SUSPECT, _DEATHS = slice(_JOB.size), slice(_JOB.size, 2 * _JOB.size), 2 * _JOB.size
_SIZE = _DEATHS + _COUNT.size


class CrashNote:
    """With no path, it is kept in this process alone."""

    def __init__(self, path: Path | None = None) -> None:
        note = self._note = bytearray(_SIZE) if path is None else _mapped(path)
        (deaths,) = _COUNT.unpack_from(note, _DEATHS)
        if note[_RUNNING] != _NO_JOB:
            deaths = deaths + 1 if note[_RUNNING] == note[_SUSPECT] else 1
            _COUNT.pack_into(note, _DEATHS, deaths)
            note[_SUSPECT], note[_RUNNING] = note[_RUNNING], _NO_JOB
        self._fatal = bytes(note[_SUSPECT]) if deaths >= DEATHS else None

    def begin(self, job: Job) -> bool:
        """False if this job has killed the process too often to be tried again."""
        name = _JOB.pack(*job.source, job.symbol.encode())
        if name == self._fatal:
            return False
        self._note[_RUNNING] = name
        return True

    def end(self) -> None:
        self._note[_RUNNING] = _NO_JOB


def _mapped(path: Path) -> mmap.mmap:
    fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        os.ftruncate(fd, _SIZE)
        return mmap.mmap(fd, _SIZE)
    finally:
        os.close(fd)
