"""The candle and ticker channels. A change on the feed makes a query due, so they always agree with the queries."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import msgspec

from ...protocol.commands.history_fields import INTERVALS
from ...protocol.results.history import DEFAULT_CANDLES
from ..adapters.multiplexer import Multiplexer
from .outbox import Outbox

TICKER, CANDLES = "ticker", "candles"
# Each interval is a channel of its own.
CANDLE_CHANNELS = tuple(f"{CANDLES}:{interval}" for interval in INTERVALS)
SUMMARY_CHANNELS = (TICKER, *CANDLE_CHANNELS)
_CHANGED_BY = {"trades": SUMMARY_CHANNELS, "bbo": (TICKER,)}
_QUERIES_AT_ONCE = 50
_ROUND_SECONDS = 0.25

# A channel and a symbol.
Subject = tuple[str, str]


class _Stamped(msgspec.Struct, gc=False):
    timestamp: int


class _Summary(msgspec.Struct):
    ok: bool
    candles: list[dict[str, int | str]] = []
    tickers: list[msgspec.Raw] = []
    source: str = ""
    complete_until: int = 0


@dataclass(slots=True)
class _LastSent:
    message: str | None = None
    # The start of the latest candle, which may still change. None before the first answer.
    since: int | None = None


_decode_stamps = msgspec.json.Decoder(list[_Stamped]).decode
_decode_summary = msgspec.json.Decoder(_Summary).decode


class Summaries:
    def __init__(self, client: Multiplexer, subscribers_of: Callable[[str, str], set[Outbox]]) -> None:
        self._client = client
        self._subscribers_of = subscribers_of
        self._sent: dict[Subject, _LastSent] = {}
        # Oldest first, each with the time of the latest change that its answer has to include.
        self._due: dict[Subject, int] = {}
        self._asked: set[Subject] = set()
        self._has_due = asyncio.Event()
        self._asking = asyncio.create_task(self._ask_forever())

    def close(self) -> None:
        self._asking.cancel()

    def greet(self, outbox: Outbox, subject: Subject) -> None:
        """A new subscriber gets the latest at once. It is asked for again too, since a ticker's 24 hours move on."""
        if message := self._sent.get(subject, _LastSent()).message:
            outbox.add((message,), len(message))
        self._make_due(subject, 0)

    def forget(self, subject: Subject) -> None:
        """Somebody has unsubscribed. With no symbol, that was from every book."""
        for each in [subject] if subject[1] else list(self._sent):
            if not self._subscribers_of(*each):
                self._sent.pop(each, None)
                self._due.pop(each, None)

    def note(self, feed_channel: str, symbol: str, events: bytes) -> None:
        if self._sent or self._subscribers_of(TICKER, symbol):
            channels = [each for each in _CHANGED_BY.get(feed_channel, ()) if self._subscribers_of(each, symbol)]
            changed_at = _decode_stamps(events)[-1].timestamp if channels else 0
            for channel in channels:
                self._make_due((channel, symbol), changed_at)

    def refresh(self) -> None:
        """For when the feed may have dropped something."""
        for subject in self._sent:
            self._make_due(subject, 0)

    def _make_due(self, subject: Subject, changed_at: int) -> None:
        self._sent.setdefault(subject, _LastSent())
        self._due[subject] = max(changed_at, self._due.get(subject, 0))
        self._has_due.set()

    async def _ask_forever(self) -> None:
        while True:
            while not self._due:
                self._has_due.clear()
                await self._has_due.wait()
            ready = (subject for subject in self._due if subject not in self._asked)
            for subject in list(islice(ready, _QUERIES_AT_ONCE - len(self._asked))):
                self._asked.add(subject)
                sent = self._sent[subject]
                answer = self._client.execute_json(_query_for(subject, sent.since))
                answer.add_done_callback(partial(self._send, subject, sent, self._due.pop(subject)))
            await asyncio.sleep(_ROUND_SECONDS)

    def _send(self, subject: Subject, sent: _LastSent, changed_at: int, answer: asyncio.Future[bytes]) -> None:
        self._asked.remove(subject)
        summary = _Summary(ok=False) if answer.exception() else _decode_summary(answer.result())
        if self._sent.get(subject) is not sent:
            return
        is_behind = summary.source == "store" and summary.complete_until <= changed_at
        if not summary.ok or is_behind or len(summary.candles) == DEFAULT_CANDLES:
            self._make_due(subject, changed_at)
        if summary.ok:
            sent.since = int(summary.candles[-1]["time"]) if summary.candles else sent.since or 0
        if messages := [message for message in _messages_of(subject, summary) if message != sent.message]:
            sent.message = messages[-1]
            for outbox in self._subscribers_of(*subject):
                outbox.add(messages, sum(map(len, messages)))


def _query_for(subject: Subject, since: int | None) -> dict[str, object]:
    (op, _, interval), symbol = subject[0].partition(":"), subject[1]
    if op == TICKER:
        return {"op": op, "symbol": symbol}
    return {"op": op, "symbol": symbol, "interval": interval} | ({"limit": 1} if since is None else {"since": since})


def _messages_of(subject: Subject, summary: _Summary) -> list[str]:
    names = {"symbol": subject[1], "interval": subject[0].partition(":")[2]}
    messages: list[object] = [{"type": "ticker", "data": ticker} for ticker in summary.tickers]
    messages += [{"type": "candle", "data": names | candle} for candle in summary.candles]
    return [msgspec.json.encode(message).decode() for message in messages]
