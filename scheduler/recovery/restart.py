"""Replays the journal after the snapshot, through the same dispatch and shards as live frames."""

from collections.abc import Iterator

from ...storage.digests import DigestCheck
from ...storage.journal import Journal, read_through
from ...storage.segment import Entry
from ...storage.snapshot import Manifest, StoredSplit
from ..admission.sessions import Sessions
from ..routing.dispatch import Dispatch
from ..routing.frame import Frame
from ..routing.split_frame import SplitFrame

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
        self._splits, base.splits = base.splits, []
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
        while self._splits:
            self._restore(self._splits.pop(0))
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
        batch, split, slot = entry.batch, None, None
        if entry.step is not None:
            whole = entry.step.whole
            split = self._dispatch.splits[entry.step.first][0] if whole is None else SplitFrame(whole)
            split.skip_to(entry.step.taken)
        if split is not None and split.first:
            slot = split.slot
        elif batch.envelope is not None:
            slot = self._sessions.use(batch, batch.envelope, entry.timestamp, 0.0)
        if entry.silenced is not None:
            self._sessions.unguard((batch.account, entry.silenced))
        for change in entry.account_changes or ():
            self._dispatch.holds.clearinghouse.record(change)
        frame = Frame(position, entry, slot, True, self._find(entry))
        self._dispatch.expect(frame)
        if split is not None:
            self._dispatch.expect_step(frame, split)
        self._dispatch.start(frame)

    def _find(self, entry: Entry) -> bool:
        """Whether the gateway waits for it."""
        # The gateway cannot say whether it heard of the scheduler's own frames, so it is told again and drops repeats.
        is_awaited = entry.gateway == self.gateway and (entry.frame_id in self.unanswered or entry.frame_id < 0)
        if is_awaited and entry.frame_id >= 0:
            self.found.update(range(entry.frame_id, entry.frame_id + entry.batch.frames))
        return is_awaited

    def _restore(self, stored: StoredSplit) -> None:
        batch = stored.entry.batch
        split = SplitFrame(batch)
        split.skip_to(stored.taken)
        split.first, split.outputs = stored.first, stored.outputs
        split.slot = None if batch.envelope is None else self._sessions.reopen(batch, batch.envelope)
        split.is_quiet = not self._find(stored.entry) and split.slot is None
        self._dispatch.splits[split.first] = split, stored.entry
