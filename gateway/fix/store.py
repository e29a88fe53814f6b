"""A FIX session's log on disk: a run of files, each of which starts with the whole state. It blocks."""

import re
import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import msgspec

from ...storage.disk import (
    HEADER_SIZE,
    Damage,
    Disk,
    check_header,
    decoded,
    header,
    read_small,
    with_checksum,
    without_checksum,
    write_small,
    write_whole,
)
from .records import Sent, SessionRecord

FOLDER = "fix"
# A new file starts once the changes outweigh both this and the state that the file began with.
FILE_BYTES = 16 << 20
# The files before the last two are kept, for resends, as far as they fit into this.
KEPT_BYTES = 256 << 20

_KIND = b"shardbookfix"
# The CompID in hexadecimal, the file's number, and the MsgSeqNum of its first message.
_NAME = re.compile(rf"{FOLDER}/((?:[0-9a-f]{{2}})+)-([0-9]{{12}})-([0-9]+)\.log")
# Apart from the files, so that their loss shows: each CompID's note of the number of its newest one.
_NOTE_KIND = b"fixsession"
_NOTE = re.compile(r"state/fix-((?:[0-9a-f]{2})+)")
# No UTF-8 text holds this mark, so a client cannot make part of a record look like the start of one.
_MARK = b"\xffREC"
_FRAME = struct.Struct("<4sI")


class _Messages(msgspec.Struct):
    sent: list[Sent] = []


_encode = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(SessionRecord).decode
_decode_messages = msgspec.msgpack.Decoder(_Messages).decode


class Segment(NamedTuple):
    number: int
    first_seq: int
    name: str


class SessionLog(Protocol):
    """Where a session is kept: in segments, each of which starts with the whole state. What returns is durable."""

    segments: list[Segment]

    @property
    def is_full(self) -> bool: ...
    def recover(self) -> list[SessionRecord]: ...
    def append(self, record: bytes) -> None: ...
    def begin(self, state: bytes, first_seq: int) -> None: ...
    def covering(self, first: int, last: int) -> list[Segment]: ...
    def sent(self, segment: Segment, first: int, last: int) -> list[Sent]: ...


class SessionLogs(Protocol):
    """Where all the sessions are kept."""

    # The CompIDs that have been stored at some time, whether or not they still are.
    noted: set[str]

    def stored(self) -> dict[str, SessionLog]: ...
    def new(self, comp_id: str) -> SessionLog: ...


class SessionFiles:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        for name in disk.names(FOLDER):
            if name.endswith(".draft"):
                disk.remove(name)
        self._newest = noted_sessions(disk)
        self.noted = set(self._newest)

    def stored(self) -> dict[str, SessionLog]:
        return {comp_id: self._open(comp_id, segments) for comp_id, segments in stored_sessions(self._disk).items()}

    def new(self, comp_id: str) -> SessionLog:
        return self._open(comp_id, [])

    def _open(self, comp_id: str, segments: list[Segment]) -> SessionLog:
        return FixStore(self._disk, comp_id, segments, self._newest.get(comp_id, 0))


def stored_sessions(disk: Disk) -> dict[str, list[Segment]]:
    """Each CompID's files, oldest first."""
    found: dict[str, list[Segment]] = {}
    for name in disk.names(FOLDER):
        if form := _NAME.fullmatch(name):
            found.setdefault(_comp_id(form[1]), []).append(Segment(int(form[2]), int(form[3]), name))
    return found


def noted_sessions(disk: Disk) -> dict[str, int]:
    """The number of each CompID's newest file, whether or not that is still there."""
    return {
        _comp_id(form[1]): int.from_bytes(read_small(disk, name, _NOTE_KIND), "little")
        for name in disk.names("state")
        if (form := _NOTE.fullmatch(name))
    }


def _comp_id(hexadecimal: str) -> str:
    return bytes.fromhex(hexadecimal).decode("latin-1")


def pack(record: SessionRecord) -> bytes:
    body = with_checksum(_encode(record))
    return _FRAME.pack(_MARK, len(body)) + body


def unpack(data: bytes, where: str) -> list[SessionRecord]:
    """Packed records, end to end."""
    return [decoded(_decode_record, body, where) for body in _bodies(data, where)]


def sent_in(data: bytes, where: str, first: int, last: int) -> list[Sent]:
    records = (decoded(_decode_messages, body, where) for body in _bodies(data, where))
    return [sent for record in records for sent in record.sent if first <= sent.seq <= last]


def segments_covering(segments: list[Segment], first: int, last: int) -> list[Segment]:
    """Those that may hold messages with these numbers, or any between."""
    ends = [*(segment.first_seq for segment in segments[1:]), first + 1]
    return [segment for segment, end in zip(segments, ends, strict=True) if first < end and segment.first_seq <= last]


def count_kept(segments: Sequence[Segment], sizes: Sequence[int]) -> int:
    """How many of the latest are inside the resend window, and from since the numbers were reset."""
    kept = total = 0
    for segment, size in zip(reversed(segments), reversed(sizes), strict=True):
        total += size
        if kept >= 2 and total > KEPT_BYTES:
            break
        kept += 1
        if segment.first_seq == 1:
            break
    return kept


class FixStore:
    def __init__(self, disk: Disk, comp_id: str, segments: list[Segment], noted: int = 0) -> None:
        self._disk = disk
        hexadecimal = comp_id.encode("latin-1").hex()
        self._prefix, self._note = f"{FOLDER}/{hexadecimal}", f"state/fix-{hexadecimal}"
        self.segments = segments
        self._noted = noted
        self._bytes_left = 0
        # Of the last file.
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._bytes_left <= 0

    def recover(self) -> list[SessionRecord]:
        """The records of the last file. A torn one at its end, of which nobody was told, is cut off."""
        if not self.segments:
            return []
        self.check_none_missing()
        name = self.segments[-1].name
        found = list(self._read(name))
        file = self._disk.open(name)
        try:
            file.truncate(found[-1][1])
            # What a killed process wrote may be only in memory, and is about to be acted on.
            file.sync()
        finally:
            file.close()
        self._size = found[-1][1]
        self._bytes_left = max(FILE_BYTES, found[0][1]) - (self._size - found[0][1])
        if self._disk.read(name, 0, HEADER_SIZE) != header(_KIND):
            self._bytes_left = 0  # A file of an earlier format is not added to.
        self._note_newest()
        self._trim()
        return [decoded(_decode_record, body, self._disk.path(name)) for body, _ in found]

    def append(self, record: bytes) -> None:
        name = self.segments[-1].name
        # Opening would make a file that has been moved away anew, and the record would be all that it held.
        if self._disk.size(name) != self._size:
            raise Damage(f"{self._disk.path(name)} has been changed by another program")
        file = self._disk.open(name)
        try:
            file.append(record)
            file.sync()
        finally:
            file.close()
        self._size += len(record)
        self._bytes_left -= len(record)

    def begin(self, state: bytes, first_seq: int) -> None:
        number = self._noted + 1
        name = f"{self._prefix}-{number:012}-{first_seq}.log"
        write_whole(self._disk, name, (header(_KIND), state))
        self.segments = [*self.segments, Segment(number, first_seq, name)]
        self._size = HEADER_SIZE + len(state)
        self._bytes_left = max(FILE_BYTES, len(state))
        self._note_newest()
        self._trim()

    def covering(self, first: int, last: int) -> list[Segment]:
        return segments_covering(self.segments, first, last)

    def sent(self, segment: Segment, first: int, last: int) -> list[Sent]:
        try:
            return sent_in(self.contents(segment), self._disk.path(segment.name), first, last)
        except FileNotFoundError:
            if segment in self.segments:
                raise Damage(f"{self._disk.path(segment.name)} is missing") from None
            return []  # It has just left the resend window.

    def contents(self, segment: Segment) -> bytes:
        """Its whole records, end to end."""
        end = max(end for _, end in self._read(segment.name))
        return self._disk.read(segment.name, HEADER_SIZE, end - HEADER_SIZE)

    def check_none_missing(self) -> None:
        """With an older file for its last, a session would use numbers and send orders a second time."""
        numbers = [segment.number for segment in self.segments]
        for number, following in pairwise([*numbers, self._noted + 1]):
            if number + 1 < following:
                files = self._disk.path(self._prefix)
                raise Damage(f"{files}-{following - 1:012}-*.log is missing; restore it, or delete {files}-*.log")

    def _note_newest(self) -> None:
        if self._noted != self.segments[-1].number:
            self._noted = self.segments[-1].number
            write_small(self._disk, self._note, _NOTE_KIND, self._noted.to_bytes(8, "little"))

    def _trim(self) -> None:
        segments = self.segments
        kept = count_kept(segments, [self._disk.size(segment.name) for segment in segments])
        self.segments = segments[-kept:]
        for segment in segments[:-kept]:
            self._disk.remove(segment.name)

    def _read(self, name: str) -> Iterator[tuple[bytes, int]]:
        """Each record's body, and where it ends."""
        check_header(self._disk, name, _KIND)
        is_last = name == self.segments[-1].name
        data = self._disk.read(name, 0, self._disk.size(name))
        offset = HEADER_SIZE
        while (record := _record_at(data, offset)) is not None:
            yield record
            offset = record[1]
        # Each record is synced before the next is written, and a file's first before the file has its name.
        if offset == HEADER_SIZE or (offset < len(data) and (not is_last or _has_record_after(data, offset))):
            raise Damage(f"{self._disk.path(name)} is damaged at offset {offset}: a record's checksum is wrong")


def _bodies(data: bytes, where: str) -> Iterator[bytes]:
    offset = 0
    while offset < len(data):
        if (record := _record_at(data, offset)) is None:
            raise Damage(f"{where} is damaged at offset {offset}: a record's checksum is wrong")
        body, offset = record
        yield body


def _record_at(data: bytes, offset: int) -> tuple[bytes, int] | None:
    start = offset + _FRAME.size
    if len(data) < start:
        return None
    mark, size = _FRAME.unpack_from(data, offset)
    body = without_checksum(data[start : start + size]) if mark == _MARK and start + size <= len(data) else None
    return None if body is None else (body, start + size)


def _has_record_after(data: bytes, offset: int) -> bool:
    while (offset := data.find(_MARK, offset + 1)) >= 0:
        if _record_at(data, offset) is not None:
            return True
    return False
