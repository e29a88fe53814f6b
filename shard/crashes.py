"""Tells which job, and which book in it, a shard's process keeps dying in, by a note that outlives the process."""

import mmap
import os
import struct
from pathlib import Path

# One or two deaths may be someone's `kill`.
DEATHS = 3
# The job under way: whether there is one, its position and part, and if it is the suspect, the book.
_RUNNING = struct.Struct("<qqq32s")
# The same of the job in which the last death came, but for a count of the deaths in it.
_SUSPECT = _RUNNING.size
_SIZE = 2 * _RUNNING.size
_NO_SYMBOL = bytes(32)


class KnownCrash(Exception):
    """This section has killed the process too often to be tried again."""


class CrashNote:
    """With no path, it is kept in this process alone."""

    def __init__(self, path: Path | None = None) -> None:
        note = self._note = memoryview(bytearray(_SIZE) if path is None else _mapped(path))
        self._words = note.cast("q")
        is_running, *source, symbol = _RUNNING.unpack_from(note)
        self._deaths, *suspect, self._symbol = _RUNNING.unpack_from(note, _SUSPECT)
        if is_running:
            is_same = source == suspect and self._symbol in (symbol, _NO_SYMBOL)
            self._deaths, suspect, self._symbol = self._deaths + 1 if is_same else 1, source, symbol
            _RUNNING.pack_into(note, _SUSPECT, self._deaths, *suspect, symbol)
        _RUNNING.pack_into(note, 0, 0, 0, 0, _NO_SYMBOL)
        self._suspect = tuple(suspect) if self._deaths else None

    def begin(self, source: tuple[int, int]) -> bool:
        """True if a process has died in this job. Then `begin_section` must follow for each of its sections."""
        words = self._words
        words[0], (words[1], words[2]) = 1, source
        return source == self._suspect

    def begin_section(self, symbol: str) -> None:
        name = symbol.encode().ljust(len(_NO_SYMBOL), b"\0")
        if name == self._symbol and self._deaths >= DEATHS:
            raise KnownCrash(f"the shard's process died or hung in it {DEATHS} times")
        self._note[_SUSPECT - len(name) : _SUSPECT] = name

    def end(self, was_suspect: bool) -> None:
        self._words[0] = 0
        if was_suspect:
            self._note[_SUSPECT - len(_NO_SYMBOL) : _SUSPECT] = _NO_SYMBOL


def _mapped(path: Path) -> mmap.mmap:
    fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        os.ftruncate(fd, _SIZE)
        return mmap.mmap(fd, _SIZE)
    finally:
        os.close(fd)
