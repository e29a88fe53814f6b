"""The ASGI applications: everything on the HTTP port, and the WebSocket alone on a port of its own."""

from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from itertools import chain

import msgspec
from starlette.types import Receive, Scope

from . import metrics, openapi
from .batches import BATCH
from .callers import Callers, answer
from .cors import with_cors
from .health import Health
from .ignored import ignored_header, unread_parts
from .origins import OriginCheck, allowed_origins, header
from .replies import JSON, Reply, accepted, server_time
from .rest import BatchHandler, RouteHandler
from .router import Handler, Methods, PathRouter
from .routes import ROUTES
from .settings import WebSettings
from .websockets import WebSockets

_PAGES = {"dashboard.html": "/", "docs.html": "/docs"}
_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
# No script but our own runs, and no other page can put the order form in a frame (clickjacking).
_POLICY = b"content-security-policy", b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


def http_app(callers: Callers, sockets: WebSockets, health: Health, settings: WebSettings) -> OriginCheck:
    async def check_health(scope: Scope, receive: Receive) -> Reply:
        return Reply(await health.check())

    without_fields: dict[str, Handler] = {
        "/account": partial(_account, callers),
        "/metrics": partial(_metrics, callers),
        "/health": check_health,
        "/time": _time,
        "/ping": _time,
        "/openapi.json": _fixed(msgspec.json.encode(openapi.document()), JSON),
        **dict(_static_files()),
    }
    paths: dict[str, Methods] = {path: {"GET": partial(_take_no_fields, each)} for path, each in without_fields.items()}
    for route in chain(*ROUTES.values()):
        handler = BatchHandler if route.op == BATCH else RouteHandler
        paths.setdefault(route.path, {})[route.method] = handler(route, callers)
    return _with_origin_rules(PathRouter(paths, ["/ws"], sockets.serve), callers, settings)


def websocket_app(callers: Callers, sockets: WebSockets, settings: WebSettings) -> OriginCheck:
    return _with_origin_rules(PathRouter({}, ["/", "/ws"], sockets.serve), callers, settings)


def _with_origin_rules(router: PathRouter, callers: Callers, settings: WebSettings) -> OriginCheck:
    return OriginCheck(with_cors(router, allowed_origins(settings)), callers.keys, settings)


async def _take_no_fields(handler: Handler, scope: Scope, receive: Receive) -> Reply:
    reply = await handler(scope, receive)
    reply.headers += ignored_header(unread_parts(scope))
    return reply


def _fixed(body: bytes, content_type: str) -> Handler:
    async def handle(scope: Scope, receive: Receive) -> Reply:
        reply = Reply(body, content_type=content_type)
        reply.headers.append(_POLICY)
        return reply

    return handle


def _static_files() -> Iterator[tuple[str, Handler]]:
    for file in (files(__package__) / "static").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            yield _PAGES.get(file.name, f"/static/{file.name}"), _fixed(file.read_bytes(), content_type)


async def _time(scope: Scope, receive: Receive) -> Reply:
    return Reply(server_time())


async def _account(callers: Callers, scope: Scope, receive: Receive) -> Reply:
    key = callers.identify(header(scope, b"authorization"))
    account, role, key_id = ("default", "operator", None) if key is None else (key.account, key.role, key.id)
    return Reply(msgspec.json.encode({"ok": True, "account": account, "role": role, "key_id": key_id}))


async def _metrics(callers: Callers, scope: Scope, receive: Receive) -> Reply:
    key = callers.identify(header(scope, b"authorization"))
    stats = accepted(await answer(callers.submit(key, {"op": "stats", "limit": metrics.MAX_SYMBOLS})))
    status = accepted(await answer(callers.submit(key, {"op": "status"})))
    text = metrics.render(msgspec.json.decode(status), msgspec.json.decode(stats))
    return Reply(text, content_type=metrics.CONTENT_TYPE)
