"""Finds the handler of a request, refuses one that has none, and logs a handler's faults."""

import contextlib
import logging
from collections.abc import Awaitable, Callable, Collection, Mapping

from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...protocol.refusal import Refusal, excerpt
from .replies import Reply, refused

Handler = Callable[[Scope, Receive], Awaitable[Reply]]
# The handlers of one path, by method.
Methods = dict[str, Handler]

_log = logging.getLogger(__name__)
_FAULT_BODY = b'{"status_code":500,"detail":"Internal Server Error"}'
_FAULT_CLOSE = {"type": "websocket.close", "code": 4500, "reason": "Internal Server Error"}


class PathRouter:
    """A path is fixed, or is one segment and then a parameter, so a look-up is all that routing takes.

    Starlette's router would try each path's pattern in turn, and redirect or refuse a path with spare slashes.
    """

    def __init__(self, paths: Mapping[str, Methods], socket_paths: Collection[str], serve_socket: ASGIApp) -> None:
        self._socket_paths = socket_paths
        self._serve_socket = serve_socket
        self._fixed: dict[str, Methods] = {}
        self._by_first_segment: dict[str, Methods] = {}
        for path, methods in paths.items():
            if "GET" in methods:
                methods = methods | {"HEAD": methods["GET"]}
            if "{" in path:
                self._by_first_segment[path.split("/")[1]] = methods
            else:
                self._fixed[path] = methods

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = "/" + "/".join(filter(None, scope["path"].split("/")))
        try:
            if scope["type"] == "http" or path in self._fixed:
                reply = await self._reply(path, scope, receive)
                await reply(scope, receive, send)
            elif path in self._socket_paths:
                await self._serve_socket(scope, receive, send)
            else:
                # Before the handshake ends, a close is sent as 403.
                await send({"type": "websocket.close"})
        except Exception as error:
            reply = fault(path, error)
            with contextlib.suppress(OSError):
                await (reply(scope, receive, send) if scope["type"] == "http" else send(_FAULT_CLOSE))

    def methods_at(self, path: str) -> Methods:
        """For a path with no spare slashes."""
        first_segment, _, parameter = path[1:].partition("/")
        return self._fixed.get(path) or (self._by_first_segment.get(first_segment, {}) if parameter else {})

    async def _reply(self, path: str, scope: Scope, receive: Receive) -> ASGIApp:
        methods, method = self.methods_at(path), scope.get("method", "")
        if method in methods:
            try:
                return await methods[method](scope, receive)
            except Refusal as refusal:
                return refused(refusal)
        if path in self._fixed:
            allowed = ", ".join(self._fixed[path])
            return _not_allowed(f"{excerpt(path)} takes only {allowed}", allowed)
        if methods:
            allowed = ", ".join(sorted([*methods, "OPTIONS"]))
            if method == "OPTIONS":
                return Response(status_code=204, headers={"allow": allowed})
        elif path in self._socket_paths:
            allowed = "websocket"
        else:
            return refused(Refusal("not_found", f"nothing is at {excerpt(scope['path'])}; /docs lists the routes"))
        return _not_allowed(f"{excerpt(scope['path'])} does not take this method; /docs lists the routes", allowed)


def fault(path: str, error: Exception) -> Reply:
    _log.error("could not serve %s", excerpt(path), exc_info=error)
    return Reply(_FAULT_BODY, 500)


def _not_allowed(message: str, allowed: str) -> Reply:
    reply = refused(Refusal("method_not_allowed", message))
    reply.headers.append((b"allow", allowed.encode()))
    return reply
