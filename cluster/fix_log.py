"""One FIX session's log in the cluster: a subject of its own, on which each message must follow the last.

A process claims the subject with a mark before it reads it. An earlier one then finds its place taken, and stops for
good. The session sends nothing to its client before the write has returned, so a deposed leader can tell nobody.
"""

from collections.abc import Iterator
from functools import partial

import msgspec
from nats.js import JetStreamContext

from ..gateway.fix import store
from ..gateway.fix.records import Sent, SessionRecord
from ..gateway.fix.store import Segment
from ..storage.disk import Damage, decoded
from . import records
from .nats_connection import NatsConnection
from .records import END, MARK, PART, StreamRecord
from .requests import find, follow
from .streams import PIECE_BYTES

MAX_SEGMENTS = 2000
# A new leader reads the last segment a message at a time. So it holds this many commits, or one for each
# `_BYTES_PER_COMMIT` of its state if that is more.
_COMMITS = 256
_BYTES_PER_COMMIT = 1 << 10


class FixFenced(Exception):
    def __init__(self) -> None:
        super().__init__("a later leader has taken over the FIX sessions")


class _Extent(msgspec.Struct, array_like=True):
    """Where a segment is in the stream."""

    first_seq: int
    # Its messages are the subject's from this one on.
    start: int
    size: int


class _Commit(msgspec.Struct, array_like=True):
    data: bytes
    # In the first of a segment: the segments that are kept, this one last.
    extents: list[_Extent] | None = None


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Commit).decode


class ReplicatedFixLog:
    """In its stream records, `last` is where the newest whole segment starts, or 0 while there is none. It blocks."""

    def __init__(self, connection: NatsConnection, stream: str, comp_id: str, epoch: int) -> None:
        self._connection = connection
        self._stream = stream
        self._subject = f"{stream}.{comp_id.encode('latin-1').hex()}"
        self._where = f"subject {self._subject} of stream {stream}"
        self._epoch = epoch
        self.segments: list[Segment] = []
        self._extents: list[_Extent] = []
        # Of the subject's last message.
        self._seq = self._checksum = self._start = 0
        self._bytes_left = self._commits_left = 0

    @property
    def exists(self) -> bool:
        """Known once the subject has been looked at or claimed."""
        return self._start > 0

    @property
    def is_full(self) -> bool:
        return self._bytes_left <= 0 or self._commits_left <= 0

    async def look(self, js: JetStreamContext) -> int:
        """Find the end of the log. Returns the epoch of its last writer."""
        if (newest := await find(js, self._stream, self._subject)) is None:
            return 0
        record = records.decode(newest.data or b"", f"message {newest.seq} of stream {self._stream}")
        self._seq, self._checksum, self._start = newest.seq or 0, records.checksum_of(newest.data or b""), record.last
        return record.epoch

    async def claim(self, js: JetStreamContext) -> None:
        is_claimed = False
        while not is_claimed:  # Each miss is a message that an earlier writer got in first.
            if await self.look(js) > self._epoch:
                raise FixFenced
            is_claimed = await self._publish(MARK, self._start, b"", js)

    def recover(self) -> list[SessionRecord]:
        first, *later = commits = list(self._read(self._start, self._seq + 1))
        self._begin_with(first.extents or [], len(first.data))
        for commit in later:
            self._count(len(commit.data))
        return store.unpack(b"".join(commit.data for commit in commits), self._where)

    def append(self, record: bytes) -> None:
        self._write(_Commit(record), self._start)
        self._count(len(record))

    def begin(self, state: bytes, first_seq: int, *, is_latest: bool = True) -> None:
        """While older segments are copied in ahead of the latest, the session does not exist."""
        extents = [*self._extents[1 - MAX_SEGMENTS :], _Extent(first_seq, self._seq + 1, len(state))]
        kept = extents[-store.count_kept(self._segments_of(extents), [extent.size for extent in extents]) :]
        self._write(_Commit(state, kept), kept[-1].start if is_latest else 0)
        has_dropped = len(kept) <= len(self._extents)
        self._begin_with(kept, len(state))
        if has_dropped:
            self._connection.call(lambda js: js.purge_stream(self._stream, seq=kept[0].start, subject=self._subject))

    def covering(self, first: int, last: int) -> list[Segment]:
        return store.segments_covering(self.segments, first, last)

    def sent(self, segment: Segment, first: int, last: int) -> list[Sent]:
        try:
            return store.sent_in(self.contents(segment), self._where, first, last)
        except Damage:
            if segment in self.segments:
                raise
            return []  # It has just left the resend window.

    def contents(self, segment: Segment) -> bytes:
        """Its packed records, end to end."""
        end = self._seq + 1
        end = next((later.number for later in self.segments if later.number > segment.number), end)
        return b"".join(commit.data for commit in self._read(segment.number, end))

    def _segments_of(self, extents: list[_Extent]) -> list[Segment]:
        return [Segment(extent.start, extent.first_seq, self._subject) for extent in extents]

    def _begin_with(self, extents: list[_Extent], state_bytes: int) -> None:
        self._extents, self.segments = extents, self._segments_of(extents)
        self._bytes_left = max(store.FILE_BYTES, state_bytes)
        self._commits_left = max(_COMMITS, state_bytes // _BYTES_PER_COMMIT)

    def _count(self, size: int) -> None:
        self._extents[-1].size += size
        self._bytes_left -= size
        self._commits_left -= 1

    def _write(self, commit: _Commit, start: int) -> None:
        body = _encode(commit)
        for at in range(0, len(body), PIECE_BYTES):
            kind, last = (END, start) if at + PIECE_BYTES >= len(body) else (PART, self._start)
            if not self._connection.call(partial(self._publish, kind, last, body[at : at + PIECE_BYTES])):
                raise FixFenced

    async def _publish(self, kind: int, last: int, body: bytes, js: JetStreamContext) -> bool:
        data = StreamRecord(kind, self._epoch, last, self._checksum, body).encode()
        if (seq := await follow(js, self._stream, self._subject, self._seq, data)) is not None:
            self._seq, self._checksum, self._start = seq, records.checksum_of(data), last
        return seq is not None

    def _read(self, start: int, end: int) -> Iterator[_Commit]:
        """The commits of a segment. `end` is one past a message of the subject."""
        damage = Damage(f"{self._where} has lost a message from {start} on; restore the stream from a backup")
        parts: list[bytes] = []
        checksum, has_state = None, False
        while start < end:
            message = self._connection.call(partial(find, stream=self._stream, subject=self._subject, seq=start))
            if message is None or (start := (message.seq or 0) + 1) > end:
                raise damage
            record = records.decode(message.data or b"", f"message {message.seq} of stream {self._stream}")
            if checksum not in (None, record.previous):
                raise damage
            checksum = records.checksum_of(message.data or b"")
            # Parts before a mark are from a writer that died before their end, so nobody was told of them.
            parts = [] if record.kind == MARK else [*parts, record.body]
            if record.kind == END:
                commit, parts = decoded(_decode, b"".join(parts), self._where), []
                if not has_state and not commit.extents:
                    raise damage
                has_state = True
                yield commit
        if not has_state:
            raise damage
