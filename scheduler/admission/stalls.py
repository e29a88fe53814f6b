"""Finds the books whose work has stopped moving, so that frames for them cannot fill the gateway's window."""

from ...protocol.commands.parsed_frame import FOR_BOOKS, FOR_EVERY_BOOK, FOR_HISTORY, ParsedFrame
from ...protocol.packed.section import symbols_in
from ...protocol.refusal import Refusal
from ..routing.router import Router

STALL_MS = 500
# With this many jobs under way, a web endpoint's frame for a stalled book is refused.
MAX_JOBS_IN_A_STALL = 200
# How many repeats of a web endpoint's frame may wait for its first result.
MAX_WAITING_REPEATS = 8
STALLED = Refusal("overloaded", "a book that this needs is not answering; nothing was applied, so send this again")
STILL_UNDER_WAY = Refusal("unanswered", "the first request with this Idempotency-Key still waits for its book")
REPEAT_STALLED = Refusal("overloaded", "the first copy of this frame still waits for its book; send it again later")
# In place of a shard: the work that the router holds back.
_HELD = -1


class Stalls:
    def __init__(self, router: Router) -> None:
        self._router = router
        # For each shard that has work, the oldest, and since when it has been that.
        self._oldest: dict[int, tuple[object, float]] = {}
        self._stalled: set[int] = set()
        # As the gateway has last said.
        self.is_backlog_full = False

    @property
    def is_any(self) -> bool:
        return bool(self._stalled)

    def stuck_seconds(self, shard: int | None, now: float) -> float:
        """For how long the shard has finished none of its work. None stands for the work that is held back."""
        return now - self._oldest.get(_HELD if shard is None else shard, (None, now))[1]

    def tick(self, now: float) -> None:
        router = self._router
        oldest = {shard: sent[0] for shard, sent in router.sent.items() if sent}
        if router.held:
            oldest[_HELD] = router.held[0]
        since = {shard: then for shard, (work, then) in self._oldest.items() if oldest.get(shard) is work}
        self._oldest = {shard: (work, since.get(shard, now)) for shard, work in oldest.items()}
        self._stalled = {shard for shard, then in since.items() if (now - then) * 1000 >= STALL_MS}

    def would_hold(self, batch: ParsedFrame) -> bool:
        return bool(self._stalled) and any(
            part.kind in (FOR_EVERY_BOOK, FOR_HISTORY)
            or (part.kind == FOR_BOOKS and any(map(self._is_stalled, symbols_in(part.data))))
            for part in batch.parts
        )

    def _is_stalled(self, symbol: str) -> bool:
        shard = self._router.shard_for(symbol)
        return (_HELD if shard is None else shard) in self._stalled
