"""Follows a journal that another process writes."""

from collections.abc import Iterator
from typing import Protocol

from .disk import Disk
from .segment import FIRST_BLOCK, Block, SegmentReader, segment_starts


class JournalReader(Protocol):
    # Where the snapshots and the outages are.
    disk: Disk

    def cuts(self) -> list[int]:
        """The positions after which reading can start, in order."""

    def follow(self, after: int) -> Iterator[Block | None]:
        """The blocks after a cut, and None for each later cut. Ask for more only if another entry is safe."""


class FileJournalReader:
    def __init__(self, disk: Disk) -> None:
        self.disk = disk

    def cuts(self) -> list[int]:
        return [start - 1 for start in segment_starts(self.disk)]

    def follow(self, after: int) -> Iterator[Block | None]:
        first = position = after + 1
        offset = FIRST_BLOCK
        while True:
            # A new reader sees how far the file has grown, and has kept nothing of a write that was then torn.
            reader = SegmentReader(self.disk, first)
            reader.offset, reader.next_position = offset, position
            for _, block in reader:
                yield block
            if reader.offset > offset:
                offset, position = reader.offset, reader.next_position
            elif position > first and position in segment_starts(self.disk):
                first, offset = position, FIRST_BLOCK
                yield None
            else:
                raise reader.damage(offset)
