"""Which senders have commands under way that may free funds, and which wait for those.

A sender is a connection, or a session across its connections.
"""

from collections import deque
from collections.abc import Iterable

from ...protocol.commands.parsed_frame import ParsedFrame
from ...runtime.messages import Parsed
from ..routing.split_frame import SplitFrame

SenderKey = int | tuple[bytes, str]


def keys_of(stream: int, batch: ParsedFrame | None) -> tuple[SenderKey, ...]:
    if batch is None or batch.envelope is None:
        return (stream,)
    return stream, (batch.account, batch.envelope.scoped_name)


class WaitingFrame:
    """One that has commands still to take, and its sender's later frames. `parsed` is None if a recovery found it."""

    def __init__(self, split: SplitFrame, parsed: Parsed | None, gateway: int, frame_id: int) -> None:
        self.split, self.parsed, self.gateway, self.frame_id = split, parsed, gateway, frame_id
        self.stream = -1 if parsed is None else parsed.stream
        self.keys = keys_of(self.stream, split.batch)
        # Whether the engine's own commands in it changed something, and whether they move books.
        self.changes = self.moves = False
        self.later: deque[Parsed] = deque()
        self.claimed: list[SenderKey] = []


class Senders:
    def __init__(self) -> None:
        self._under_way: dict[SenderKey, int] = {}
        self.by_key: dict[SenderKey, WaitingFrame] = {}
        # In the order of their turns.
        self.waiting: dict[WaitingFrame, None] = {}
        # How many of them a recovery found. Their connections are not known, so every new frame waits for them.
        self.recovered = 0

    def begin(self, keys: Iterable[SenderKey]) -> None:
        for key in keys:
            self._under_way[key] = self._under_way.get(key, 0) + 1

    def finish(self, keys: Iterable[SenderKey]) -> None:
        for key in keys:
            if left := self._under_way.pop(key) - 1:
                self._under_way[key] = left

    def is_behind(self, keys: Iterable[SenderKey]) -> bool:
        return not self._under_way.keys().isdisjoint(keys)

    def has_followers(self) -> bool:
        """Whether any frame is queued behind one that waits."""
        return any(frame.later for frame in self.waiting)

    def find(self, parsed: Parsed) -> WaitingFrame | None:
        """The frame that this one must follow."""
        return next((self.by_key[key] for key in keys_of(parsed.stream, parsed.batch) if key in self.by_key), None)

    def wait(self, frame: WaitingFrame) -> None:
        self.waiting[frame] = None
        self.recovered += frame.parsed is None
        self._claim(frame, frame.keys)

    def follow(self, frame: WaitingFrame, later: Iterable[Parsed]) -> None:
        for parsed in later:
            frame.later.append(parsed)
            self._claim(frame, keys_of(parsed.stream, parsed.batch))

    def hand_over(self, done: WaitingFrame, frame: WaitingFrame) -> None:
        """What followed one frame now follows the other."""
        if frame.later or len(done.claimed) > len(frame.keys):
            self.follow(frame, done.later)
        else:
            # All are from one sender, as is usual, and need not be visited again for each frame that waits.
            frame.later = done.later
            self._claim(frame, done.claimed)

    def send_back(self, frame: WaitingFrame) -> None:
        """It has had a turn."""
        self.waiting[frame] = self.waiting.pop(frame)

    def leave(self, frame: WaitingFrame) -> None:
        del self.waiting[frame]
        self.recovered -= frame.parsed is None
        for key in frame.claimed:
            del self.by_key[key]

    def meet_gateway(self) -> None:
        """Nobody waits any more for what is not in the journal."""
        for frame in list(self.waiting):
            frame.later.clear()
            if not frame.split.first:
                self.leave(frame)

    def _claim(self, frame: WaitingFrame, keys: Iterable[SenderKey]) -> None:
        for key in keys:
            if key not in self.by_key:
                self.by_key[key] = frame
                frame.claimed.append(key)
