"""The few things that the store asks of a file system. The simulation gives it one that loses unsynced writes."""

import fcntl
import os
import struct
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Protocol, TypeVar

import msgspec

from ..runtime.errors import Fatal

# Raise it for any new stored field, since a reader passes over those that it does not know.
FORMAT_VERSION = 3
# The other kinds are still written as format 1, which every version reads.
_CHANGED_KINDS = (b"journal", b"books", b"shardbookfix")
# Every stored file starts with what it is, its format version, and a checksum of those.
_HEADER = struct.Struct("<12sI")
_CHECKSUM = struct.Struct("<I")
HEADER_SIZE = _HEADER.size + _CHECKSUM.size
# A large file is synced as it grows, since the journal's syncs would queue behind one long one.
_SYNC_BYTES = 1 << 20

T = TypeVar("T")


class Damage(Fatal):
    """A stored file is not as it was written."""


class File(Protocol):
    def append(self, data: bytes) -> None: ...
    def sync(self) -> None: ...
    def truncate(self, size: int) -> None: ...
    def close(self) -> None: ...


class Disk(Protocol):
    """Names are `folder/file`. `rename` and `remove` are durable when they return."""

    def names(self, folder: str) -> list[str]: ...
    def size(self, name: str) -> int: ...
    def read(self, name: str, offset: int, size: int) -> bytes: ...
    def open(self, name: str) -> File: ...
    def rename(self, name: str, new_name: str) -> None: ...
    def remove(self, name: str) -> None: ...
    def path(self, name: str) -> str: ...


def header(kind: bytes) -> bytes:
    return with_checksum(_HEADER.pack(kind, FORMAT_VERSION if kind in _CHANGED_KINDS else 1))


def check_header(disk: Disk, name: str, kind: bytes) -> None:
    data = without_checksum(disk.read(name, 0, HEADER_SIZE))
    if data is None or len(data) != _HEADER.size or _HEADER.unpack(data)[0].rstrip(b"\0") != kind:
        raise Damage(f"{disk.path(name)} is damaged at offset 0: it has no valid header")
    version = _HEADER.unpack(data)[1]
    if version > FORMAT_VERSION:
        raise Fatal(f"{disk.path(name)} has format {version}, from a later Shardbook; this one reads {FORMAT_VERSION}")


def relabel(disk: Disk, name: str, kind: bytes) -> None:
    """Give a file of an earlier format today's header, before it is added to."""
    if disk.read(name, 0, HEADER_SIZE) != header(kind):
        rest = (disk.read(name, at, _SYNC_BYTES) for at in range(HEADER_SIZE, disk.size(name), _SYNC_BYTES))
        write_whole(disk, name, chain([header(kind)], rest))


def with_checksum(data: bytes, salt: int = 0) -> bytes:
    return data + _CHECKSUM.pack(zlib.crc32(data, salt))


def without_checksum(data: bytes, salt: int = 0) -> bytes | None:
    body = data[: -_CHECKSUM.size]
    return body if body and _CHECKSUM.pack(zlib.crc32(body, salt)) == data[-_CHECKSUM.size :] else None


def decoded(decode: Callable[[bytes], T], data: bytes, where: str) -> T:
    """Of data whose checksum is right. msgspec raises more than its own error, as for bad text and deep nesting."""
    try:
        return decode(data)
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
        raise Fatal(f"{where} holds something that this version cannot read: {error}") from None


def write_whole(disk: Disk, name: str, pieces: Iterable[bytes]) -> None:
    """After a crash the file is either all there or as it was before."""
    draft = f"{name}.draft"
    file = disk.open(draft)
    try:
        file.truncate(0)
        unsynced = 0
        for piece in pieces:
            for start in range(0, len(piece), _SYNC_BYTES):
                part = piece[start : start + _SYNC_BYTES]
                file.append(part)
                unsynced += len(part)
                if unsynced >= _SYNC_BYTES:
                    file.sync()
                    unsynced = 0
        file.sync()
    except OSError:
        disk.remove(draft)
        raise
    finally:
        file.close()
    disk.rename(draft, name)


def write_small(disk: Disk, name: str, kind: bytes, body: bytes) -> None:
    write_in_parts(disk, name, kind, [body])


def write_in_parts(disk: Disk, name: str, kind: bytes, parts: Iterable[bytes]) -> None:
    """The same file as `write_small` makes of the parts joined."""

    def pieces() -> Iterator[bytes]:
        yield header(kind)
        checksum = 0
        for part in parts:
            checksum = zlib.crc32(part, checksum)
            yield part
        yield _CHECKSUM.pack(checksum)

    write_whole(disk, name, pieces())


def read_small(disk: Disk, name: str, kind: bytes) -> bytes:
    check_header(disk, name, kind)
    body = without_checksum(disk.read(name, HEADER_SIZE, disk.size(name) - HEADER_SIZE))
    if body is None:
        raise Damage(f"{disk.path(name)} is damaged after offset {HEADER_SIZE}: its checksum is wrong")
    return body


class LocalFile:
    def __init__(self, path: Path) -> None:
        self._fd = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)

    def append(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._fd, rest) :]

    def sync(self) -> None:
        if sys.platform == "darwin":
            fcntl.fcntl(self._fd, fcntl.F_FULLFSYNC)  # There, fsync stops at the drive's cache.
        else:
            os.fdatasync(self._fd)

    def truncate(self, size: int) -> None:
        os.ftruncate(self._fd, size)

    def close(self) -> None:
        os.close(self._fd)


class LocalDisk:
    def __init__(self, root: Path) -> None:
        self._root = root

    def names(self, folder: str) -> list[str]:
        path = self._root / folder
        try:
            return sorted(f"{folder}/{name}" for name in os.listdir(path)) if is_present(path) else []
        except OSError as error:
            raise _unreadable(path, error) from None

    def size(self, name: str) -> int:
        return (self._root / name).stat().st_size

    def read(self, name: str, offset: int, size: int) -> bytes:
        with (self._root / name).open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def open(self, name: str) -> LocalFile:
        path = self._root / name
        if not is_present(path.parent):
            path.parent.mkdir(mode=0o700, exist_ok=True)
            sync_folder(self._root)
        return LocalFile(path)

    def rename(self, name: str, new_name: str) -> None:
        os.replace(self._root / name, self._root / new_name)
        sync_folder((self._root / new_name).parent)

    def remove(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)
        sync_folder((self._root / name).parent)

    def path(self, name: str) -> str:
        return str(self._root / name)


def is_present(path: Path) -> bool:
    """False only if it is known not to exist. `Path.exists` also says so of much that it cannot reach."""
    try:
        path.stat()
    except FileNotFoundError:
        # A link that leads nowhere is most likely to a volume that is not mounted.
        if os.path.islink(path):
            raise Fatal(f"cannot read {path}: it is a link to something that is missing") from None
        if path.parent != path:
            is_present(path.parent)
        return False
    except OSError as error:
        raise _unreadable(path, error) from None
    return True


def _unreadable(path: Path, error: OSError) -> Fatal:
    return Fatal(f"cannot read {path}: {error.strerror}")


def sync_folder(path: Path) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)
