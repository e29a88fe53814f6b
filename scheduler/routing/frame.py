"""An admitted frame on its way through the shards."""

from typing import Any

from ...protocol.commands.command import Command
from ...protocol.packed.section import pick_sections
from ...storage.jobs import session_owner
from ...storage.segment import Entry
from ..admission.sessions import Slot
from .split_frame import SplitFrame
from .table import BookRoute

# When a timed stage began, and how many frames it stands for.
Stamp = tuple[float, int]


class Frame:
    """One that holds only queries may not be in the journal. Its `position` is then that of the entry before it."""

    def __init__(
        self, position: int, entry: Entry, slot: Slot | None, is_journaled: bool = True, is_told: bool = True
    ) -> None:
        self.position = position
        self.entry = entry
        self.slot = slot
        self.is_journaled = is_journaled
        # False in the replay of a frame whose reply and feeds have already gone out.
        self.is_told = is_told
        # Then only its session can still want its results.
        self.is_quiet = not is_told and slot is None
        self.owner = b"" if slot is None else session_owner(entry)
        # For each part: its work, if it is for named books; and its results, whole or for each of its sections.
        self.works: list[Work | None] = []
        self.outputs: list[Any] = []
        # For each part that goes to many books: its command, the members that end its result, and each book's result.
        self.wide: dict[int, tuple[Command, dict[str, Any], dict[str, bytes]]] | None = None
        # The books that its queries have crashed, and how.
        self.crashed: dict[str, str] | None = None
        self.is_started = self.is_scattered = self.awaits_moves = False
        self.waiting = self.digest = self.jobs = self.size = self.query_bytes = 0
        self.stamp: Stamp | None = None
        # For a frame that concerns funds: what each section of each part has reserved, its sender if it may free any,
        # and the frame of which it is a step.
        self.reserved: list[list[Any]] | None = None
        self.sender: tuple[Any, ...] | None = None
        self.split: SplitFrame | None = None


class Work:
    """A part of a frame, or those of its sections that go the same way."""

    def __init__(
        self, frame: Frame, index: int, data: bytes, books: list[BookRoute], as_json: bool, is_query: bool
    ) -> None:
        self.frame = frame
        self.index = index
        self.data = data
        # The book of each section.
        self.books = books
        self.as_json = as_json
        self.is_query = is_query
        # Where its sections are in the part, unless it is all of that.
        self.places: list[int] | None = None
        # For a part of one section: further books that it may change, and whether it may give its book a group.
        self.others: list[BookRoute] | None = None
        self.may_regroup = False
        # For a query that its shard puts to every book there: the books that are asked apart.
        self.all_but: list[str] | None = None

    def piece(self, places: list[int]) -> "Work":
        """The same work, for just these of its sections."""
        books = [self.books[place] for place in places]
        piece = Work(self.frame, self.index, pick_sections(self.data, places), books, self.as_json, self.is_query)
        piece.places = places if self.places is None else [self.places[place] for place in places]
        return piece

    def every_book(self) -> list[BookRoute]:
        return self.books if self.others is None else self.books + self.others
