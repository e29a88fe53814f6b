"""Turns a REST request into its route's command, and the result into a response."""

import asyncio
from urllib.parse import parse_qsl, unquote

from starlette.types import Receive, Scope

from ...client.batch import READ_ONLY_OPS
from ...protocol.commands.ignored import ignored_in
from ...protocol.commands.json_text import decode_fields
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.roles import MARKET_DATA_OPS
from ..auth.keys import Key
from .batches import read_batch
from .callers import Callers, answer, refusal_of
from .ignored import ignored_header, unread_parts
from .limits import MAX_BODY_BYTES
from .origins import header
from .replies import Reply, accepted
from .routes import Fields, Route


class RouteHandler:
    def __init__(self, route: Route, callers: Callers) -> None:
        self._route = route
        self.callers = callers
        self.is_market_data = route.op in MARKET_DATA_OPS

    async def __call__(self, scope: Scope, receive: Receive) -> Reply:
        key = self.callers.identify(header(scope, b"authorization"), self.is_market_data)
        result, unread = self.submit(
            key, scope, b"" if self._route.method == "GET" else await _read_body(scope, receive)
        )
        await answer(result)
        return self.reply(result, unread)

    def submit(self, key: Key | None, scope: Scope, body: bytes) -> tuple[asyncio.Future[bytes], list[str]]:
        """Send the request's command. Returns its result to come, and the request's parts that had no effect."""
        route = self._route
        is_get = route.method == "GET"
        fields = {} if is_get else _read_object(body)
        if scope["query_string"]:
            for name, value in _read_query(scope["query_string"]):
                _add(fields, name, value)
        if parameter := route.parameter:
            # From the raw path, since the router ignores repeated slashes, and a symbol may hold them.
            path = unquote(scope["raw_path"].decode("latin-1"))
            _add(fields, parameter, path.lstrip("/").partition("/")[2].rstrip("/"))
        if route.op is not None:
            if "op" in fields:
                raise invalid(f"unknown field 'op' for {route.method} {route.path}; POST /commands takes any op")
            fields["op"] = route.op
        if route.prepare is not None:
            fields = route.prepare(fields)
        if str(fields.get("op")).lower() in READ_ONLY_OPS:
            return self.callers.submit(key, fields), unread_parts(scope, reads_query=True, reads_body=not is_get)
        return self.callers.submit(key, fields, header(scope, b"idempotency-key")), []

    def reply(self, done: asyncio.Future[bytes], unread: list[str]) -> Reply:
        result, reshape = _accepted_result(done), self._route.reshape
        reply = Reply(result if reshape is None else reshape(result))
        reply.headers += ignored_header(ignored_in(result) + unread)
        return reply


class BatchHandler(RouteHandler):
    def submit(self, key: Key | None, scope: Scope, body: bytes) -> tuple[asyncio.Future[bytes], list[str]]:
        commands = read_batch(_read_object(body) | dict(_read_query(scope["query_string"])))
        return self.callers.submit_batch(key, commands, header(scope, b"idempotency-key")), []

    def reply(self, done: asyncio.Future[bytes], unread: list[str]) -> Reply:
        return Reply(_accepted_result(done))


def _accepted_result(done: asyncio.Future[bytes]) -> bytes:
    if (failure := done.exception()) is not None:
        raise refusal_of(failure)
    return accepted(done.result())


def _read_query(query: bytes) -> list[tuple[str, str]]:
    try:
        return parse_qsl(query.decode("latin-1"), keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise invalid("the query string has an escape that is not UTF-8") from None


async def _read_body(scope: Scope, receive: Receive) -> bytes:
    # The parser has checked that it is a number, but lets it start with any number of zeros.
    if int((header(scope, b"content-length") or "").strip().lstrip("0") or 0) > MAX_BODY_BYTES:
        raise _too_large()
    body = b""
    while True:
        event = await receive()
        if event["type"] != "http.request":
            raise invalid("the connection closed before the body ended")
        piece: bytes = event["body"]
        body += piece
        if len(body) > MAX_BODY_BYTES:
            raise _too_large()
        if not event["more_body"]:
            return body


def _too_large() -> Refusal:
    return Refusal("too_large", f"the body is larger than {MAX_BODY_BYTES} bytes")


def _read_object(body: bytes) -> Fields:
    fields = decode_fields(body.removeprefix(b"\xef\xbb\xbf")) if body else {}
    if isinstance(fields, Refusal):
        raise fields
    if not isinstance(fields, dict):
        raise invalid(f"the body must be a JSON object, not {excerpt(fields)}")
    return fields


def _add(fields: Fields, name: str, value: str) -> None:
    if fields.setdefault(name, value) != value:
        raise invalid(f"{excerpt(name)} is given twice, with different values")
