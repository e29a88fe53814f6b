"""The Litestar applications: everything on the HTTP port, and the WebSocket alone on a port of its own."""

import logging
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from importlib.resources import files
from itertools import chain, starmap
from typing import Any

import msgspec
from litestar import HttpMethod, Litestar, Request, Response, WebSocket
from litestar.config.cors import CORSConfig
from litestar.exceptions import HTTPException
from litestar.handlers import ASGIRouteHandler, HTTPRouteHandler, WebsocketRouteHandler
from litestar.types import ASGIApp, Receive, Scope, Send

from ...protocol.refusal import Refusal, excerpt
from . import metrics, openapi
from .callers import Callers
from .health import Health
from .ignored import HEADER, ignored_header, unread_parts
from .origins import OriginCheck, allowed_origins, header
from .replies import JSON, Reply, accepted, refused
from .rest import run_route
from .routes import ROUTES
from .settings import WebSettings
from .websockets import WebSockets

Answer = Callable[[Scope, Receive], Awaitable[Reply]]

_log = logging.getLogger(__name__)
_PAGES = {"dashboard.html": "/", "docs.html": "/docs"}
_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
# No script but our own runs, and no other page can frame the ticket to steal a click.
_POLICY = b"content-security-policy", b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


def http_app(callers: Callers, sockets: WebSockets, health: Health, settings: WebSettings) -> ASGIApp:
    async def check_health(scope: Scope, receive: Receive) -> Reply:
        return Reply(await health.check())

    without_fields: dict[str, Answer] = {
        "/account": partial(_account, callers),
        "/metrics": partial(_metrics, callers),
        "/health": check_health,
        "/openapi.json": _fixed(msgspec.json.encode(openapi.document()), JSON),
        **dict(_static_files()),
    }
    paths: dict[str, dict[str, Answer]] = {
        path: {"GET": partial(_take_no_fields, answer)} for path, answer in without_fields.items()
    }
    for route in chain(*ROUTES.values()):
        paths.setdefault(route.path.replace("}", ":path}"), {})[route.method] = partial(run_route, route, callers)
    return _app([*starmap(_handler, paths.items()), _socket_handler(["/ws"], sockets)], callers, settings)


def websocket_app(callers: Callers, sockets: WebSockets, settings: WebSettings) -> ASGIApp:
    return _app([_socket_handler(["/", "/ws"], sockets)], callers, settings)


def _app(handlers: list[Any], callers: Callers, settings: WebSettings) -> ASGIApp:
    origins = allowed_origins(settings)
    app = Litestar(
        handlers,
        cors_config=CORSConfig(allow_origins=origins, expose_headers=["Retry-After", HEADER]) if origins else None,
        exception_handlers={HTTPException: _misdirected},
        after_exception=[_log_fault],
        logging_config=None,
        openapi_config=None,
    )
    return OriginCheck(app, callers.keys, settings)


def _handler(path: str, answers: dict[str, Answer]) -> ASGIRouteHandler | HTTPRouteHandler:
    if "GET" in answers:
        answers["HEAD"] = answers["GET"]
    allowed = ", ".join(answers)

    async def handle(scope: Scope, receive: Receive, send: Send) -> None:
        if (answer := answers.get(str(scope.get("method")))) is None:
            reply = refused(Refusal("method_not_allowed", f"{excerpt(scope['path'])} takes only {allowed}"))
            reply.headers.append((b"allow", allowed.encode()))
        else:
            try:
                reply = await answer(scope, receive)
            except Refusal as refusal:
                reply = refused(refusal)
        await reply(scope, receive, send)

    async def delegate() -> ASGIApp:
        return handle

    # A bare ASGI handler costs less, but Litestar cannot route to one whose path has a parameter.
    if "{" in path:
        return HTTPRouteHandler(path, http_method=[HttpMethod(method) for method in answers], status_code=200)(delegate)
    return ASGIRouteHandler(path, copy_scope=False)(handle)


def _socket_handler(paths: list[str], sockets: WebSockets) -> WebsocketRouteHandler:
    async def handle(socket: WebSocket[Any, Any, Any]) -> None:
        await sockets.serve(socket)

    return WebsocketRouteHandler(paths)(handle)


def _misdirected(request: Request[Any, Any, Any], error: HTTPException) -> Response[bytes]:
    """The router's own errors, in the shape of every other refusal."""
    path = excerpt(request.scope["path"])
    code, message = {
        404: ("not_found", f"nothing is at {path}; /docs lists the routes"),
        405: ("method_not_allowed", f"{path} does not take this method; /docs lists the routes"),
    }.get(error.status_code, ("invalid", error.detail))
    body = Refusal(code, message)._as_json()
    return Response(body, status_code=error.status_code, headers=error.headers, media_type=JSON)


async def _log_fault(error: Exception, scope: Scope) -> None:
    if not isinstance(error, HTTPException):
        _log.error("could not serve %s", excerpt(scope["path"]), exc_info=error)


async def _take_no_fields(answer: Answer, scope: Scope, receive: Receive) -> Reply:
    reply = await answer(scope, receive)
    reply.headers += ignored_header(unread_parts(scope))
    return reply


def _fixed(body: bytes, content_type: str) -> Answer:
    async def answer(scope: Scope, receive: Receive) -> Reply:
        reply = Reply(body, content_type=content_type)
        reply.headers.append(_POLICY)
        return reply

    return answer


def _static_files() -> Iterator[tuple[str, Answer]]:
    for file in (files(__package__) / "static").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            yield _PAGES.get(file.name, f"/static/{file.name}"), _fixed(file.read_bytes(), content_type)


async def _account(callers: Callers, scope: Scope, receive: Receive) -> Reply:
    key = callers.identify(header(scope, b"authorization"))
    account, role, key_id = ("default", "operator", None) if key is None else (key.account, key.role, key.id)
    return Reply(msgspec.json.encode({"ok": True, "account": account, "role": role, "key_id": key_id}))


async def _metrics(callers: Callers, scope: Scope, receive: Receive) -> Reply:
    key = callers.identify(header(scope, b"authorization"))
    stats = accepted(await callers.execute(key, {"op": "stats", "limit": metrics.MAX_SYMBOLS}))
    status = accepted(await callers.execute(key, {"op": "status"}))
    text = metrics.render(msgspec.json.decode(status), msgspec.json.decode(stats))
    return Reply(text, content_type=metrics.CONTENT_TYPE)
