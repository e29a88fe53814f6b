"""The messages of the replicated journal. Each names the checksum of the one before it, so a hole is noticed.

They hold the blocks of a local journal, and so share its format version.
"""

import struct
import zlib
from typing import NamedTuple

from ..runtime.errors import Fatal
from ..storage.disk import FORMAT_VERSION, Damage

_HEAD = struct.Struct("<HBQQI")
_CHECKSUM = struct.Struct("<I")
# A mark holds nothing. A block is any number of parts and then an end, and counts only once that is stored.
MARK, PART, END = range(3)


class StreamRecord(NamedTuple):
    kind: int
    # The incarnation of the scheduler that wrote it.
    epoch: int
    # The position of the last entry in a whole block, up to and with this record.
    last: int
    previous: int
    body: bytes = b""

    def encode(self) -> bytes:
        head = _HEAD.pack(FORMAT_VERSION, self.kind, self.epoch, self.last, self.previous)
        return b"".join((head, self.body, _CHECKSUM.pack(zlib.crc32(self.body, zlib.crc32(head)))))


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[-_CHECKSUM.size :], "little")


def decode(data: bytes, where: str) -> StreamRecord:
    if len(data) < _HEAD.size + _CHECKSUM.size or zlib.crc32(data[: -_CHECKSUM.size]) != checksum_of(data):
        raise Damage(f"{where} is damaged: its checksum is wrong")
    version, kind, epoch, last, previous = _HEAD.unpack_from(data)
    if version > FORMAT_VERSION:
        raise Fatal(f"{where} has format {version}, from a later Shardbook; this one reads {FORMAT_VERSION}")
    return StreamRecord(kind, epoch, last, previous, data[_HEAD.size : -_CHECKSUM.size])
