"""Subscribers to the feed, blocking and for asyncio. Their books move on only while `events` is being read."""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any, Self, get_args

import zmq

from ..protocol.commands.fields import read_symbol
from ..protocol.commands.scalars import built_in
from ..protocol.keywords import Channel
from ..protocol.refusal import Refusal
from ..protocol.topics import HEARTBEAT_TOPIC
from ..protocol.zeromq import has_input
from .batch import Batch
from .confirmation import Confirmations
from .connection import Socket, connect, endpoints_of, open_socket, wait_for
from .core import DEFAULT_ADDRESS, Core, seconds_until
from .event_types import FeedEvent
from .keyfile import KeyFile, KeySource
from .mirror import LocalBook, Mirror
from .session import ClientRequest

DEFAULT_FEED = "tcp://127.0.0.1:5556"
_CHANNELS = get_args(Channel)
# The orders connection is looked after at least this often, however busy the feed is.
_TURN_S = 0.005
# Of the events that come before the feed is live, this many are kept for a reader that waits.
_MAX_EARLY_EVENTS = 100_000
_KEY_CHECK_S = 1.0
# Snapshots wait this long for the feed to be live. Without a feed, the books then follow the engine by asking.
_FEED_PATIENCE_S = 2.0
# An engine sends a heartbeat each second, unless it is frozen, or is a leader that may have been replaced.
_SILENCE_S = 4.0


class _Follower:
    def __init__(
        self,
        symbols: str | Iterable[str] | None = None,
        *,
        feed: str = DEFAULT_FEED,
        orders: str = DEFAULT_ADDRESS,
        channels: Channel | Iterable[Channel] = ("depth", "trades"),
        key: KeySource = None,
    ) -> None:
        wanted = [str(built_in(channel)) for channel in _listed(channels)]
        for channel in wanted:
            if channel not in _CHANNELS:
                raise ValueError(f"a channel must be one of {', '.join(_CHANNELS)}, not {channel!r}")
        names = None if symbols is None else [read_symbol("symbol", symbol) for symbol in _listed(symbols)]
        self._mirror = Mirror(names if names and "depth" in wanted else ())
        self._core = Core(orders, timeout=None, session=False, cancel_after_ms=None, key=key)
        self._core.before_drop = self._mirror.lose_all
        self._turn_at = 0.0
        self._feed_address = feed
        self._must_redial = False
        self._key_check = ClientRequest(Batch())
        self._key_check_at = (
            time.monotonic() + _KEY_CHECK_S if isinstance(self._core.link.credentials, KeyFile) else None
        )
        self._feed = open_socket(zmq.SUB, feed, reconnects=True, credentials=self._core.link.credentials)
        self._confirmations = Confirmations(self._feed)
        self._wants_heartbeats = "status" in wanted
        # When snapshots stop waiting for the feed. None until the engine has been reached.
        self._patient_until: float | None = None
        # When the books stop counting as current. None until the feed has been heard, and once that time has come.
        self._stale_at: float | None = None
        for channel in wanted:
            for topic in [f"{channel}|"] if names is None else [f"{channel}|{name}|" for name in names]:
                self._feed.subscribe(topic)
        if self._wants_heartbeats or "depth" in wanted:
            self._feed.subscribe(HEARTBEAT_TOPIC)
        try:
            connect(self._feed, feed)
        except ValueError:
            self._close()
            raise
        self._confirmations.ask()

    @property
    def books(self) -> Mapping[str, LocalBook]:
        return self._mirror.books

    def _close(self) -> None:
        if not self._core.is_closed and not self._core.is_inherited:
            self._core.close()
            self._feed.close()

    def _sockets(self) -> tuple[Socket, ...]:
        return self._feed, *self._core.link.sockets

    def _receive(self) -> None:
        topic, payload = self._feed.recv_multipart()
        self._stale_at = time.monotonic() + _SILENCE_S
        if topic != HEARTBEAT_TOPIC or (self._confirmations.hear(payload) and self._wants_heartbeats):
            self._mirror.receive(topic, payload)

    def _may_ask(self, now: float) -> bool:
        """A book's snapshot tells its reader that the feed is live, so it is not asked for until that is so."""
        if not self._core.link.is_up:
            return False
        if self._patient_until is None:
            self._patient_until = now + _FEED_PATIENCE_S
        return self._confirmations.is_live or now >= self._patient_until

    def _step(self) -> float:
        """Take in one message, so that a book is as its event left it. Returns how long it is safe to wait."""
        now = time.monotonic()
        if now < self._turn_at and has_input(self._feed):
            self._receive()
            return 0
        self._turn_at = now + _TURN_S
        if self._stale_at is not None and now >= self._stale_at and not has_input(self._feed):
            self._stale_at = None
            self._mirror.lose_all()
        if self._may_ask(now) and (request := self._mirror.next_request(now)) is not None:
            self._core.submit(request)
        if self._key_check_at is not None and now >= self._key_check_at:
            self._key_check_at = now + _KEY_CHECK_S
            if self._core.link.is_up:
                self._key_check = self._core.submit(ClientRequest(Batch()))
        due_s = self._core.turn()
        if self._patient_until is not None and not self._core.link.is_up:
            # The feed's connection has most likely broken too.
            self._patient_until = None
            self._confirmations.ask()
        ask_at = self._mirror.wake_at() if self._may_ask(now) else self._patient_until
        waits = due_s, seconds_until(now, ask_at, self._key_check_at, self._stale_at)
        self._follow_access()
        if has_input(self._feed) and not self._mirror.events:
            self._receive()
            return 0
        return min((wait for wait in waits if wait is not None), default=math.inf)

    def _step_towards_live(self) -> float | None:
        """None once the feed is live. Until then, how long it is safe to wait."""
        self._core.check_open()
        wait_s = self._step()
        if has_input(self._feed) and not self._confirmations.is_live:
            self._receive()
            wait_s = 0
        while len(self._mirror.events) > _MAX_EARLY_EVENTS:
            self._mirror.events.popleft()
        return None if self._confirmations.is_live else wait_s

    def _follow_access(self) -> None:
        """A feed that turns a subscriber away only falls silent, so the orders connection speaks for both."""
        link = self._core.link
        for refusal in (link.rejection, self._key_check.outcome):
            if isinstance(refusal, Refusal) and refusal.code == "unauthorized":
                self._must_redial = True
                raise Refusal(refusal.code, refusal.message)
        self._must_redial |= link.suspicion is not None
        if self._must_redial and link.is_up:
            # ZeroMQ does not try again after a failed handshake.
            self._must_redial = False
            for endpoint in endpoints_of(self._feed_address):
                with contextlib.suppress(zmq.ZMQError):
                    self._feed.disconnect(endpoint)
            connect(self._feed, self._feed_address)


class Subscriber(_Follower):
    """Follows these symbols, or all of them. Snapshots for `depth` come from the `orders` address."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close()

    def wait_until_live(self, timeout: float | None = None) -> bool:
        """True once every later command's events will arrive, and false if `timeout` seconds pass first."""
        deadline = _deadline(timeout)
        while (wait_s := self._step_towards_live()) is not None:
            if time.monotonic() >= deadline:
                return False
            wait_for(self._sockets(), min(wait_s, deadline - time.monotonic()))
        return True

    def events(self, timeout: float | None = None) -> Iterator[FeedEvent]:
        """Each event, whose `channel` says what its `data` is. It ends when none has come for `timeout` seconds."""
        events: deque[Any] = self._mirror.events
        deadline = _deadline(timeout)
        while not self._core.is_closed:
            self._core.check_process()
            if events:
                yield events.popleft()
                deadline = _deadline(timeout)
            elif (wait_s := self._step()) and not events:
                if time.monotonic() >= deadline:
                    return
                wait_for(self._sockets(), min(wait_s, deadline - time.monotonic()))


class AsyncSubscriber(_Follower):
    """As Subscriber, for one task at a time."""

    _wakeup: asyncio.Event | None = None
    _descriptors: tuple[int, ...] = ()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._stop_waiting()
        self._close()

    async def wait_until_live(self, timeout: float | None = None) -> bool:
        """True once every later command's events will arrive, and false if `timeout` seconds pass first."""
        deadline = _deadline(timeout)
        while (wait_s := self._step_towards_live()) is not None:
            if time.monotonic() >= deadline:
                return False
            await self._wait(min(wait_s, deadline - time.monotonic(), 60))
        return True

    async def events(self, timeout: float | None = None) -> AsyncIterator[FeedEvent]:
        """Each event, whose `channel` says what its `data` is. It ends when none has come for `timeout` seconds."""
        events: deque[Any] = self._mirror.events
        deadline = _deadline(timeout)
        while not self._core.is_closed:
            self._core.check_process()
            if events:
                yield events.popleft()
                deadline = _deadline(timeout)
            elif (wait_s := self._step()) and not events:
                if time.monotonic() >= deadline:
                    return
                await self._wait(min(wait_s, deadline - time.monotonic(), 60))
            else:
                await asyncio.sleep(0)  # A backlog must not starve the other tasks.

    async def _wait(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        self._wakeup = asyncio.Event()
        self._descriptors = tuple(socket.fileno() for socket in self._sockets())
        for descriptor in self._descriptors:
            loop.add_reader(descriptor, self._wakeup.set)
        alarm = loop.call_later(seconds, self._wakeup.set)
        try:
            await self._wakeup.wait()
        finally:
            alarm.cancel()
            self._stop_waiting()

    def _stop_waiting(self) -> None:
        if self._core.is_inherited:
            return  # A fork shares its parent's epoll set.
        descriptors, self._descriptors = self._descriptors, ()
        for descriptor in descriptors:
            asyncio.get_running_loop().remove_reader(descriptor)
        if self._wakeup is not None:
            self._wakeup.set()


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout
