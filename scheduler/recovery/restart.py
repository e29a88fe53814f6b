"""Replays the journal after the snapshot, through the same dispatch and shards as live frames."""

from collections.abc import Iterator

from ...storage.digests import DigestCheck
from ...storage.journal import Journal, read_through
from ...storage.segment import Entry
from ...storage.snapshot import Manifest
from ..admission.sessions import Sessions
from ..routing.dispatch import Dispatch
from ..routing.frame import Frame

_WINDOW_FRAMES = 2000
_WINDOW_BYTES = 4 << 20
_FRAMES_A_STEP = 500


class Recovery:
    def __init__(self, journal: Journal, base: Manifest, dispatch: Dispatch, sessions: Sessions) -> None:
        self._journal = journal
        self._dispatch = dispatch
        self._sessions = sessions
        self._check = dispatch.digest_check = DigestCheck(base.position)
        self._entries = self._read(base.position)
        self._is_read = False
        # That of the last entry.
        self.timestamp = base.timestamp
        # The gateway that outlived the last scheduler, the frames that it waits for, and those found so far.
        self.gateway = 0
        self.unanswered: set[int] = set()
        self.found: set[int] = set()

    @property
    def can_step(self) -> bool:
        dispatch = self._dispatch
        has_room = (
            dispatch.has_room() and len(dispatch.frames) < _WINDOW_FRAMES and dispatch.frame_bytes < _WINDOW_BYTES
        )
        return has_room and not self._is_read

    def step(self) -> bool:
        """Replay some entries. True once all have finished."""
        for _ in range(_FRAMES_A_STEP):
            if not self.can_step:
                break
            found = next(self._entries, None)
            if found is None:
                self._is_read = True
            else:
                self._replay(*found)
        if not self._is_read or self._dispatch.frames:
            return False
        self._dispatch.digest_check = None
        for position, digest in self._check.unrecorded():
            self._journal.note_digest(position, digest)
        return True

    def _read(self, after: int) -> Iterator[tuple[int, Entry]]:
        for first, block in read_through(self._journal, after, self._journal.last):
            for position, digest in block.digests:
                self._check.recorded(position, digest)
            yield from enumerate(block.entries, first)

    def _replay(self, position: int, entry: Entry) -> None:
        self.timestamp = entry.timestamp
        if entry.clock_step:
            self._sessions.shift(entry.clock_step)
        batch = entry.batch
        slot = None if batch.envelope is None else self._sessions.use(batch, batch.envelope, entry.timestamp, 0.0)
        if entry.silenced is not None:
            self._sessions.unguard((batch.account, entry.silenced))
        # The gateway cannot say whether it heard of the scheduler's own frames, so it is told again and drops repeats.
        is_awaited = entry.gateway == self.gateway and (entry.frame_id in self.unanswered or entry.frame_id < 0)
        if is_awaited:
            self.found.update(range(entry.frame_id, entry.frame_id + batch.frames))
        frame = Frame(position, entry, slot, True, is_awaited)
        self._dispatch.expect(frame)
        self._dispatch.start(frame)
