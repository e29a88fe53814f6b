"""uvicorn's WebSocket connection, with bounds on the frames that never reach the application."""

import asyncio
import logging
from typing import Any

from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

from .limits import MAX_UNREAD_PONGS


class WebSocketProtocol(WebSocketsSansIOProtocol):
    _unread_pongs = 0

    async def send(self, message: Any) -> None:
        await self.writable.wait()
        # uvicorn closes by itself on a bad frame or a missed pong, and would then raise RuntimeError.
        if self.close_sent:
            raise ClientDisconnected
        await super().send(message)

    def handle_ping(self) -> None:
        self._unread_pongs = 0 if self.writable.is_set() else self._unread_pongs + 1
        if self._unread_pongs > MAX_UNREAD_PONGS:
            self.transport.abort()
        else:
            super().handle_ping()

    def handle_cont(self, event: Frame) -> None:
        # An empty fragment would be kept, and count for nothing towards the message's size.
        if event.data or event.fin:
            super().handle_cont(event)


def is_our_fault(record: logging.LogRecord) -> bool:
    """uvicorn logs a traceback for a client's text that is not UTF-8, and for a client that a stop must disconnect."""
    error = record.exc_info[1] if record.exc_info else None
    is_bad_text = isinstance(error, UnicodeDecodeError) and "client" in record.msg
    return not is_bad_text and not isinstance(error, asyncio.CancelledError)
