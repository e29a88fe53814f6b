"""Follows the cluster's journal without writing to it, and so on any node."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..storage.disk import Damage, Disk
from ..storage.segment import Block
from .disk import ObjectDisk
from .journal import blocks_and_cuts, cuts_in, find_cut, stream_messages
from .nats_connection import NatsConnection
from .requests import state_of
from .streams import Names


class StreamJournalReader:
    def __init__(self, connection: NatsConnection, spool: Path) -> None:
        self._connection = connection
        self._stream = Names(connection.settings).journal
        self.disk: Disk = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), spool)

    def cuts(self) -> list[int]:
        return cuts_in(self._connection)

    def follow(self, after: int) -> Iterator[Block | None]:
        cut = find_cut(self._connection, after)
        for _, block in blocks_and_cuts(self._stream, after, cut, self._messages((cut.seq or 0) + 1)):
            yield block

    def _messages(self, seq: int) -> Iterator[tuple[int, str, bytes]]:
        while True:
            last = self._connection.call(lambda js: state_of(js, self._stream)).last_seq
            if last < seq:
                raise Damage(f"stream {self._stream} ends at message {last}, before an entry that was safe")
            yield from stream_messages(self._connection, self._stream, seq, last)
            seq = last + 1
