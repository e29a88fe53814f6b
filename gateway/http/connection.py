"""uvicorn's HTTP connection, with bounds on a request's arrival, and with fewer system calls."""

import asyncio
import time
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ...protocol.refusal import Refusal
from .limits import MAX_HEAD_BYTES
from .replies import Reply

_LONG_HEAD = Refusal("too_large", f"the request's line and headers are larger than {MAX_HEAD_BYTES} bytes")
_LONG_HEAD_REPLY = Reply(_LONG_HEAD._as_json(), 400).as_last_bytes()


class _Gathering:
    """A transport that sends all that one turn of the loop wrote at once.

    uvicorn writes a response's head and body apart, and each WebSocket message, and the writes cost more than the rest.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._pieces: list[bytes] = []
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._pieces:
            self._call_soon(self._flush)
        self._pieces.append(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces and not self.is_closing():
            self._transport.write(b"".join(pieces))


class _Parser(httptools.HttpRequestParser):
    # What followed the head of a request for an upgrade.
    rest = b""

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self.rest = data[upgrade.args[0] :]
            raise


class Connection(HttpToolsProtocol):
    """uvicorn bounds neither the size of a request's head nor the time that a request may take to arrive.

    It also drops the body of a request that offers another protocol, as Java's client and `curl --http2` do.
    """

    awaited_since: float | None = None
    # Since a head, a piece of a body or a request last ended. The parser holds these, trailers too.
    _held_bytes = 0
    # The head of a request whose offer is declined, without that, to be parsed again.
    _plain_head: bytes | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _Gathering(transport)))
        self.awaited_since = time.monotonic()
        self._renew_parser()

    def data_received(self, data: bytes) -> None:
        if self.awaited_since is None:
            self.awaited_since = time.monotonic()
        while data and not self.transport.is_closing() and self in self.connections:
            room = MAX_HEAD_BYTES - self._held_bytes
            if not room:
                self.transport.write(_LONG_HEAD_REPLY)
                self.transport.close()
                return
            piece, data = data[:room], data[room:]
            self._held_bytes += len(piece)
            super().data_received(piece)
            if self._plain_head is not None:
                data, self._plain_head = self._plain_head + cast(_Parser, self.parser).rest + data, None
                self._renew_parser()

    def on_headers_complete(self) -> None:
        self._held_bytes = 0
        offers = [value.lower() for name, value in self.headers if name == b"upgrade"]
        if offers and offers[-1] != b"websocket" and self.parser.should_upgrade():
            line = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
            headers = (b"%b:%b" % header for header in self.headers if header[0] != b"upgrade")
            self._plain_head = b"\r\n".join((line, *headers, b"\r\n"))
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._held_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self._plain_head is None:
            self._held_bytes, self.awaited_since = 0, None
            super().on_message_complete()

    def _renew_parser(self) -> None:
        self.parser = _Parser(self)
        # As uvicorn does: a request that says `Connection: close` is answered whatever follows it.
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
