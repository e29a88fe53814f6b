"""The one ordered record of every command. Nothing is told of an entry before it is durable."""

import contextlib
import logging
import secrets
import threading
from collections.abc import Callable, Iterator
from typing import Protocol

from ..runtime.errors import Fatal
from ..runtime.loop import OnFinished, Task
from .disk import Damage, Disk, File, write_whole
from .segment import (
    FIRST_BLOCK,
    Block,
    Entry,
    SegmentReader,
    encode_block,
    newest_segment,
    note_newest_segment,
    read_blocks,
    relabel_segment,
    segment_head,
    segment_name,
    segment_starts,
)

_log = logging.getLogger(__name__)
SEGMENT_BYTES = 256 << 20
# Up to this size, an otherwise idle engine syncs in line, which spares a lone order two hops between threads.
_INLINE_BYTES = 16 << 10
# How far the `async` mode may run ahead of the disk.
_ASYNC_BYTES = 64 << 20


class Journal(Protocol):
    """Entries have positions from 1 up. Those up to `safe` may be acted on, and told of."""

    last: int
    safe: int
    bytes_written: int
    # Where it is kept, for messages.
    path: str

    def append(self, entry: Entry) -> int: ...

    def note_digest(self, position: int, digest: int) -> None:
        """Record how an entry came out. This needs no sync of its own."""

    def commit(self, *, is_idle: bool, before_waiting: Task | None = None) -> None:
        """Start making all that was appended safe, without waiting unless there is nothing else to do.

        If `before_waiting` is called, all is durable by the time that this returns.
        """

    def settle(self) -> None:
        """Make all that was appended durable before returning."""

    def cut(self) -> None:
        """Settle, and let a later `read` start after `last`."""

    def read(self, after: int) -> Iterator[tuple[int, Block]]:
        """The blocks after 0 or after a cut, each with the position of its first entry."""

    def drop(self, through: int) -> None:
        """Delete the entries up to a cut."""

    def is_in_place(self) -> bool:
        """False if what it has written is no longer where a reader would look."""


def read_through(journal: Journal, after: int, last: int) -> Iterator[tuple[int, Block]]:
    """The journal's blocks, which must reach `last`. One that ends early would pass for books with fewer orders."""
    reached = after
    for first, block in journal.read(after):
        reached = first + len(block.entries) - 1
        yield first, block
    if reached < last:
        raise ends_early(journal.path, reached, last)


def ends_early(path: str, reached: int, last: int) -> Damage:
    lack = f"ends at entry {reached}, but had {last}"
    return Damage(f"the journal in {path} {lack}; put back the file that is missing or cut short, or restore a backup")


class NoJournal:
    """Stores nothing."""

    path = ""

    def __init__(self) -> None:
        self.last = self.safe = self.bytes_written = 0

    def append(self, entry: Entry) -> int:
        self.last = self.safe = self.last + 1
        return self.last

    def note_digest(self, position: int, digest: int) -> None: ...
    def commit(self, *, is_idle: bool, before_waiting: Task | None = None) -> None: ...
    def settle(self) -> None: ...
    def cut(self) -> None: ...
    def drop(self, through: int) -> None: ...

    def is_in_place(self) -> bool:
        return True

    def read(self, after: int) -> Iterator[tuple[int, Block]]:
        return iter(())


class FileJournal:
    """Writes at once and syncs in the background. One sync covers all that was written while the last one ran."""

    def __init__(self, disk: Disk, background: Callable[[Task, OnFinished], None], *, waits_for_sync: bool) -> None:
        self._disk = disk
        self.path = disk.path("journal")
        self._background = background
        self._waits_for_sync = waits_for_sync
        self._block = Block([], [])
        self._syncing: File | None = None
        self._sync_lock = threading.Lock()
        self._sync_error: OSError | None = None
        self._is_labelled = False
        self.last = self.bytes_written = 0
        with self._failing():
            starts = segment_starts(disk)
            if starts:
                self._reopen(starts[-1])
            else:
                self._start_segment()
        self.safe = self._written = self._durable = self.last

    def append(self, entry: Entry) -> int:
        self._block.entries.append(entry)
        self.last += 1
        return self.last

    def note_digest(self, position: int, digest: int) -> None:
        self._block.digests.append((position, digest))

    def commit(self, *, is_idle: bool, before_waiting: Task | None = None) -> None:
        self._write()
        unsynced = self._size - self._synced
        if not self._waits_for_sync and unsynced < _ASYNC_BYTES:
            self.safe = self._written
        if self._syncing is not None or self._durable == self._written:
            return
        if self._size > SEGMENT_BYTES:
            self.cut()
        elif is_idle and self._waits_for_sync and unsynced < _INLINE_BYTES:
            if before_waiting is not None:
                before_waiting()
            self.settle()
        else:
            self._sync_in_background()

    def settle(self) -> None:
        self._write()
        try:
            self._sync(self._file)
        except OSError as error:
            raise self._sync_failure(error) from error
        self._mark_synced(self._size, self._written)

    def cut(self) -> None:
        self.settle()
        if self._first <= self.last:
            full = self._file
            with self._failing():
                self._start_segment()
            if self._syncing is not full:
                full.close()

    def read(self, after: int) -> Iterator[tuple[int, Block]]:
        return read_blocks(self._disk, after)

    def drop(self, through: int) -> None:
        for start in segment_starts(self._disk):
            if start <= through:
                self._disk.remove(segment_name(start))

    def is_in_place(self) -> bool:
        try:
            return self._disk.size(segment_name(self._first)) == self._size
        except OSError:
            return False

    def _reopen(self, first: int) -> None:
        reader = SegmentReader(self._disk, first)
        newest = None
        for found in reader.bodies():
            newest = found
        reader.check_end(is_last=True)
        self.last = first - 1 if newest is None else newest[0] - 1 + len(reader.decode(newest[1]).entries)
        self._use(first, reader.salt, reader.offset)
        if reader.offset < reader.size:
            _log.warning("cut a torn write of %d bytes off %s", reader.size - reader.offset, self._path())
            self._file.truncate(reader.offset)
        # A killed process leaves writes that only the page cache holds.
        self._file.sync()

    def _start_segment(self) -> None:
        salt = secrets.randbits(32)
        write_whole(self._disk, segment_name(self.last + 1), [segment_head(salt)])
        self._use(self.last + 1, salt, FIRST_BLOCK)
        note_newest_segment(self._disk, self.last + 1)

    def _use(self, first: int, salt: int, size: int) -> None:
        self._file = self._disk.open(segment_name(first))
        self._first, self._salt = first, salt
        self._size = self._synced = size

    def _label(self) -> None:
        """Not before the first new entry, so that after a replay that failed the earlier version can still start."""
        self._is_labelled = True
        with self._failing():
            relabel_segment(self._disk, self._first)
            if newest_segment(self._disk) != self._first:
                note_newest_segment(self._disk, self._first)
            replaced, self._file = self._file, self._disk.open(segment_name(self._first))
        replaced.close()

    def _write(self) -> None:
        if self._block.entries or self._block.digests:
            if not self._is_labelled and self._block.entries:
                self._label()
            data = encode_block(self._block, self._written + 1, self._synced, self._salt)
            self._block = Block([], [])
            try:
                self._file.append(data)
            except OSError as error:
                raise self._failure(error) from error
            self._size += len(data)
            self.bytes_written += len(data)
            self._written = self.last

    def _sync_in_background(self) -> None:
        file = self._syncing = self._file
        size, position = self._size, self._written

        def synced(error: Exception | None) -> None:
            self._syncing = None
            if error is not None:
                raise self._sync_failure(error) from error
            if file is self._file:
                self._mark_synced(size, position)
            else:
                file.close()

        self._background(lambda: self._sync(file), synced)

    def _sync(self, file: File) -> None:
        # A write-back error is reported to one sync only, so two must not overlap, and none may follow a failure.
        with self._sync_lock:
            if self._sync_error is None:
                try:
                    file.sync()
                except OSError as error:
                    self._sync_error = error
            if self._sync_error is not None:
                raise self._sync_error

    def _mark_synced(self, size: int, position: int) -> None:
        self._synced = max(self._synced, size)
        self._durable = max(self._durable, position)
        self.safe = max(self.safe, position)

    @contextlib.contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._sync_failure(error) from error

    def _sync_failure(self, error: Exception) -> Fatal:
        # After a failed sync the cache can show data that the disk never got, and the next sync reports success.
        if self._waits_for_sync and hasattr(self, "_file"):
            with contextlib.suppress(OSError):
                self._file.truncate(self._synced)
        return self._failure(error)

    def _failure(self, error: Exception) -> Fatal:
        return Fatal(f"cannot write the journal in {self.path}: {error}")

    def _path(self) -> str:
        return self._disk.path(segment_name(self._first))
