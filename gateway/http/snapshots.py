"""Puts a snapshot ahead of a channel's events, so that a subscriber need not join the two itself."""

from collections.abc import Sequence

import msgspec

from .limits import MAX_UNSENT_BYTES
from .outbox import Outbox


class _Numbered(msgspec.Struct, gc=False):
    seq: int


class _Message(msgspec.Struct, gc=False):
    data: _Numbered


_decode_message = msgspec.json.Decoder(_Message).decode


class SnapshotGate:
    """Holds one subscriber's events of one book until its snapshot is sent, and drops those that the snapshot has."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._held: list[str] = []
        self._held_size = 0
        self.seq: int | None = None

    def add(self, messages: Sequence[str], size: int) -> bool:
        """True once the events have passed the snapshot, and the gate is of no more use."""
        if self.seq is None:
            self._held += messages
            self._held_size += size
            if self._held_size > MAX_UNSENT_BYTES:
                self._held.clear()
                self._outbox.end_as_too_slow()
            return False
        if later := [message for message in messages if _decode_message(message).data.seq > self.seq]:
            self._outbox.add(later, size)
        return bool(later)

    def release(self, snapshot: bytes | None) -> bool:
        """With no snapshot, every event goes on. Returns as `add` does."""
        self.seq = -1 if snapshot is None else _decode_message(snapshot).data.seq
        if snapshot is not None:
            self._outbox.add_own(snapshot)
        held, self._held = self._held, []
        return self.add(held, self._held_size) or snapshot is None
