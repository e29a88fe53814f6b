"""The gateway's ZeroMQ sockets."""

import contextlib
from collections.abc import Callable
from functools import partial

import zmq

from ...protocol.limits import MAX_CONNECTIONS, MAX_FRAME_BYTES, MAX_TOPIC_BYTES
from ...protocol.roles import Grant
from ...protocol.zeromq import NOBLOCK, SNDMORE, has_input, new_context
from ...runtime.errors import Fatal
from ...runtime.mesh import Mesh
from ..auth.curve import CurveAuth
from ..auth.keys import Keys
from ..auth.routing_ids import ID_BYTES, NOT_ASSIGNED
from ..connection_limit import ConnectionLimit, ZmqConnectionLimit
from ..gateway import Gateway
from ..routes import Blocked, Gone, Route, TaggedRoute
from . import adapter_endpoints

# Frames from this size up are followed until ZeroMQ lets go of them, so that unread replies are bounded in bytes.
_TRACKED_BYTES = 256 << 10
_FRAMES_BEFORE_FLUSH = 128
_BYTES_BEFORE_FLUSH = 256 << 10
_MORE_FOLLOWS = SNDMORE | NOBLOCK


class _InnerRoute(Route):
    """A route on the adapters' socket, with no tag."""


class _Endpoint:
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


class ZmqSockets:
    def __init__(self, mesh: Mesh, orders: str, feed: str, keys: Keys) -> None:
        context = self._context = new_context()
        self.auth = CurveAuth(context, keys, mesh.address("gateway-barrier"))
        self._handshakes = _Endpoint(self.auth.zap, mesh)
        self._orders, self._inner = _Endpoint(_router(context), mesh), _Endpoint(_router(context), mesh)
        self._inner.socket.bind(mesh.address(adapter_endpoints.ORDERS))
        self._feed = _Endpoint(context.socket(zmq.XPUB), mesh)
        self._feed.socket.setsockopt(zmq.MAXMSGSIZE, MAX_TOPIC_BYTES)
        # Each address keeps the options that it was bound with, so this one asks for no key.
        self._feed.socket.bind(mesh.address(adapter_endpoints.FEED))
        self.is_feed_open = True
        self._routers = [self._orders, self._inner]
        self.endpoints = {}
        self._limiters: dict[str, ZmqConnectionLimit] = {}
        self._has_arrivals = True
        for name, endpoint, address in (("orders", self._orders, orders), ("feed", self._feed, feed)):
            self._limiters[name] = ZmqConnectionLimit(
                endpoint.socket, ConnectionLimit(name, MAX_CONNECTIONS), mesh.address(adapter_endpoints.FEED)
            )
            mesh.watch(self._limiters[name].events.FD, self._count_arrivals)
            self.auth.lock(endpoint.socket, name)
            self.endpoints[name] = _bind(endpoint.socket, name, address)

    def reply(self, route: Route, frame: bytes) -> Callable[[], bool] | None:
        endpoint = self._orders if type(route) is list else self._inner
        endpoint.is_stirred, send = True, endpoint.send
        try:
            for part in route:
                send(part, _MORE_FOLLOWS)
        except zmq.Again:
            raise Blocked from None
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            raise Gone from None
        if len(frame) < _TRACKED_BYTES:
            send(frame, NOBLOCK)
            return None
        return partial(_is_done, send(frame, NOBLOCK, copy=False, track=True))

    def publish(self, topic: bytes, payload: bytes) -> None:
        self._feed.is_stirred = True
        self._feed.send(topic, _MORE_FOLLOWS)
        self._feed.send(payload, NOBLOCK)

    def serve(self, gateway: Gateway, *, takes_requests: bool) -> bool:
        """Take what is waiting, up to a bound, and flush the gateway. True if more can be taken at once."""
        if self._has_arrivals:
            self._count_arrivals()
        if self._handshakes.is_stirred:
            self._handshakes.is_stirred = self.auth.answer_handshakes()
        # Subscriptions go first, so that one made before an order is sent hears of that order.
        if self._feed.is_stirred:
            self._read_subscriptions(gateway)
        if takes_requests:
            # When the window has little room, neither socket may take it all.
            self._routers.reverse()
            for endpoint in self._routers:
                if endpoint.is_stirred:
                    self._read_requests(endpoint, gateway)
        gateway.flush()
        # Each endpoint is asked even if it cannot be read, as that clears its signal and lets the gateway sleep.
        has_requests = self.has_requests() and takes_requests and gateway.has_room()
        return self._feed.has_input() or has_requests or self._handshakes.is_stirred or self._has_arrivals

    def has_requests(self) -> bool:
        return self._orders.has_input() | self._inner.has_input()

    def close(self, linger_seconds: float) -> None:
        self.auth.close()
        for limiter in self._limiters.values():
            limiter.close()
        for endpoint in (self._orders, self._inner, self._feed):
            endpoint.socket.close(linger=int(linger_seconds * 1000))
        self._context.term()

    def _count_arrivals(self) -> None:
        self._has_arrivals = self._limiters["orders"].count() | self._limiters["feed"].count()

    def _read_requests(self, endpoint: _Endpoint, gateway: Gateway) -> None:
        is_keyless = endpoint is self._orders and not self.auth.is_locked
        receive, size = endpoint.socket.recv, 0
        for count in range(_FRAMES_BEFORE_FLUSH):
            # Asking is cheaper than failing for a lone frame, and failing once is cheaper for a run of them.
            if size >= _BYTES_BEFORE_FLUSH or not gateway.has_room() or (count == 1 and not endpoint.has_input()):
                return
            try:
                route = [receive(NOBLOCK)]
            except zmq.Again:
                endpoint.is_stirred = False
                return
            part = receive(NOBLOCK, False)
            while part.more:
                route.append(part.bytes)
                part = receive(NOBLOCK, False)
            frame = part.bytes
            size += len(frame)
            can_watch = len(route) == 1 or _property(part, "Socket-Type") != "REQ"
            if is_keyless:
                gateway.request(route, frame, None, can_watch)
                continue
            if endpoint is self._inner:
                route = _InnerRoute(route) if len(route) == 1 else TaggedRoute(route)
            grant = self._identify(route, part)
            if isinstance(grant, bytes):
                gateway.turn_away(route, grant)
            else:
                gateway.request(route, frame, grant, can_watch)

    def _identify(self, route: Route, part: zmq.Frame) -> Grant | bytes | None:
        if type(route) is not list:
            return self.auth.grant(adapter_endpoints.key_id_of(route[0]))
        # Any other id could pass to another connection, with this one's replies.
        if len(route[0]) != ID_BYTES:
            return NOT_ASSIGNED
        return self.auth.grant(_property(part, "User-Id"))

    def enforce_revocations(self, gateway: Gateway) -> None:
        if self.auth.keys.is_required:
            gateway.subscriptions.expel(self.auth.is_valid)
        if self.is_feed_open and self.auth.must_clear_feed():
            # ZeroMQ cannot drop one subscriber. The others reconnect by themselves.
            self._feed.socket.unbind(self.endpoints["feed"])
            self._limiters["feed"].clear()
            self._feed.is_stirred = True
            self.is_feed_open = False

    def reopen_feed(self) -> None:
        """Its address may not yet be free again."""
        if not self.is_feed_open:
            self._feed.is_stirred = True
            with contextlib.suppress(zmq.ZMQError):
                self._feed.socket.bind(self.endpoints["feed"])
                self.is_feed_open = True

    def _read_subscriptions(self, gateway: Gateway) -> None:
        for _ in range(_FRAMES_BEFORE_FLUSH):
            if not self._feed.has_input():
                return
            change = self._feed.socket.recv(NOBLOCK)
            if change[:1] in (b"\0", b"\1"):
                gateway.subscriptions.subscribe(change[1:], is_wanted=change[0] == 1)


def _is_done(tracker: zmq.MessageTracker) -> bool:
    return tracker.done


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


def _bind(socket: "zmq.Socket[bytes]", endpoint: str, address: str) -> str:
    socket.setsockopt(zmq.IPV6, "[" in address)
    # A peer whose host has vanished sends no reset, and would keep its place at the endpoint.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        raise Fatal(f"cannot open the {endpoint} endpoint at {address}: {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
