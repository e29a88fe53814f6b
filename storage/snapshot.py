"""Snapshots: a file of books from each shard, and a manifest that makes them count once it is written."""

import logging
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
from msgspec.structs import replace

from ..protocol.listing import Listing
from .disk import (
    HEADER_SIZE,
    Damage,
    Disk,
    check_header,
    decoded,
    header,
    read_small,
    with_checksum,
    without_checksum,
    write_in_parts,
    write_whole,
)
from .segment import Entry

_log = logging.getLogger(__name__)
_MANIFEST_KIND, _BOOKS_KIND = b"snapshot", b"books"
_MANIFEST = re.compile(r"snapshots/(\d{20})\.manifest")
_INDEX_START = struct.Struct("<Q")
_PART_BYTES = 256 << 10
# MessagePack's marks.
_EMPTY_LIST, _LONG_LIST = b"\x90", b"\xdd"


class StoredFrame(msgspec.Struct, array_like=True, gc=False):
    fingerprints: tuple[int, int]
    reply: bytes


class StoredSession(msgspec.Struct, array_like=True):
    account: bytes
    name: str
    next_seq: int
    used_at: int
    is_closed: bool
    cancel_after_ms: int
    frames: list[StoredFrame]


class StoredSplit(msgspec.Struct, array_like=True):
    """A frame that has steps still to take. Its entry holds the whole of it."""

    first: int
    entry: Entry
    taken: int
    # By each step's position: the sections that it took from, and their results.
    outputs: dict[int, tuple[list[int], list[bytes]]]


class Manifest(msgspec.Struct):
    """The engine's state after the journal's entry at `position`. New fields have defaults, before `sessions`."""

    position: int = 0
    timestamp: int = 0
    files: list[str] = []
    groups: dict[str, str] = {}
    # Of the books that are funded or delisted.
    listings: dict[str, Listing] = {}
    # See funds/stored.py.
    accounts: list[bytes] = []
    splits: list[StoredSplit] = []
    sessions: list[StoredSession] = []


_Offset = Annotated[int, msgspec.Meta(ge=0, le=1 << 40)]
_decode_manifest = msgspec.msgpack.Decoder(Manifest).decode
_decode_index = msgspec.msgpack.Decoder(dict[str, tuple[_Offset, _Offset, int]]).decode


def manifest_name(position: int) -> str:
    return f"snapshots/{position:020}.manifest"


def books_name(position: int, attempt: int, shard: int) -> str:
    """`attempt` keeps the files of an abandoned snapshot apart from those of the next try."""
    return f"snapshots/{position:020}-{attempt:x}-{shard}.books"


def positions(disk: Disk) -> list[int]:
    return [int(found[1]) for name in disk.names("snapshots") if (found := _MANIFEST.fullmatch(name))]


def write_manifest(disk: Disk, manifest: Manifest) -> None:
    write_in_parts(disk, manifest_name(manifest.position), _MANIFEST_KIND, _manifest_parts(manifest))


def _manifest_parts(manifest: Manifest) -> Iterator[bytes]:
    """Kept replies can be many megabytes, and the scheduler's own thread stands still while any are encoded."""
    part = bytearray(_opening(replace(manifest, sessions=[]), len(manifest.sessions)))
    for session in manifest.sessions:
        part += _opening(replace(session, frames=[]), len(session.frames))
        for frame in session.frames:
            part += msgspec.msgpack.encode(frame)
            if len(part) >= _PART_BYTES:
                yield bytes(part)
                part.clear()
    yield bytes(part)


def _opening(record: msgspec.Struct, count: int) -> bytes:
    """A record whose last field is an empty list, encoded so that this many items are to follow."""
    encoded = msgspec.msgpack.encode(record)
    assert encoded.endswith(_EMPTY_LIST)
    return encoded.removesuffix(_EMPTY_LIST) + _LONG_LIST + count.to_bytes(4)


def read_manifest(disk: Disk, position: int) -> Manifest:
    name = manifest_name(position)
    return decoded(_decode_manifest, read_small(disk, name, _MANIFEST_KIND), disk.path(name))


def write_books(disk: Disk, name: str, states: Iterable[tuple[str, bytes]]) -> None:
    """The books one after another, then an index of them, then where that starts."""

    def pieces() -> Iterator[bytes]:
        yield header(_BOOKS_KIND)
        index, offset = {}, HEADER_SIZE
        for symbol, state in states:
            index[symbol] = offset, len(state), zlib.crc32(state)
            offset += len(state)
            yield state
        yield with_checksum(msgspec.msgpack.encode(index)) + _INDEX_START.pack(offset)

    write_whole(disk, name, pieces())


def read_books(disk: Disk, files: list[str], symbols: Iterable[str]) -> Iterator[bytes]:
    """Every one of these books must be in the files."""
    unread = set(symbols)
    for name in files:
        try:
            most = disk.size(name)
            for symbol, (offset, size, checksum) in _read_index(disk, name).items():
                if symbol in unread:
                    unread.remove(symbol)
                    state = disk.read(name, offset, min(size, most))
                    if zlib.crc32(state) != checksum:
                        raise Damage(f"{disk.path(name)} is damaged in book {symbol}, after offset {offset}")
                    yield state
        except FileNotFoundError:
            raise Damage(f"{disk.path(name)} is missing") from None
    if unread:
        raise Damage(f"book {min(unread)} is in none of the files of its snapshot: {', '.join(map(disk.path, files))}")


def _read_index(disk: Disk, name: str) -> dict[str, tuple[int, int, int]]:
    check_header(disk, name, _BOOKS_KIND)
    end = disk.size(name) - _INDEX_START.size
    (start,) = _INDEX_START.unpack(disk.read(name, end, _INDEX_START.size))
    index = without_checksum(disk.read(name, start, end - start)) if start < end else None
    if index is None:
        raise Damage(f"{disk.path(name)} is damaged in its index, before offset {end}")
    return decoded(_decode_index, index, disk.path(name))


def read_checked(disk: Disk, position: int) -> Manifest:
    manifest = read_manifest(disk, position)
    for _ in read_books(disk, manifest.files, manifest.groups):
        pass
    return manifest


def newest_whole(disk: Disk) -> tuple[Manifest, list[int]]:
    """The latest snapshot that is undamaged, or else the empty one; and the positions of those passed over."""
    damaged: list[int] = []
    for position in reversed(positions(disk)):
        try:
            return read_checked(disk, position), damaged
        except Damage as damage:
            _log.warning("%s; falling back to the snapshot before it", damage)
            damaged.append(position)
    return Manifest(), damaged


def prune(disk: Disk, latest: Manifest, keep: int) -> int:
    """Delete all but the last `keep` snapshots, and abandoned files. Returns the oldest position still needed."""
    kept = positions(disk)[-keep:]
    older = tuple(f"snapshots/{position:020}" for position in kept if position != latest.position)
    names = disk.names("snapshots")
    # Manifests go first, so that a crash leaves none without its files.
    for name in sorted(names, key=lambda name: not _MANIFEST.fullmatch(name)):
        if name != manifest_name(latest.position) and name not in latest.files and not name.startswith(older):
            disk.remove(name)
    return kept[0] if len(kept) == keep else 0
