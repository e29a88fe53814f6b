"""Serves the usual REST request straight from its connection, since ASGI's task and messages cost more than the order.

Only the delivery differs. An unusual request goes to the application, as does one that it would refuse
for its host, path, method or size.
"""

import asyncio
import re
from collections.abc import Callable
from functools import lru_cache

from starlette.types import Scope

from ...protocol.refusal import Refusal
from .limits import MAX_BODY_BYTES
from .origins import OriginCheck, header
from .replies import Headers, Reply, refused
from .rest import RouteHandler
from .router import PathRouter, fault

_UNUSUAL_HEADERS = frozenset((b"origin", b"expect", b"upgrade", b"transfer-encoding"))
_PLAIN_URL = re.compile(rb"((?:/[-\w:.]+)+)(?:\?([-\w:.=&]+))?")
_MAX_URL_BYTES = 200


class DirectRequest:
    """It stands in for uvicorn's record of a request, under the same names, so that later ones wait their turn."""

    message_event = asyncio.Event()
    response_started = response_complete = disconnected = False
    keep_alive = True
    body = b""

    def __init__(self, handler: RouteHandler, scope: Scope, respond: Callable[["DirectRequest", Reply], None]) -> None:
        self._handler = handler
        self._scope = scope
        self._respond = respond

    def start(self) -> None:
        """The body has all come. The response is never given within this call, which is inside the parser's."""
        handler, scope = self._handler, self._scope
        try:
            key = handler.callers.identify(header(scope, b"authorization"), handler.is_market_data)
            result, self._unread = handler.submit(key, scope, self.body)
        except Exception as failure:
            asyncio.get_running_loop().call_soon(self._respond, self, self._reply_for(failure))
        else:
            result.add_done_callback(self._finish)

    def _finish(self, result: asyncio.Future[bytes]) -> None:
        try:
            reply = self._handler.reply(result, self._unread)
        except Exception as failure:
            reply = self._reply_for(failure)
        self._respond(self, reply)

    def _reply_for(self, failure: Exception) -> Reply:
        return refused(failure) if isinstance(failure, Refusal) else fault(self._scope["raw_path"].decode(), failure)


class DirectRoutes:
    def __init__(self, app: OriginCheck) -> None:
        self._app = app
        self._find = lru_cache(1024)(self._look_up)

    def handler_for(self, method: bytes, url: bytes, scope: Scope) -> RouteHandler | None:
        """If there is one, the scope is given its path and its query."""
        headers: Headers = scope["headers"]
        named = dict(headers)
        size = named.get(b"content-length", b"0")
        if (
            len(url) > _MAX_URL_BYTES
            or len(named) < len(headers)
            or not _UNUSUAL_HEADERS.isdisjoint(named)
            or len(size) > 9
            or int(size) > MAX_BODY_BYTES
            or (found := self._find(method, url)) is None
            or self._app.refusal_of(named.get(b"host", b"").decode("latin-1"), None) is not None
        ):
            return None
        handler, scope["raw_path"], scope["query_string"] = found
        return handler

    def _look_up(self, method: bytes, url: bytes) -> tuple[RouteHandler, bytes, bytes] | None:
        # With `web.origins` the router is behind CORS, which adds to every response.
        router, form = self._app.app, _PLAIN_URL.fullmatch(url)
        if form is None or method == b"HEAD" or not isinstance(router, PathRouter):
            return None
        handler = router.methods_at(form[1].decode()).get(method.decode())
        return (handler, form[1], form[2] or b"") if isinstance(handler, RouteHandler) else None
