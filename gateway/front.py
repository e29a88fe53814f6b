"""The gateway's ZeroMQ sockets, served on uvloop."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable

import uvloop
import zmq

from ..protocol.limits import MAX_FRAME_BYTES
from ..protocol.link import TICK_SECONDS, Fatal
from ..protocol.messages import Beat
from ..protocol.roles import Grant
from ..protocol.runtime import NOBLOCK, SNDMORE, Mesh, Pulse, SystemClock, has_input
from . import inner
from .access import Keys
from .connection import CHOSEN_ID, Blocked, Gone, Route
from .gateway import Gateway
from .guard import Guard

_log = logging.getLogger(__name__)
# Frames from this size up are followed until ZeroMQ lets go of them, so that unread replies are bounded in bytes.
_TRACKED_BYTES = 256 << 10
_FRAMES_BEFORE_FLUSH = 128
_BYTES_BEFORE_FLUSH = 256 << 10
# The routing ids that ZeroMQ gives out are a zero byte and a counter.
_OWN_ID_BYTES = 5
_RETRY_SECONDS = (0.001, 0.1)
_REOPEN_TRIES = 20
# At a stop: how long to go on taking frames that keep coming, and how long to wait for replies to be read.
_DRAIN_SECONDS = 2.0
_LINGER_SECONDS = 2.0


class _InnerRoute(Route):
    """A route on the adapters' socket."""


class ZmqFront:
    def __init__(self, mesh: Mesh, orders: str, feed: str, keys: Keys) -> None:
        self.guard = Guard(mesh.context, keys)
        self.orders, self.inner = _router(mesh), _router(mesh)
        self.inner.bind(mesh.address(inner.ORDERS))
        # Asking a socket for input takes a system call, so this one is asked only after a sign of life.
        self.is_inner_stirred = True
        self.feed = mesh.context.socket(zmq.XPUB)
        self.feed.setsockopt(zmq.MAXMSGSIZE, 1024)
        # Each address keeps the options that it was bound with, so this one asks for no key.
        self.feed.bind(mesh.address(inner.FEED))
        self._is_feed_open = self._is_inner_first = True
        self.guard.lock(self.orders, "orders")
        self.guard.lock(self.feed, "feed")
        self.doors = {"orders": _bind(self.orders, "orders", orders), "feed": _bind(self.feed, "feed", feed)}

    def reply(self, route: Route, frame: bytes) -> Callable[[], bool] | None:
        if type(route) is _InnerRoute:
            send, self.is_inner_stirred = self.inner.send, True
        else:
            send = self.orders.send
        try:
            for part in route:
                send(part, SNDMORE | NOBLOCK)
        except zmq.Again:
            raise Blocked from None
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            raise Gone from None
        if len(frame) < _TRACKED_BYTES:
            send(frame, NOBLOCK)
            return None
        tracker = send(frame, NOBLOCK, copy=False, track=True)
        return lambda: tracker.done

    def publish(self, topic: bytes, payload: bytes) -> None:
        self.feed.send(topic, SNDMORE | NOBLOCK)
        self.feed.send(payload, NOBLOCK)

    def has_requests(self) -> bool:
        if self.is_inner_stirred:
            self.is_inner_stirred = has_input(self.inner)
        return has_input(self.orders) or self.is_inner_stirred

    def read_requests(self, gateway: Gateway) -> None:
        """Take the frames that are waiting, up to a bound."""
        if self.is_inner_stirred:
            # When the window has little room, neither socket may take it all.
            self._is_inner_first = not self._is_inner_first
            for socket in (self.inner, self.orders) if self._is_inner_first else (self.orders, self.inner):
                self._read(socket, gateway)
        else:
            self._read(self.orders, gateway)

    def _read(self, socket: "zmq.Socket[bytes]", gateway: Gateway) -> None:
        is_keyless = socket is self.orders and not self.guard.is_locked
        count = size = 0
        while has_input(socket) and gateway.has_room and count < _FRAMES_BEFORE_FLUSH and size < _BYTES_BEFORE_FLUSH:
            route = [socket.recv(NOBLOCK)]
            part = socket.recv(NOBLOCK, copy=False)
            while part.more:
                route.append(part.bytes)
                part = socket.recv(NOBLOCK, copy=False)
            frame = part.bytes
            can_watch = len(route) == 1 or _property(part, "Socket-Type") != "REQ"
            if is_keyless:
                gateway.request(route, frame, can_watch=can_watch)
            else:
                route = _InnerRoute(route) if socket is self.inner else route
                grant = self._identify(route, part)
                if isinstance(grant, bytes):
                    gateway.turn_away(route, grant)
                else:
                    gateway.request(route, frame, grant=grant, can_watch=can_watch)
            count += 1
            size += len(frame)

    def _identify(self, route: Route, part: zmq.Frame) -> Grant | bytes | None:
        if type(route) is _InnerRoute:
            return self.guard.grant(inner.key_id_of(route[0]))
        # ZeroMQ does not say when a routing id passes to another connection, so only its own, never reused, are safe.
        if route[0][0] or len(route[0]) != _OWN_ID_BYTES:
            return CHOSEN_ID
        return self.guard.grant(_property(part, "User-Id"))

    def enforce_revocations(self, gateway: Gateway) -> None:
        if self.guard.keys.is_required:
            gateway.audience.expel(self.guard.is_valid)
        if self._is_feed_open and self.guard.must_clear_feed():
            # ZeroMQ cannot drop one subscriber. The others reconnect by themselves.
            self.feed.unbind(self.doors["feed"])
            self._is_feed_open = False

    def reopen_feed(self) -> bool:
        """False while the address is not yet free again."""
        if not self._is_feed_open:
            with contextlib.suppress(zmq.ZMQError):
                self.feed.bind(self.doors["feed"])
                self._is_feed_open = True
        return self._is_feed_open

    def read_subscriptions(self, gateway: Gateway) -> bool:
        count = 0
        while has_input(self.feed) and count < _FRAMES_BEFORE_FLUSH:
            change = self.feed.recv(NOBLOCK)
            if change[:1] in (b"\0", b"\1"):
                gateway.audience.subscribe(change[1:], is_wanted=change[0] == 1)
            count += 1
        return count > 0


def _router(mesh: Mesh) -> "zmq.Socket[bytes]":
    socket = mesh.context.socket(zmq.ROUTER)
    socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
    # ZeroMQ cuts off a sender past this size without a word, so the stated limit is lower and is answered.
    socket.setsockopt(zmq.MAXMSGSIZE, 4 * MAX_FRAME_BYTES)
    socket.setsockopt(zmq.RCVHWM, 128)
    socket.setsockopt(zmq.SNDHWM, 256)
    return socket


def _property(part: zmq.Frame, name: str) -> str:
    """Part of the handshake of the frame's connection. A peer may have put any bytes there."""
    try:
        return str(part.get(name))
    except zmq.ZMQError:
        return ""
    except UnicodeError:
        return "?"


def _bind(socket: "zmq.Socket[bytes]", door: str, address: str) -> str:
    socket.setsockopt(zmq.IPV6, "[" in address)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        raise Fatal(f"cannot open the {door} door at {address}: {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


class GatewayLoop:
    """ZeroMQ's descriptors signal only a change, so each wake-up reads until no socket has more."""

    def __init__(self, mesh: Mesh, front: ZmqFront, injectors: int) -> None:
        self._mesh = mesh
        self._front = front
        self._gateway = Gateway(mesh.life, mesh.send, SystemClock(), front, injectors)
        self._pulse = Pulse(self._gateway, self._beat)
        self._loop = uvloop.new_event_loop()
        self._next_pump: asyncio.Handle | None = None
        self._retry: asyncio.TimerHandle | None = None
        self._retry_seconds = _RETRY_SECONDS[0]
        self._is_reading = True
        self._stop_by: float | None = None
        self._error: BaseException | None = None

    def run(self) -> None:
        loop = self._loop
        loop.set_exception_handler(self._fail)
        for socket in (self._mesh.inlet, self._front.orders, self._front.feed):
            loop.add_reader(socket.FD, self._pump)
        loop.add_reader(self._front.inner.FD, self._on_inner)
        loop.add_reader(self._front.guard.zap.FD, self._on_handshake)
        loop.call_soon(self._on_handshake)
        loop.call_soon(self._tick)
        loop.run_forever()
        if self._error is not None:
            raise self._error
        self._front.guard.zap.close()
        for socket in (self._front.orders, self._front.inner, self._front.feed):
            socket.close(linger=int(_LINGER_SECONDS * 1000))
        self._mesh.close()

    def _beat(self) -> Beat:
        return Beat(os.getpid(), self._gateway.is_ready, self._front.doors, waiting_for=self._gateway.waiting_for)

    def _fail(self, loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
        error = context.get("exception")
        self._error = error if isinstance(error, BaseException) else RuntimeError(context["message"])
        loop.stop()

    def _tick(self) -> None:
        self._loop.call_later(TICK_SECONDS, self._tick)
        self._pulse.tick()
        if self._front.guard.is_outdated and self._is_reading:
            _log.info("keys are now required, so the gateway starts again with its doors locked")
            self._is_reading, self._gateway.is_stopping = False, True
        self._front.enforce_revocations(self._gateway)
        self._reopen_feed(_REOPEN_TRIES)
        self._pump()

    def _reopen_feed(self, tries: int) -> None:
        if not self._front.reopen_feed() and tries:
            self._loop.call_later(_RETRY_SECONDS[0], self._reopen_feed, tries - 1)

    def _on_inner(self) -> None:
        self._front.is_inner_stirred = True
        self._pump()

    def _on_handshake(self) -> None:
        if self._front.guard.answer_handshakes():
            self._loop.call_soon(self._on_handshake)

    def _pump(self) -> None:
        gateway, front = self._gateway, self._front
        if self._next_pump is not None:
            self._next_pump.cancel()
            self._next_pump = None
        # Subscriptions go first, so that one made before an order is sent hears of that order.
        front.read_subscriptions(gateway)
        self._mesh.deliver(gateway)
        if self._is_reading:
            front.read_requests(gateway)
        gateway.flush()
        has_requests = front.has_requests() and self._is_reading
        if (has_requests and gateway.has_room) | has_input(self._mesh.inlet) | has_input(front.feed):
            self._next_pump = self._loop.call_soon(self._pump)
        if gateway.blocked and self._retry is None:
            self._retry = self._loop.call_later(self._retry_seconds, self._retry_blocked)
        if gateway.is_stopping:
            self._wind_down(has_requests=has_requests)

    def _retry_blocked(self) -> None:
        self._retry = None
        shortest, longest = _RETRY_SECONDS
        is_moving = self._gateway.retry_blocked() or not self._gateway.blocked
        self._retry_seconds = shortest if is_moving else min(2 * self._retry_seconds, longest)
        self._pump()

    def _wind_down(self, *, has_requests: bool) -> None:
        now = self._loop.time()
        if self._stop_by is None:
            self._stop_by = now + _DRAIN_SECONDS
        if self._is_reading and (now >= self._stop_by or (not has_requests and self._gateway.is_idle)):
            self._is_reading = False
        if not self._is_reading and self._gateway.is_idle:
            if not self._gateway.blocked or now >= self._stop_by + _LINGER_SECONDS:
                self._loop.stop()


def serve(mesh: Mesh, orders: str, feed: str, injectors: int, keys: Keys) -> None:
    GatewayLoop(mesh, ZmqFront(mesh, orders, feed, keys), injectors).run()
