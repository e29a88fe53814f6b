"""The journal in a JetStream stream. An entry is safe once a majority of the servers has it."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial

import msgspec
from nats.js import JetStreamContext
from nats.js.api import RawStreamMsg

from ..runtime.loop import OnFinished, Task
from ..storage.disk import Damage, decoded
from ..storage.segment import Block, Entry
from . import records
from .nats_connection import NatsConnection
from .records import END, MARK
from .replicas import from_any_copy
from .requests import find, state_of
from .streams import PIECE_BYTES, Names
from .writer import Writer, cut_subject

# How many messages are asked for at once follows their size, between these bounds.
_READ_MESSAGES = (8, 128)
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Block).decode


class StreamJournal:
    """Opening it fences the earlier writers. One block holds all that was appended while the last was on its way."""

    def __init__(
        self,
        connection: NatsConnection,
        background: Callable[[Task, OnFinished], None],
        epoch: int,
        start: int = 0,
        at_least: int = 0,
    ) -> None:
        self._connection = connection
        self._background = background
        self._stream = Names(connection.settings).journal
        self.path = f"stream {self._stream}"
        self._writer = Writer(connection, epoch)
        connection.call(partial(self._writer.claim, start=start, at_least=at_least))
        self.last = self.safe = self._writer.last
        self.bytes_written = 0
        # Asked before the entries up to a cut are deleted. If it says no, they stay until the next time.
        self.may_drop: Callable[[int], bool] = lambda through: True
        self._block = Block([], [])
        # The block on its way, the position of its last entry, and its size.
        self._flight: tuple[Future[None], int, int] | None = None

    def append(self, entry: Entry) -> int:
        self._block.entries.append(entry)
        self.last += 1
        return self.last

    def note_digest(self, position: int, digest: int) -> None:
        self._block.digests.append((position, digest))

    def commit(self, *, is_idle: bool, before_waiting: Task | None = None) -> None:
        if self._flight is None and self._block.entries:
            future = self._send()
            self._background(future.result, lambda _: self._land(future))

    def settle(self) -> None:
        if self._flight is not None:
            self._land(self._flight[0])
        if self._block.entries or self._block.digests:
            self._land(self._send())

    def cut(self) -> None:
        self.settle()
        self._connection.wait(self._connection.start(self._writer.write_cut()))

    def confirm(self) -> None:
        """Raise `Fenced` unless this is still the writer. Any thread may ask."""
        self._connection.wait(self._connection.start(self._writer.confirm()))

    def read(self, after: int) -> Iterator[tuple[int, Block]]:
        return read_stream(self._connection, after, self._writer.seq)

    def drop(self, through: int) -> None:
        cut = self._connection.call(lambda js: find(js, self._stream, cut_subject(self._stream, through)))
        if cut is not None and self.may_drop(through):
            self.confirm()
            self._connection.call(lambda js: js.purge_stream(self._stream, seq=cut.seq))

    def is_in_place(self) -> bool:
        """Each write names the message before it, and so fails if that has gone."""
        return True

    def _send(self) -> Future[None]:
        body, self._block = _encode(self._block), Block([], [])
        future = self._connection.start(self._writer.write_block(body, self.last))
        self._flight = future, self.last, len(body)
        return future

    def _land(self, future: Future[None]) -> None:
        if self._flight is not None and self._flight[0] is future:
            self._connection.wait(future)
            _, self.safe, size = self._flight
            self.bytes_written += size
            self._flight = None


def read_stream(connection: NatsConnection, after: int, through_seq: int) -> Iterator[tuple[int, Block]]:
    """The blocks after a cut, each with the position of its first entry."""
    stream, cut = Names(connection.settings).journal, find_cut(connection, after)
    messages = stream_messages(connection, stream, (cut.seq or 0) + 1, through_seq)
    for first, block in blocks_and_cuts(stream, after, cut, messages):
        if block is not None:
            yield first, block


def cuts_in(connection: NatsConnection) -> list[int]:
    """The positions of the cuts that the stream still has, in order."""
    stream = Names(connection.settings).journal
    state = connection.call(lambda js: state_of(js, stream, f"{stream}.cut.*"))
    return sorted(int(subject.rpartition(".")[2]) for subject in state.subjects or ())


def find_cut(connection: NatsConnection, after: int) -> RawStreamMsg:
    stream = Names(connection.settings).journal
    cut = connection.call(lambda js: find(js, stream, cut_subject(stream, after)))
    if cut is None:
        raise Damage(f"stream {stream} no longer has the entries after {after}; restore it from a backup")
    return cut


def blocks_and_cuts(
    stream: str, after: int, cut: RawStreamMsg, messages: Iterator[tuple[int, str, bytes]]
) -> Iterator[tuple[int, Block | None]]:
    """From the messages that follow a cut. A later cut is None."""
    last, checksum = after, records.checksum_of(cut.data or b"")
    parts: list[bytes] = []
    for seq, subject, data in messages:
        where = f"message {seq} of stream {stream}"
        record = records.decode(data, where)
        if record.previous != checksum:
            raise Damage(f"{where} does not follow the one before it; restore the stream from a backup")
        checksum = records.checksum_of(data)
        if record.kind == MARK:
            parts.clear()  # Their writer died before the block's end, so nobody was told of it.
            if subject == cut_subject(stream, last):
                yield last + 1, None
        else:
            parts.append(record.body)
        if record.kind == END:
            block = decoded(_decode, b"".join(parts), where)
            parts.clear()
            yield last + 1, block
            last = record.last


def stream_messages(
    connection: NatsConnection, stream: str, seq: int, through_seq: int
) -> Iterator[tuple[int, str, bytes]]:
    """Each with its sequence and its subject."""
    fewest, most = _READ_MESSAGES
    count = fewest

    async def fetch(js: JetStreamContext) -> list[RawStreamMsg | None]:
        # Too much at once is late, or gets a slow reader cut off, however often it is asked. So a retry asks for one.
        nonlocal count
        asked, count = count, 1
        seqs = range(seq, min(seq + asked, through_seq + 1))
        messages = await asyncio.gather(*(find(js, stream, None, each) for each in seqs))
        size = sum(len(message.data or b"") for message in messages if message is not None)
        count = min(2 * asked, most if size < 2 * PIECE_BYTES else fewest)
        return messages

    while seq <= through_seq:
        for found in connection.call(fetch):
            message = found or connection.call(partial(_from_another_server, stream=stream, seq=seq))
            yield seq, message.subject or "", message.data or b""
            seq += 1


async def _from_another_server(js: JetStreamContext, stream: str, seq: int) -> RawStreamMsg:
    async def read() -> RawStreamMsg:
        if (message := await find(js, stream, None, seq)) is None:
            raise Damage(f"message {seq} of stream {stream} is missing")
        return message

    if seq < (await state_of(js, stream)).first_seq:
        raise Damage(f"message {seq} of stream {stream} was deleted while it was being read")
    return await from_any_copy(js, stream, read)
