"""Serves each WebSocket, from its handshake to its close."""

import asyncio
import contextlib
from typing import Any

from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from ...protocol.refusal import Refusal
from .callers import ANONYMOUS, Callers
from .ignored import ignored_header, unread_parts
from .limits import MAX_ANONYMOUS_WEBSOCKETS, MAX_WEBSOCKETS
from .market_data import WebMarketData
from .origins import header
from .outbox import POLICY_VIOLATION
from .replies import refused
from .websocket_session import WebSocketSession

# A browser cannot set a header here, so it offers this subprotocol, and its token as another.
SUBPROTOCOL = "shardbook"
_TOKEN_PREFIX = "bearer."
# How long a client that is being disconnected has to read as far as the reason.
_CLOSE_SECONDS = 30.0
# How long a handshake waits for the feed. A socket can still be opened while the engine does not answer.
_FEED_SECONDS = 2.0


class WebSockets:
    def __init__(self, callers: Callers, market: WebMarketData) -> None:
        self._callers = callers
        self._market = market
        self._open: set[WebSocketSession] = set()

    async def serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        offered = scope["subprotocols"]
        tokens = (f"Bearer {each.removeprefix(_TOKEN_PREFIX)}" for each in offered if each.startswith(_TOKEN_PREFIX))
        try:
            key = self._callers.identify(next(tokens, None) or header(scope, b"authorization"), for_market_data=True)
            if len(self._open) >= MAX_WEBSOCKETS:
                raise Refusal("overloaded", f"the engine already has {MAX_WEBSOCKETS} WebSockets open")
            if key is ANONYMOUS and sum(each.key is key for each in self._open) >= MAX_ANONYMOUS_WEBSOCKETS:
                raise Refusal("overloaded", f"{MAX_ANONYMOUS_WEBSOCKETS} WebSockets with no token are already open")
        except Refusal as refusal:
            await refused(refusal)(scope, receive, send)
            return
        session = WebSocketSession(key, self._callers, self._market)
        self._open.add(session)
        try:
            # Its first subscriptions are live before the handshake ends, so the client misses no later event.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FEED_SECONDS):
                    await self._market.feed.until_live()
            # These only say that the client has gone.
            with contextlib.suppress(WebSocketDisconnect, OSError):
                headers = ignored_header(unread_parts(scope))
                socket = WebSocket(scope, receive, send)
                await socket.accept(SUBPROTOCOL if SUBPROTOCOL in offered else None, headers)
                await _exchange_messages(socket, session)
        finally:
            self._open.remove(session)
            await session.close()

    def sweep(self) -> None:
        for session in self._open:
            if session.key is not ANONYMOUS and not self._callers.keys.is_valid(session.key):
                cause = "the engine now needs a token" if session.key is None else "the key has been revoked"
                session.outbox.end(POLICY_VIOLATION, f"unauthorized: {cause}")


async def _exchange_messages(socket: WebSocket, session: WebSocketSession) -> None:
    async def read() -> None:
        while (event := await socket.receive())["type"] == "websocket.receive":
            await session.handle(event.get("bytes") or (event.get("text") or "").encode())

    outbox = session.outbox
    tasks = asyncio.create_task(read()), asyncio.create_task(outbox.send_forever(socket.send_text))
    awaited: list[asyncio.Future[Any]] = [*tasks, outbox.ended]
    try:
        done, _ = await asyncio.wait(awaited, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    for each in done:
        each.result()
    if outbox.ended.done():
        # A client that reads nothing must not keep its orders while the close waits for it.
        await session.cancel_orders()
        async with asyncio.timeout(_CLOSE_SECONDS):
            await socket.close(*outbox.ended.result())
