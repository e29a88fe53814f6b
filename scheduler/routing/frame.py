"""A journaled frame on its way through the shards."""

from typing import Any

import msgspec

from ...storage.jobs import session_owner
from ...storage.segment import Entry
from ..admission.sessions import Slot

# When a timed stage began, and how many frames it stands for.
Stamp = tuple[float, int]


class Frame:
    __slots__ = (
        *("position", "entry", "slot", "is_told", "is_quiet", "owner", "outputs", "parts", "waiting", "digest"),
        *("awaits_moves", "jobs", "size", "query_bytes", "stamp"),
    )

    def __init__(self, position: int, entry: Entry, slot: Slot | None, *, is_told: bool = True) -> None:
        self.position = position
        self.entry = entry
        self.slot = slot
        # False in the replay of a frame whose reply and feeds have already gone out.
        self.is_told = is_told
        # Then only its session can still want its results.
        self.is_quiet = not is_told and slot is None
        self.owner = session_owner(entry)
        self.outputs = [b""] * len(entry.batch.sections)
        # For each section that went to many books: its op, the members that its result starts with, and each book's.
        self.parts: dict[int, tuple[str, dict[str, Any], dict[str, bytes]]] = {}
        self.waiting = 0
        self.digest = 0
        self.awaits_moves = False
        self.jobs = self.size = self.query_bytes = 0
        self.stamp: Stamp | None = None


class Work(msgspec.Struct, gc=False):
    """One section of a frame, for one book."""

    frame: Frame
    index: int
    # The book that runs it, then any others that it may change.
    symbols: tuple[str, ...]
    data: bytes
    as_json: bool
    may_regroup: bool = False
