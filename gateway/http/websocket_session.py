"""One WebSocket client's messages: its subscriptions, its watch and its commands. Each gets one result, in order."""

import asyncio
from collections import deque
from functools import partial
from typing import Any

import msgspec

from ...client import AsyncClient, Unanswered
from ...protocol.commands.fields import choice, integer, read_flag, read_symbol, read_text
from ...protocol.commands.history_fields import INTERVALS
from ...protocol.commands.json_text import decode_fields
from ...protocol.commands.order_rules import require
from ...protocol.envelope import MAX_SILENCE_MS, MIN_SILENCE_MS
from ...protocol.refusal import Refusal, excerpt, invalid
from ...protocol.roles import MARKET_DATA_OPS
from ..adapters.multiplexer import Multiplexer
from ..auth.keys import Key
from .batches import BATCH, batch_result, read_batch
from .callers import ANONYMOUS, Callers, refusal_of
from .limits import ENGINE_SECONDS, MAX_COMMANDS_UNDER_WAY, MAX_SUBSCRIPTIONS
from .market_data import CHANNELS, EVERY_SYMBOL, ORDERBOOK, WebMarketData
from .outbox import GOING_AWAY, POLICY_VIOLATION, Outbox
from .replies import accepted, server_time
from .routes import best_quotes
from .summaries import CANDLE_CHANNELS, CANDLES, TICKER, Subject
from .websocket_watch import WebSocketWatch

_AT_FIRST = ("trades", EVERY_SYMBOL), (ORDERBOOK, EVERY_SYMBOL)
_WITHOUT_TOKEN = MARKET_DATA_OPS | {"subscribe", "unsubscribe", "ping", "time"}
_read_channel = choice((*CHANNELS, CANDLES, TICKER))
_read_interval = choice(tuple(INTERVALS))
_read_wait = integer(MIN_SILENCE_MS, MAX_SILENCE_MS)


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
        self._watch: WebSocketWatch | None = None
        # After `cancel_on_disconnect`, its commands go in a session of its own.
        self._session: AsyncClient | None = None
        self._cancel_after_ms: int | None = None
        self._silence: asyncio.TimerHandle | None = None
        for subject in _AT_FIRST:
            self._add(subject)

    async def close(self) -> None:
        self._remove(set(self._subjects))
        self.outbox.end(GOING_AWAY, "closed")
        await self.cancel_orders()
        if self._watch is not None:
            await self._watch.close()

    async def cancel_orders(self) -> None:
        """Those that were placed after `cancel_on_disconnect`. It takes no commands after this."""
        if self._silence is not None:
            self._silence.cancel()
        if self._session is not None:
            await self._session.close()

    async def handle(self, message: bytes) -> None:
        if self._silence is not None:
            self._silence.cancel()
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
        if (wait_ms := self._cancel_after_ms) is not None:
            ending = POLICY_VIOLATION, f"silent: nothing was sent for {wait_ms} ms"
            self._silence = asyncio.get_running_loop().call_later(wait_ms / 1000, self.outbox.end, *ending)

    async def _run(self, fields: Any) -> asyncio.Future[bytes] | bytes:
        op = str(fields.get("op")).lower() if isinstance(fields, dict) else None
        if self.key is ANONYMOUS and op not in _WITHOUT_TOKEN:
            raise Refusal("unauthorized", f"with no token, the only ops are {', '.join(sorted(_WITHOUT_TOKEN))}")
        match op:
            case "subscribe":
                await self._subscribe(fields)
            case "unsubscribe":
                self._unsubscribe(fields)
            case "watch":
                self._watch = self._watch or WebSocketWatch(self._callers.own_client(self.key), self.outbox)
                return await self._watch.start(fields)
            case "ping" | "time":
                _given(fields)
                return server_time()
            case "cancel_on_disconnect":
                return await self._cancel_on_disconnect(fields)
            case _:
                return self._run_batch(read_batch(fields)) if op == BATCH else self._sender().execute_json(fields)
        self._has_chosen = True
        return b'{"ok":true,"subscriptions":%d}' % len(self._subjects)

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

    def _sender(self) -> AsyncClient | Multiplexer:
        return self._session or self._callers.shared_client(self.key)

    def _run_batch(self, commands: list[object]) -> asyncio.Future[bytes]:
        if self._session is None:
            return self._callers.submit_batch(self.key, commands)
        return batch_result(asyncio.gather(*map(self._session.execute_json, commands)))

    async def _cancel_on_disconnect(self, fields: dict[str, Any]) -> bytes:
        given = _given(fields, "cancel_after_ms")
        if self.key is not None and self.key.role == "read-only":
            raise Refusal("forbidden", "op cancel_on_disconnect needs a key that may trade, and this one is read-only")
        wait_ms = _read_wait("cancel_after_ms", given["cancel_after_ms"]) if given else None
        if self._session is None:
            # Later commands take another connection, on which they must not overtake these.
            while self._due:
                self._has_answered.clear()
                await self._has_answered.wait()
            self._session = self._callers.session_client(self.key)
        self._cancel_after_ms = wait_ms
        return b'{"ok":true}'

    def _unsubscribe(self, fields: dict[str, Any]) -> None:
        given = _given(fields, "channel", "symbol", "interval")
        symbol = read_symbol("symbol", given["symbol"]) if "symbol" in given else None
        channels = _channels_of(given) if given.keys() - {"symbol"} else None
        self._remove(
            {each for each in self._subjects if symbol in (None, each[1]) and (not channels or each[0] in channels)}
        )

    async def _subscribe(self, fields: dict[str, Any]) -> None:
        given = _given(fields, "channel", "symbol", "interval", "snapshot")
        symbol = read_symbol("symbol", given["symbol"]) if "symbol" in given else EVERY_SYMBOL
        subject = channel, _ = _channels_of(given)[0], symbol
        if channel in CANDLE_CHANNELS:
            require("channel candles", given, "symbol", "interval")
        if wants_snapshot := read_flag("snapshot", given.get("snapshot", False)):
            require("a snapshot", given, "symbol")
            if channel not in ("depth", "bbo"):
                raise invalid("snapshot is only for the channels depth and bbo")
        is_new = subject not in self._subjects
        if is_new and len(self._subjects) >= MAX_SUBSCRIPTIONS:
            raise Refusal("too_large", f"a WebSocket has at most {MAX_SUBSCRIPTIONS} subscriptions")
        try:
            async with asyncio.timeout(ENGINE_SECONDS), self._market.live(subject):
                self._add(subject)
        except TimeoutError:
            raise Unanswered("the feed did not confirm the subscription", outcome_unknown=False) from None
        if wants_snapshot:
            try:
                await self._market.send_snapshot(self.outbox, subject, partial(self._take_snapshot, *subject))
            except (Refusal, Unanswered):
                self._remove({subject} if is_new else set())
                raise
        if not self._has_chosen:
            self._remove(self._subjects - {subject})

    async def _take_snapshot(self, channel: str, symbol: str) -> bytes:
        query = {"op": "book", "symbol": symbol, "depth": int(channel == "bbo")}
        book = accepted(await self._sender().execute_json(query))
        members = (best_quotes(book) if channel == "bbo" else book).removeprefix(b'{"ok":true,')
        return b'{"type":"%b","snapshot":true,"data":{%b}' % (channel.encode(), members)

    def _add(self, subject: Subject) -> None:
        self._subjects.add(subject)
        self._market.subscribe(self.outbox, subject)

    def _remove(self, subjects: set[Subject]) -> None:
        self._subjects -= subjects
        for subject in subjects:
            self._market.unsubscribe(self.outbox, subject)


def _given(fields: dict[str, Any], *names: str) -> dict[str, Any]:
    """The fields that are not null, of an op that the engine never sees and that takes only these."""
    for name in sorted(fields.keys() - {"op", *names}):
        takes = ", ".join(names) or "no fields"
        raise invalid(f"unknown field {excerpt(name)} for op {fields['op'].lower()}, which takes {takes}")
    return {name: fields[name] for name in names if fields.get(name) is not None}


def _channels_of(given: dict[str, Any]) -> tuple[str, ...]:
    channel = _read_channel("channel", given.get("channel"))
    if "interval" not in given:
        return CANDLE_CHANNELS if channel == CANDLES else (channel,)
    if channel != CANDLES:
        raise invalid("interval is only for the channel candles")
    return (f"{CANDLES}:{_read_interval('interval', given['interval'])}",)
