"""Turns a REST request into its route's command, and the result into a response."""

from urllib.parse import parse_qsl, unquote

from starlette.types import Receive, Scope

from ...protocol.commands.command import QUERY_OPS
from ...protocol.commands.ignored import ignored_in
from ...protocol.commands.json_text import decode_fields
from ...protocol.refusal import Refusal, excerpt, invalid
from .callers import Callers
from .ignored import ignored_header, unread_parts
from .limits import MAX_BODY_BYTES
from .origins import header
from .replies import Reply, accepted
from .routes import Fields, Route

_CHANGE_NOTHING = QUERY_OPS | {"status", "stats"}


async def run_route(route: Route, callers: Callers, scope: Scope, receive: Receive) -> Reply:
    key = callers.identify(header(scope, b"authorization"))
    is_query = route.method == "GET"
    fields = {} if is_query else _read_object(await _read_body(scope, receive))
    if scope["query_string"]:
        for name, value in _read_query(scope["query_string"]):
            _add(fields, name, value)
    if parameter := route.parameter:
        # From the raw path, since the router ignores repeated slashes, and a symbol may hold them.
        _add(fields, parameter, unquote(scope["raw_path"].decode("latin-1")).lstrip("/").partition("/")[2].rstrip("/"))
    if route.op is not None:
        if "op" in fields:
            raise invalid(f"unknown field 'op' for {route.method} {route.path}; POST /commands takes any op")
        fields["op"] = route.op
    if route.prepare is not None:
        fields = route.prepare(fields)
    is_query = is_query or str(fields.get("op")).lower() in _CHANGE_NOTHING
    result = accepted(await callers.execute(key, fields, None if is_query else header(scope, b"idempotency-key")))
    reply = Reply(result if route.reshape is None else route.reshape(result))
    unread = unread_parts(scope, reads_query=True, reads_body=route.method != "GET") if is_query else []
    reply.headers += ignored_header(ignored_in(result) + unread)
    return reply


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
