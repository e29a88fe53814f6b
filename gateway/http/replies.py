"""Results and refusals as HTTP responses."""

from http import HTTPStatus

import msgspec
from starlette.types import Receive, Scope, Send

from ...protocol.refusal import Refusal
from ...runtime.clock import ENGINE_TIME

JSON = "application/json"
# Any other code says that the order breaks a rule of its instrument or of a validator.
OTHER_STATUS = 422
CODES_BY_STATUS = {
    400: ("invalid",),
    401: ("unauthorized",),
    403: ("forbidden", "suspended"),
    404: ("unknown_order", "unknown_symbol", "not_found"),
    405: ("method_not_allowed",),
    409: (
        "book_not_empty",
        "duplicate_order",
        "duplicate_transfer",
        "insufficient_funds",
        "insufficient_liquidity",
        "no_last_trade",
        "phase",
        "position_limit",
        "price_band",
        "reduce_only",
        "sequence_conflict",
        "would_cross",
        "would_trigger",
    ),
    413: ("too_large",),
    429: ("rate_limited",),
    503: ("out_of_service", "overloaded", "unanswered", "unhealthy"),
}
_STATUSES = {code: status for status, codes in CODES_BY_STATUS.items() for code in codes}

Headers = list[tuple[bytes, bytes]]
CLOSE = b"connection", b"close"
_STATUS_LINES = {int(status): b"HTTP/1.1 %d %b\r\n" % (status, status.phrase.encode()) for status in HTTPStatus}
_ADVICE: dict[int, Headers] = {
    401: [(b"www-authenticate", b"Bearer")],
    429: [(b"retry-after", b"1")],
    503: [(b"retry-after", b"1")],
}


class _Refused(msgspec.Struct):
    code: str
    message: str


_decode_refused = msgspec.json.Decoder(_Refused).decode


class Reply:
    """A whole response, as an ASGI application."""

    __slots__ = ("body", "headers", "status")

    def __init__(self, body: bytes, status: int = 200, content_type: str = JSON) -> None:
        self.body = body
        self.status = status
        self.headers: Headers = [
            (b"content-type", content_type.encode()),
            (b"content-length", b"%d" % len(body)),
            (b"cache-control", b"no-store"),
            (b"x-content-type-options", b"nosniff"),
        ]

    def as_bytes(self, more: Headers) -> bytes:
        head = b"\r\n".join(map(b": ".join, self.headers + more))
        return b"%b%b\r\n\r\n%b" % (_STATUS_LINES[self.status], head, self.body)

    def as_last_bytes(self) -> bytes:
        """For a connection that the server does not get to answer, and that then closes."""
        return self.as_bytes([CLOSE])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        kind = "http.response" if scope["type"] == "http" else "websocket.http.response"
        await send({"type": f"{kind}.start", "status": self.status, "headers": self.headers})
        await send({"type": f"{kind}.body", "body": self.body})


def refused(refusal: Refusal) -> Reply:
    reply = Reply(refusal._as_json(), _STATUSES.get(refusal.code, OTHER_STATUS))
    reply.headers += _ADVICE.get(reply.status, ())
    return reply


def accepted(result: bytes) -> bytes:
    """The result, or else its refusal is raised."""
    if result.startswith(b'{"ok":false'):
        fields = _decode_refused(result)
        raise Refusal(fields.code, fields.message)
    return result


def server_time() -> bytes:
    return b'{"ok":true,"timestamp":%d}' % ENGINE_TIME.timestamp()


def extended(result: bytes, **members: object) -> bytes:
    return b"%b,%b" % (result[:-1], msgspec.json.encode(members)[1:])
