"""The journal's files, and how to read them. docs/durability.md describes the layout."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator

import msgspec

from ..funds.clearinghouse import AccountChange
from ..protocol.commands.parsed_frame import ParsedFrame
from ..protocol.rules import FIRST_RULES
from .disk import (
    HEADER_SIZE,
    Damage,
    Disk,
    check_header,
    decoded,
    header,
    read_small,
    relabel,
    with_checksum,
    without_checksum,
    write_small,
)

_KIND = b"journal"
_NEWEST, _NEWEST_KIND = "state/newest-journal", b"newest"
_SALT = struct.Struct("<I")
FIRST_BLOCK = HEADER_SIZE + 2 * _SALT.size
_MARK = b"\xf5SB\x0a"
# The mark, the body's size and checksum, the position of its first entry, and how much of the file had been synced.
_BLOCK = struct.Struct("<4sIIQQ")
_BLOCK_HEAD_SIZE = _BLOCK.size + 4
_NAME = re.compile(r"journal/(\d{20})\.log")
_CHUNK = 1 << 20


class FrameStep(msgspec.Struct, array_like=True, gc=False):
    """Marks an entry that holds only some of a frame's commands, since a later one had to wait for their results."""

    # The position of the frame's first step. That one has zero here, and the whole frame.
    first: int
    whole: ParsedFrame | None
    # How many commands the steps so far have taken, and which of the whole's sections each of this one's is from.
    taken: int
    places: list[int]


class Entry(msgspec.Struct, array_like=True, gc=False):
    """One frame of commands, with all that its outcome depends on. Add fields at the end, with defaults."""

    timestamp: int
    batch: ParsedFrame
    # Who waits for the reply: a gateway's incarnation, and its number for the frame. -1 is the scheduler itself.
    gateway: int = 0
    frame_id: int = -1
    # The session whose orders this entry cancels because it fell silent.
    silenced: str | None = None
    # The version of the matching rules that it runs under, in every replay too.
    rules: int = FIRST_RULES
    # How far an operator set the engine's time forward with this entry, or if negative back, in microseconds.
    clock_step: int = 0
    # The engine's setting `listed_only` at the time.
    is_listed_only: bool = False
    account_changes: list[AccountChange] | None = None
    step: FrameStep | None = None


class Block(msgspec.Struct, array_like=True, gc=False):
    """One write."""

    entries: list[Entry]
    # Positions of earlier entries, each with the digest of its outcome.
    digests: list[tuple[int, int]]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Block).decode


def segment_name(first: int) -> str:
    return f"journal/{first:020}.log"


def segment_starts(disk: Disk) -> list[int]:
    return [int(found[1]) for name in disk.names("journal") if (found := _NAME.fullmatch(name))]


def newest_segment(disk: Disk) -> int | None:
    """Where the newest file is known to start. Nothing else would show that the last of several had gone."""
    if _NEWEST not in disk.names("state"):
        return None
    return decoded(msgspec.msgpack.Decoder(int).decode, read_small(disk, _NEWEST, _NEWEST_KIND), disk.path(_NEWEST))


def note_newest_segment(disk: Disk, first: int) -> None:
    write_small(disk, _NEWEST, _NEWEST_KIND, _encode(first))


def require_segments(disk: Disk, snapshots: Iterable[int]) -> None:
    """Each snapshot started a file. Without it or the newest, what followed is gone, and a start would hide that."""
    # Read first, since a running engine notes a file only once it is there.
    newest = newest_segment(disk)
    starts = segment_starts(disk)
    for first in (*(position + 1 for position in snapshots), newest):
        if first is not None and first not in starts:
            raise missing_segment(disk, first)


def segment_head(salt: int) -> bytes:
    """The salt enters each block's checksum, so that a sender cannot plant what looks like a block."""
    return header(_KIND) + with_checksum(_SALT.pack(salt))


def relabel_segment(disk: Disk, first: int) -> None:
    relabel(disk, segment_name(first), _KIND)


def encode_block(block: Block, first: int, synced: int, salt: int) -> bytes:
    body = _encode(block)
    return with_checksum(_BLOCK.pack(_MARK, len(body), zlib.crc32(body), first, synced), salt) + body


class SegmentReader:
    """Iterates over a file's blocks, and stops at its end or at the first one that is not whole."""

    def __init__(self, disk: Disk, first: int) -> None:
        self._disk = disk
        self.name = segment_name(first)
        self.size = disk.size(self.name)
        self.offset = FIRST_BLOCK
        self.next_position = first
        self._chunk = b""
        self._chunk_offset = 0
        check_header(disk, self.name, _KIND)
        salt = without_checksum(disk.read(self.name, HEADER_SIZE, FIRST_BLOCK - HEADER_SIZE))
        if salt is None or len(salt) != _SALT.size:
            raise self.damage(HEADER_SIZE)
        self.salt: int = _SALT.unpack(salt)[0]

    def bodies(self) -> Iterator[tuple[int, bytes]]:
        """Each block's first position and checked body, without decoding it."""
        while (head := self._head_at(self.offset)) is not None:
            size, checksum, first, _ = head
            body = self._read(self.offset + _BLOCK_HEAD_SIZE, size)
            if len(body) != size or zlib.crc32(body) != checksum:
                return
            yield first, body
            self.offset += _BLOCK_HEAD_SIZE + size

    def __iter__(self) -> Iterator[tuple[int, Block]]:
        for first, body in self.bodies():
            if first != self.next_position:
                raise self.damage(self.offset)
            block = self.decode(body)
            self.next_position += len(block.entries)
            yield first, block

    def decode(self, body: bytes) -> Block:
        return decoded(_decode, body, f"{self._disk.path(self.name)} at offset {self.offset}")

    def check_end(self, *, is_last: bool) -> None:
        """What follows the last whole block may be a torn write, but only if it was never synced."""
        if self.offset < self.size and (not is_last or self._was_synced(self.offset)):
            raise self.damage(self.offset)

    def damage(self, offset: int) -> Damage:
        return Damage(f"{self._disk.path(self.name)} is damaged at offset {offset}; restore it from a backup")

    def _was_synced(self, offset: int) -> bool:
        for start in range(offset, self.size, _CHUNK):
            chunk = self._disk.read(self.name, start, _CHUNK + len(_MARK))
            for mark in re.finditer(re.escape(_MARK), chunk):
                head = self._head_at(start + mark.start())
                if head is not None and head[3] > offset:
                    return True
        return False

    def _head_at(self, offset: int) -> tuple[int, int, int, int] | None:
        head = without_checksum(self._read(offset, _BLOCK_HEAD_SIZE), self.salt)
        if head is None or len(head) != _BLOCK.size:
            return None
        return _BLOCK.unpack(head)[1:]

    def _read(self, offset: int, size: int) -> bytes:
        start = offset - self._chunk_offset
        if start < 0 or start + size > len(self._chunk):
            self._chunk = self._disk.read(self.name, offset, max(0, min(max(size, _CHUNK), self.size - offset)))
            self._chunk_offset, start = offset, 0
        return self._chunk[start : start + size]


def missing_segment(disk: Disk, first: int) -> Damage:
    return Damage(f"{disk.path(segment_name(first))} is missing; put it back, or restore it from a backup")


def read_blocks(disk: Disk, after: int) -> Iterator[tuple[int, Block]]:
    """Every whole block from the file that starts after this position on. A snapshot always starts a new file."""
    starts = [start for start in segment_starts(disk) if start > after]
    expected = after + 1
    for start in starts:
        if start != expected:
            raise missing_segment(disk, expected)
        reader = SegmentReader(disk, start)
        yield from reader
        reader.check_end(is_last=start == starts[-1])
        expected = reader.next_position
