"""Hands a call's events to the functions that asked for them, once its matching is over."""

import inspect
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from ..protocol.commands.fields import choice, read_symbol, read_text
from ..protocol.typed import Report, Result, Trade
from ..runtime.messages import Interest, Publication
from ..shard.market_data.publisher import CHANNELS, Subscribers
from .runner import Runner

Listener = Callable[[Any], object]

_MAX_ERRORS = 100
_read_channel = choice((*CHANNELS, "reports"))
_DECODERS: dict[str, Callable[[bytes], list[Any]]] = {
    "trades": msgspec.json.Decoder(list[Trade]).decode,
    "reports": msgspec.json.Decoder(list[Report]).decode,
}


class ListenerError(Exception):
    """Listeners raised `errors`. The call itself ran, and gave `results`; every event was still delivered.

    A listener's own Refusal must not reach the caller bare, where it would say that nothing had changed.
    """

    def __init__(self, errors: list[Exception], results: list[Result]) -> None:
        super().__init__(errors, results)
        self.errors = errors
        self.results = results

    def __str__(self) -> str:
        return f"the call ran, and then a listener raised {self.errors[0]!r}"


@dataclass(eq=False)
class Subscription:
    channel: str
    listener: Listener
    symbol: str | None
    account: str | None
    is_active: bool = True


class Listeners:
    def __init__(self, runner: Runner) -> None:
        # Each event with one of its listeners, oldest first.
        self.waiting: deque[tuple[Subscription, object]] = deque()
        self._runner = runner
        self._subscriptions: list[Subscription] = []
        self._is_delivering = False

    def add(self, channel: str, listener: Listener, symbol: str | None, account: str | None) -> Subscription:
        channel = _read_channel("channel", channel)
        if not callable(listener) or inspect.iscoroutinefunction(listener):
            raise TypeError("a listener is a plain function; to reach a task, give it a queue's put_nowait")
        if account is not None and channel != "reports":
            raise TypeError("only the reports channel takes an account")
        symbol = None if symbol is None else read_symbol("symbol", symbol)
        account = None if account is None else read_text("account", account)
        subscription = Subscription(channel, listener, symbol, account)
        self._subscriptions.append(subscription)
        self._announce()
        return subscription

    def remove(self, subscription: Subscription) -> None:
        if subscription.is_active:
            subscription.is_active = False
            self._subscriptions.remove(subscription)
            self._announce()

    def deliver(self) -> list[Exception]:
        """Returns the first errors that listeners raised. The events of a listener's own calls join the queue."""
        errors: list[Exception] = []
        if self._is_delivering:
            return errors
        self._is_delivering = True
        try:
            while self.waiting:
                subscription, event = self.waiting.popleft()
                try:
                    if subscription.is_active:
                        subscription.listener(event)
                except Exception as error:
                    if len(errors) < _MAX_ERRORS:
                        errors.append(error)
        finally:
            self._is_delivering = False
        return errors

    def _announce(self) -> None:
        feeds = [each for each in self._subscriptions if each.channel != "reports"]
        topics = [f"{each.channel}|{f'{each.symbol}|' if each.symbol else ''}".encode() for each in feeds]
        subscribers = Subscribers(Interest(topics, []))
        if len(feeds) < len(self._subscriptions):
            # Every account's reports, which then come in the order that they happened.
            subscribers.accounts, subscribers.is_empty = None, False
        self._runner.listen(subscribers, self._hear if self._subscriptions else None)

    def _hear(self, publication: Publication) -> None:
        payloads = publication.feeds | {"reports": b"[%b]" % b",".join(publication.reports.values())}
        for channel, payload in payloads.items():
            wanting = [
                each
                for each in self._subscriptions
                if each.channel == channel and each.symbol in (None, publication.symbol)
            ]
            for event in _DECODERS.get(channel, msgspec.json.decode)(payload) if wanting else ():
                self.waiting += [
                    (each, event) for each in wanting if each.account is None or each.account == event.account
                ]
