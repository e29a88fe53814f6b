"""Appends to the journal's stream, for as long as no later scheduler has.

JetStream checks a publish's position, not its sender. That fences a writer only because it has one publish in flight,
and stops for good once another's record has taken its place.
"""

import asyncio
from functools import partial

from nats.js import JetStreamContext

from ..storage.disk import Damage
from . import records
from .nats_connection import NatsConnection, Unsettled
from .records import END, MARK, PART, StreamRecord
from .replicas import from_any_copy
from .requests import after, find, publish_if, state_of
from .streams import PIECE_BYTES, Names
from .term import IMPORTING


class Fenced(Exception):
    def __init__(self) -> None:
        super().__init__("a later scheduler has taken over the journal")


def cut_subject(stream: str, position: int) -> str:
    return f"{stream}.cut.{position}"


class Writer:
    """Its coroutines run on the connection."""

    def __init__(self, connection: NatsConnection, epoch: int) -> None:
        self._connection = connection
        self._stream = Names(connection.settings).journal
        self._epoch = epoch
        self._lock = asyncio.Lock()
        self._is_fenced = False
        # Of the last record stored.
        self.seq = self.last = self._checksum = 0

    async def claim(self, js: JetStreamContext, start: int, at_least: int = 0) -> None:
        """Fence every earlier writer with a record of this epoch.

        An empty journal begins after `start`. Any other is known to have `at_least` this many entries.
        """
        seq = None
        while seq is None:  # Each miss is a record that an earlier writer got in first.
            last_seq, newest = await from_any_copy(js, self._stream, partial(self._newest, js, at_least))
            if newest is None:
                subject, mark = cut_subject(self._stream, start), StreamRecord(MARK, self._epoch, start, 0)
            elif newest.epoch > self._epoch:
                raise Fenced
            else:
                subject, mark = f"{self._stream}.epoch", newest._replace(epoch=self._epoch)
            seq = await publish_if(js, subject, mark.encode(), after(last_seq))
        self.seq, self.last, self._checksum = seq, mark.last, records.checksum_of(mark.encode())

    async def _newest(self, js: JetStreamContext, at_least: int) -> tuple[int, StreamRecord | None]:
        """The stream's last sequence, and a mark that would follow it in the epoch of its last record."""
        state = await state_of(js, self._stream)
        newest = await find(js, self._stream, f"{self._stream}.>")
        if newest is None:
            if (state.last_seq or at_least) and self._epoch != IMPORTING:
                raise Damage(f"stream {self._stream} has been emptied")
            return state.last_seq, None
        data, seq = newest.data or b"", newest.seq or 0
        record = records.decode(data, f"message {seq} of stream {self._stream}")
        if seq < state.last_seq:
            raise Damage(f"message {state.last_seq} of stream {self._stream} is missing")
        if record.last < at_least:
            raise Damage(f"stream {self._stream} had {at_least} entries, and ends at {record.last}")
        return seq, StreamRecord(MARK, record.epoch, record.last, records.checksum_of(data))

    async def write_block(self, body: bytes, last: int) -> None:
        async with self._lock:
            for start in range(0, len(body), PIECE_BYTES):
                end = start + PIECE_BYTES
                kind, position = (END, last) if end >= len(body) else (PART, self.last)
                await self._write(f"{self._stream}.block", kind, position, body[start:end])

    async def write_cut(self) -> None:
        async with self._lock:
            await self._write(cut_subject(self._stream, self.last), MARK, self.last)

    async def confirm(self) -> None:
        """Returns only if this was still the journal's writer when it was called."""
        async with self._lock:
            await self._write(f"{self._stream}.epoch", MARK, self.last)

    async def _write(self, subject: str, kind: int, last: int, body: bytes = b"") -> None:
        if self._is_fenced:
            raise Fenced
        data = StreamRecord(kind, self._epoch, last, self._checksum, body).encode()
        await self._connection.persist(partial(self._publish, subject, data))
        self.last, self._checksum = last, records.checksum_of(data)
        self.seq += 1

    async def _publish(self, subject: str, data: bytes, js: JetStreamContext) -> None:
        if await publish_if(js, subject, data, after(self.seq)) is not None:
            return
        # What took the place may be this very record, from a try whose answer was lost.
        newest = await find(js, self._stream, f"{self._stream}.>")
        if newest is None or (newest.seq or 0) <= self.seq:
            raise Unsettled(f"stream {self._stream} does not take message {self.seq + 1}")
        if newest.data != data:
            self._is_fenced = True
            raise Fenced
