"""The sending half of a connection."""

import asyncio
import logging
import time

_log = logging.getLogger(__name__)
# With this much unread the client's own messages have to wait, and with the larger amount it is cut off.
PAUSE_BYTES = 16 << 20
MAX_UNREAD_BYTES = 64 << 20


class FixSender:
    def __init__(self, writer: asyncio.StreamWriter, name: str) -> None:
        writer.transport.set_write_buffer_limits(PAUSE_BYTES)
        self.name = name
        self.sent_at = time.monotonic()
        self._writer = writer
        self._uncommitted: list[bytes] = []
        self._uncommitted_bytes = 0
        # As last measured: the client may have read some since.
        self._unread_bytes = 0
        # While a resend is under way, new messages wait here to follow it.
        self._behind: bytearray | None = None

    @property
    def is_closed(self) -> bool:
        return self._writer.is_closing()

    def add(self, message: bytes) -> None:
        self._uncommitted.append(message)
        self._uncommitted_bytes += len(message)
        if self._uncommitted_bytes + self._unread_bytes > MAX_UNREAD_BYTES and not self._keep_bound():
            self.take()

    def take(self) -> bytes:
        messages, self._uncommitted = self._uncommitted, []
        self._uncommitted_bytes = 0
        self.sent_at = time.monotonic()
        return b"".join(messages)

    def write(self, data: bytes) -> None:
        if not self._keep_bound():
            return
        self._unread_bytes += len(data)
        if self._behind is None:
            self._writer.write(data)
        else:
            self._behind += data

    def begin_resend(self) -> None:
        self._behind = bytearray()

    async def resend(self, data: bytes) -> None:
        if self._writer.is_closing():
            raise ConnectionResetError
        self._writer.write(data)
        await self.drain()

    def end_resend(self) -> None:
        behind, self._behind = self._behind, None
        self.write(bytes(behind or b""))

    async def drain(self) -> None:
        await self._writer.drain()

    def abort(self) -> None:
        self._writer.transport.abort()

    def _keep_bound(self) -> bool:
        """Cut off a client that is too far behind. Returns whether the connection is still open."""
        if not self.is_closed:
            self._unread_bytes = self._writer.transport.get_write_buffer_size() + len(self._behind or b"")
            if self._unread_bytes + self._uncommitted_bytes > MAX_UNREAD_BYTES:
                _log.warning("%s is cut off: it has left over %d bytes unread", self.name, MAX_UNREAD_BYTES)
                self.abort()
        return not self.is_closed
