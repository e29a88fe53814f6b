"""Wraps a connection's transport for uvicorn, to batch writes and pause reads."""

import asyncio
from typing import Any


class BatchingTransport:
    """Sends all that one turn of the loop wrote at once, and can keep the socket unread whatever uvicorn asks.

    uvicorn writes a response's head and body apart, and each WebSocket message, and the writes cost more than the rest.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._pieces: list[bytes] = []
        self._is_paused = self._is_held = False
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def pause_reading(self) -> None:
        self._is_paused = True
        self._transport.pause_reading()

    def resume_reading(self) -> None:
        self._is_paused = False
        if not self._is_held:
            self._transport.resume_reading()

    def hold(self, is_held: bool) -> None:
        if is_held != self._is_held and not self.is_closing():
            self._is_held = is_held
            if is_held:
                self._transport.pause_reading()
            elif not self._is_paused:
                self._transport.resume_reading()

    def write(self, data: bytes) -> None:
        if not self._pieces:
            self._call_soon(self._flush)
        self._pieces.append(data)

    def write_now(self, data: bytes) -> None:
        self._pieces.append(data)
        self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces and not self.is_closing():
            self._transport.write(b"".join(pieces))
