"""The gateway's ZeroMQ sockets."""

import contextlib
from collections.abc import Callable

import zmq

from ...protocol.limits import MAX_CONNECTIONS, MAX_FRAME_BYTES, MAX_TOPIC_BYTES
from ...runtime.link import Fatal
from ...runtime.mesh import Mesh
from ...protocol.roles import Grant
from ...protocol.zeromq import NOBLOCK, SNDMORE, has_input, new_context
from . import adapter_endpoints
from ..auth.keys import Keys
from ..connection import CHOSEN_ID, Blocked, Gone, Route, TaggedRoute
from ..connection_limit import Capacity, Turnstile
from ..gateway import Gateway
from ..auth.curve import Guard

# Frames from this size up are followed until ZeroMQ lets go of them, so that unread replies are bounded in bytes.
_TRACKED_BYTES = 256 << 10
_FRAMES_BEFORE_FLUSH = 128
_BYTES_BEFORE_FLUSH = 256 << 10
# The routing ids that ZeroMQ gives out are a zero byte and a counter.
_OWN_ID_BYTES = 5


class _InnerRoute(Route):
    """A route on the adapters' socket, with no tag."""


class _Door:
    """A socket whose descriptor signals only a change, and not even that if the socket has been used meanwhile."""

    def __init__(self, socket: "zmq.Socket[bytes]", mesh: Mesh) -> None:
        self.socket = socket
        # Below pyzmq's Python wrapper, which would double the cost of a small reply.
        self.send = zmq.backend.Socket.send.__get__(socket)
        # Asking for input takes system calls, so a socket is asked only after a signal or a send.
        self.is_stirred = True
        mesh.watch(socket.FD, self._stir)

    def has_input(self) -> bool:
        self.is_stirred = self.is_stirred and has_input(self.socket)
        return self.is_stirred

    def _stir(self) -> None:
        self.is_stirred = True


class ZmqFront:
    def __init__(self, mesh: Mesh, orders: str, feed: str, keys: Keys) -> None:
        context = self._context = new_context()
        self.guard = Guard(context, keys)
        self._handshakes = _Door(self.guard.zap, mesh)
        self._orders, self._inner = _Door(_router(context), mesh), _Door(_router(context), mesh)
        self._inner.socket.bind(mesh.address(adapter_endpoints.ORDERS))
        self._feed = _Door(context.socket(zmq.XPUB), mesh)
        self._feed.socket.setsockopt(zmq.MAXMSGSIZE, MAX_TOPIC_BYTES)
        # Each address keeps the options that it was bound with, so this one asks for no key.
        self._feed.socket.bind(mesh.address(adapter_endpoints.FEED))
        self.is_feed_open = True
        self._routers = [self._orders, self._inner]
        self.doors = {}
        self._turnstiles: dict[str, Turnstile] = {}
        self._has_arrivals = True
        for name, door, address in (("orders", self._orders, orders), ("feed", self._feed, feed)):
            self._turnstiles[name] = Turnstile(door.socket, Capacity(name, MAX_CONNECTIONS), mesh.address(adapter_endpoints.FEED))
            mesh.watch(self._turnstiles[name].events.FD, self._count_arrivals)
            self.guard.lock(door.socket, name)
            self.doors[name] = _bind(door.socket, name, address)

    def reply(self, route: Route, frame: bytes) -> Callable[[], bool] | None:
        door = self._orders if type(route) is list else self._inner
        door.is_stirred, send = True, door.send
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
        self._feed.is_stirred = True
        self._feed.send(topic, SNDMORE | NOBLOCK)
        self._feed.send(payload, NOBLOCK)

    def serve(self, gateway: Gateway, *, takes_requests: bool) -> bool:
        """Take what is waiting, up to a bound, and flush the gateway. True if more can be taken at once."""
        if self._has_arrivals:
            self._count_arrivals()
        if self._handshakes.is_stirred:
            self._handshakes.is_stirred = self.guard.answer_handshakes()
        # Subscriptions go first, so that one made before an order is sent hears of that order.
        if self._feed.is_stirred:
            self._read_subscriptions(gateway)
        if takes_requests:
            # When the window has little room, neither socket may take it all.
            self._routers.reverse()
            for door in self._routers:
                if door.is_stirred:
                    self._read_requests(door, gateway)
        gateway.flush()
        # Each door is asked even if it cannot be read, as that clears its signal and lets the gateway sleep.
        has_requests = self.has_requests() and takes_requests and gateway.has_room
        return self._feed.has_input() or has_requests or self._handshakes.is_stirred or self._has_arrivals

    def has_requests(self) -> bool:
        return self._orders.has_input() | self._inner.has_input()

    def close(self, linger_seconds: float) -> None:
        self.guard.zap.close()
        for turnstile in self._turnstiles.values():
            turnstile.close()
        for door in (self._orders, self._inner, self._feed):
            door.socket.close(linger=int(linger_seconds * 1000))
        self._context.term()

    def _count_arrivals(self) -> None:
        self._has_arrivals = self._turnstiles["orders"].count() | self._turnstiles["feed"].count()

    def _read_requests(self, door: _Door, gateway: Gateway) -> None:
        is_keyless = door is self._orders and not self.guard.is_locked
        receive, size = door.socket.recv, 0
        for count in range(_FRAMES_BEFORE_FLUSH):
            # Asking is cheaper than failing for a lone frame, and failing once is cheaper for a run of them.
            if size >= _BYTES_BEFORE_FLUSH or not gateway.has_room or (count == 1 and not door.has_input()):
                return
            try:
                route = [receive(NOBLOCK)]
            except zmq.Again:
                door.is_stirred = False
                return
            part = receive(NOBLOCK, False)
            while part.more:
                route.append(part.bytes)
                part = receive(NOBLOCK, False)
            frame = part.bytes
            size += len(frame)
            can_watch = len(route) == 1 or _property(part, "Socket-Type") != "REQ"
            if is_keyless:
                gateway.request(route, frame, can_watch=can_watch)
                continue
            if door is self._inner:
                route = _InnerRoute(route) if len(route) == 1 else TaggedRoute(route)
            grant = self._identify(route, part)
            if isinstance(grant, bytes):
                gateway.turn_away(route, grant)
            else:
                gateway.request(route, frame, grant=grant, can_watch=can_watch)

    def _identify(self, route: Route, part: zmq.Frame) -> Grant | bytes | None:
        if type(route) is not list:
            return self.guard.grant(adapter_endpoints.key_id_of(route[0]))
        # ZeroMQ does not say when a routing id passes to another connection, so only its own, never reused, are safe.
        if route[0][0] or len(route[0]) != _OWN_ID_BYTES:
            return CHOSEN_ID
        return self.guard.grant(_property(part, "User-Id"))

    def enforce_revocations(self, gateway: Gateway) -> None:
        if self.guard.keys.is_required:
            gateway.audience.expel(self.guard.is_valid)
        if self.is_feed_open and self.guard.must_clear_feed():
            # ZeroMQ cannot drop one subscriber. The others reconnect by themselves.
            self._feed.socket.unbind(self.doors["feed"])
            self._turnstiles["feed"].clear()
            self._feed.is_stirred = True
            self.is_feed_open = False

    def reopen_feed(self) -> None:
        """Its address may not yet be free again."""
        if not self.is_feed_open:
            self._feed.is_stirred = True
            with contextlib.suppress(zmq.ZMQError):
                self._feed.socket.bind(self.doors["feed"])
                self.is_feed_open = True

    def _read_subscriptions(self, gateway: Gateway) -> None:
        for _ in range(_FRAMES_BEFORE_FLUSH):
            if not self._feed.has_input():
                return
            change = self._feed.socket.recv(NOBLOCK)
            if change[:1] in (b"\0", b"\1"):
                gateway.audience.subscribe(change[1:], is_wanted=change[0] == 1)


def _router(context: "zmq.Context[zmq.Socket[bytes]]") -> "zmq.Socket[bytes]":
    socket = context.socket(zmq.ROUTER)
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
    # A peer whose host has vanished sends no reset, and would keep its place at the door.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        raise Fatal(f"cannot open the {door} door at {address}: {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
