"""One WebSocket client's messages: its subscriptions, its watch and its commands. Each gets one result, in order."""

import asyncio
from collections import deque
from typing import Any

import msgspec

from ...client import AsyncClient, ReportsMissed, Unanswered
from ...protocol.commands.command import parse
from ...protocol.commands.fields import choice, read_symbol, read_text
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.json_text import decode_fields
from ...protocol.refusal import Refusal, excerpt, invalid
from ..auth.keys import Key
from .callers import Callers, refusal_of
from .limits import ENGINE_SECONDS, MAX_COMMANDS_UNDER_WAY, MAX_SUBSCRIPTIONS
from .market_data import CHANNELS, EVERY_SYMBOL, ORDERBOOK, Subject, WebMarketData
from .outbox import GOING_AWAY, Outbox

_AT_FIRST = ("trades", EVERY_SYMBOL), (ORDERBOOK, EVERY_SYMBOL)
_read_channel = choice(tuple(CHANNELS))


class WebSocketSession:
    def __init__(self, key: Key | None, callers: Callers, market: WebMarketData) -> None:
        self.key = key
        self.outbox = Outbox(on_room=self._send_results)
        self._callers = callers
        self._market = market
        self._subjects: set[Subject] = set()
        self._has_chosen = False
        # The start of each result that is due, and its end or a future of that.
        self._due: deque[tuple[bytes, asyncio.Future[bytes] | bytes]] = deque()
        self._has_answered = asyncio.Event()
        self._watcher: AsyncClient | None = None
        self._reporting: asyncio.Task[None] | None = None
        for subject in _AT_FIRST:
            self._add(subject)

    async def close(self) -> None:
        self._remove(set(self._subjects))
        self.outbox.end(GOING_AWAY, "closed")
        if self._reporting is not None:
            self._reporting.cancel()
        if self._watcher is not None:
            await self._watcher.close()

    async def handle(self, message: bytes) -> None:
        head = b'{"type":"result",'
        result: asyncio.Future[bytes] | bytes
        try:
            fields = decode_fields(message)
            if isinstance(fields, dict) and (tag := fields.pop("id", None)) is not None:
                read_text("id", tag)
                head += b'"id":%b,' % msgspec.json.encode(tag)
            result = await self._run(fields)
        except (Refusal, Unanswered) as failure:
            result = refusal_of(failure)._as_json()
        self._due.append((head, result))
        if isinstance(result, bytes):
            self._send_results()
        else:
            result.add_done_callback(self._send_results)
        # Reading nothing meanwhile is the backpressure on the client.
        while len(self._due) >= MAX_COMMANDS_UNDER_WAY or not self.outbox.has_room.is_set():
            self._has_answered.clear()
            await self._has_answered.wait()

    async def _run(self, fields: Any) -> asyncio.Future[bytes] | bytes:
        op = str(fields.get("op")).lower() if isinstance(fields, dict) else None
        if op in ("subscribe", "unsubscribe"):
            return await self._choose(op, fields)
        if op == "watch":
            return await self._watch(fields)
        return self._callers.shared_client(self.key).execute_json(fields)

    def _send_results(self, _: object = None) -> None:
        self._has_answered.set()
        while self._due and self.outbox.has_room.is_set():
            head, result = self._due[0]
            if not isinstance(result, bytes):
                if not result.done():
                    return
                failure = result.exception()
                result = result.result() if failure is None else refusal_of(failure)._as_json()
            self._due.popleft()
            self.outbox.add_own(head + result[1:])

    async def _choose(self, op: str, fields: dict[str, Any]) -> bytes:
        for name in sorted(fields.keys() - {"op", "channel", "symbol"}):
            raise invalid(f"unknown field {excerpt(name)} for op {op}, which takes channel and symbol")
        symbol = None if fields.get("symbol") is None else read_symbol("symbol", fields["symbol"])
        if op == "unsubscribe":
            channel = None if fields.get("channel") is None else _read_channel("channel", fields["channel"])
            self._remove({each for each in self._subjects if channel in (None, each[0]) and symbol in (None, each[1])})
        else:
            subject = _read_channel("channel", fields.get("channel")), symbol or EVERY_SYMBOL
            if len(self._subjects) >= MAX_SUBSCRIPTIONS and subject not in self._subjects:
                raise Refusal("too_large", f"a WebSocket has at most {MAX_SUBSCRIPTIONS} subscriptions")
            try:
                async with asyncio.timeout(ENGINE_SECONDS), self._market.live(subject):
                    self._add(subject)
            except TimeoutError:
                raise Unanswered("the feed did not confirm the subscription", outcome_unknown=False) from None
            if not self._has_chosen:
                self._remove(self._subjects - {subject})
        self._has_chosen = True
        return b'{"ok":true,"subscriptions":%d}' % len(self._subjects)

    def _add(self, subject: Subject) -> None:
        self._subjects.add(subject)
        self._market.subscribe(self.outbox, subject)

    def _remove(self, subjects: set[Subject]) -> None:
        self._subjects -= subjects
        for subject in subjects:
            self._market.unsubscribe(self.outbox, subject)

    async def _watch(self, fields: object) -> bytes:
        """A watch belongs to its connection, so this socket gets one of its own."""
        command = parse(fields)
        if command.all_accounts:
            raise invalid("a watch of all_accounts needs the ZeroMQ order socket, or a FIX drop copy")
        self._watcher = self._watcher or self._callers.own_client(self.key)
        after_seq = command.after_seq if isinstance(command.after_seq, dict) else None
        too_old = await self._watcher.watch(command.account, after_seq)
        self._reporting = self._reporting or asyncio.create_task(self._report(self._watcher))
        ignored = () if command.timestamp is None else ("timestamp",)
        return with_ignored(msgspec.json.encode({"ok": True, "too_old": too_old}), ignored)

    async def _report(self, watcher: AsyncClient) -> None:
        while True:
            try:
                async for report in watcher._reports_json():
                    await self._send_report(b'{"type":"report","data":%b}' % report)
            except ReportsMissed as missed:
                await self._send_report(
                    msgspec.json.encode({"type": "reports_missed", "data": {"symbols": missed.symbols}})
                )
            else:
                return

    async def _send_report(self, message: bytes) -> None:
        await self.outbox.has_room.wait()
        self.outbox.add_own(message)
