"""uvicorn's HTTP connection, with bounds on a request's arrival, and a direct way for the usual request."""

import asyncio
import time
from typing import Any, cast

import httptools
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from ...protocol.refusal import Refusal
from .direct import DirectRequest, DirectRoutes
from .limits import MAX_HEAD_BYTES
from .replies import CLOSE, Reply
from .transport import BatchingTransport

_LONG_HEAD = Refusal("too_large", f"the request's line and headers are larger than {MAX_HEAD_BYTES} bytes")
_LONG_HEAD_REPLY = Reply(_LONG_HEAD._as_json(), 400).as_last_bytes()
# The parser makes a request of all that it is given, so it is given little at a time.
_PIECE_BYTES = 4096


class _Parser(httptools.HttpRequestParser):
    # What followed the head of a request for an upgrade.
    rest = b""

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self.rest = data[upgrade.args[0] :]
            raise


class HttpProtocol(HttpToolsProtocol):
    """uvicorn bounds neither a request's head, nor the time that it takes, nor how many are sent ahead of their turn.

    It also drops the body of a request that offers another protocol, as Java's client and `curl --http2` do.
    """

    direct_routes: DirectRoutes | None = None
    awaited_since: float | None = None
    # After a direct request, the port's sweep closes an idle connection, which spares a timer for each.
    idle_since: float | None = None
    # The direct request whose body is arriving.
    _direct: DirectRequest | None = None
    # What has arrived behind a request that waits for its turn.
    _unparsed = b""
    # Since a head, a piece of a body or a request last ended. The parser holds these, trailers too.
    _held_bytes = 0
    # The head of a request whose offer is declined, without that, to be parsed again.
    _plain_head: bytes | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._wrapped = BatchingTransport(transport)
        super().connection_made(cast(asyncio.Transport, self._wrapped))
        self.awaited_since = time.monotonic()
        self._renew_parser()

    def data_received(self, data: bytes) -> None:
        data, self.idle_since = self._unparsed + data, None
        while data and not self.pipeline and not self.transport.is_closing() and self in self.connections:
            if self.awaited_since is None:
                self.awaited_since = time.monotonic()
            room = min(MAX_HEAD_BYTES - self._held_bytes, _PIECE_BYTES)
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
        self._unparsed = data if self.pipeline else b""
        self._wrapped.hold(bool(self._unparsed))

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._unparsed:
            self.data_received(b"")

    def on_headers_complete(self) -> None:
        self._held_bytes = 0
        if self._begin_direct():
            return
        offers = [value.lower() for name, value in self.headers if name == b"upgrade"]
        if offers and offers[-1] != b"websocket" and self.parser.should_upgrade():
            line = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
            headers = (b"%b:%b" % header for header in self.headers if header[0] != b"upgrade")
            self._plain_head = b"\r\n".join((line, *headers, b"\r\n"))
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._held_bytes = 0
        if self._direct is None:
            super().on_body(body)
        else:
            self._direct.body += body

    def on_message_complete(self) -> None:
        if self._plain_head is None:
            self._held_bytes, self.awaited_since = 0, None
            request, self._direct = self._direct, None
            if request is None:
                super().on_message_complete()
            else:
                request.start()

    def _begin_direct(self) -> bool:
        parser, scope = self.parser, cast(Scope, self.scope)
        if (
            self.direct_routes is None
            or not (self.cycle is None or self.cycle.response_complete)
            or self.flow.write_paused
            or parser.get_http_version() != "1.1"
            or not parser.should_keep_alive()
            or (handler := self.direct_routes.handler_for(parser.get_method(), self.url, scope)) is None
        ):
            return False
        self._direct = DirectRequest(handler, scope, self._respond)
        self.cycle = cast(RequestResponseCycle, self._direct)
        return True

    def _respond(self, request: DirectRequest, reply: Reply) -> None:
        request.response_complete = True
        headers = self.server_state.default_headers
        self._wrapped.write_now(reply.as_bytes(headers if request.keep_alive else [*headers, CLOSE]))
        if not request.keep_alive:
            self.transport.close()
        elif self.pipeline:
            self.on_response_complete()
        else:
            self.idle_since = time.monotonic()

    def _renew_parser(self) -> None:
        self.parser = _Parser(self)
        # As uvicorn does: a request that says `Connection: close` is answered whatever follows it.
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
