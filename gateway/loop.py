"""The gateway process's loop: its endpoints, its mesh, its timers, and the order in which it stops."""

import logging
import math
import os
import time

from ..runtime.clock import ENGINE_TIME
from ..runtime.loop import Heartbeat
from ..runtime.mesh import Mesh
from ..runtime.messages import Beat
from ..runtime.node import TICK_SECONDS
from .auth.keys import Keys
from .gateway import Gateway
from .zeromq.sockets import ZmqSockets

_log = logging.getLogger(__name__)
# The shortest and longest pause before a full socket, or the feed's address, is tried again.
_RETRY_SECONDS = (0.001, 0.1)
# At a stop: how long to go on taking frames that keep coming, and how long to wait for replies to be read.
_DRAIN_SECONDS = 2.0
_LINGER_SECONDS = 2.0


class GatewayLoop:
    def __init__(self, mesh: Mesh, sockets: ZmqSockets, injectors: int) -> None:
        self._mesh = mesh
        self._sockets = sockets
        self._gateway = Gateway(mesh.incarnation, mesh.send, ENGINE_TIME, sockets, injectors)
        self._heartbeat = Heartbeat(self._gateway, self._beat)
        self._tick_at = 0.0
        self._retry_at = self._stop_by = math.inf
        self._retry_seconds = _RETRY_SECONDS[0]
        self._is_reading = True

    def run(self) -> None:
        gateway, sockets = self._gateway, self._sockets
        while True:
            now = time.monotonic()
            if now >= self._tick_at:
                self._tick(now)
            if now >= self._retry_at:
                self._retry()
            has_more = sockets.serve(gateway, takes_requests=self._is_reading)
            if self._retry_at == math.inf and (gateway.blocked or not sockets.is_feed_open):
                self._retry_at = now + self._retry_seconds
            if gateway.is_stopping and self._has_wound_down(now):
                break
            self._mesh.deliver(gateway, 0 if has_more else min(self._tick_at, self._retry_at) - now)
        sockets.close(_LINGER_SECONDS)
        self._mesh.close()

    def _beat(self) -> Beat:
        return Beat(os.getpid(), self._gateway.is_ready, self._sockets.endpoints, waiting_for=self._gateway.waiting_for)

    def _tick(self, now: float) -> None:
        self._tick_at = now + TICK_SECONDS
        self._heartbeat.tick()
        if self._sockets.auth.is_outdated and self._is_reading:
            _log.info("keys are now required, so the gateway starts again with its endpoints locked")
            self._is_reading, self._gateway.is_stopping = False, True
        self._sockets.enforce_revocations(self._gateway)

    def _retry(self) -> None:
        self._retry_at = math.inf
        self._sockets.reopen_feed()
        shortest, longest = _RETRY_SECONDS
        is_moving = self._gateway.retry_blocked() or (self._sockets.is_feed_open and not self._gateway.blocked)
        self._retry_seconds = shortest if is_moving else min(2 * self._retry_seconds, longest)

    def _has_wound_down(self, now: float) -> bool:
        gateway = self._gateway
        self._stop_by = min(self._stop_by, now + _DRAIN_SECONDS)
        if now >= self._stop_by or (gateway.is_idle and not self._sockets.has_requests()):
            self._is_reading = False
        if self._is_reading or not gateway.is_idle:
            return False
        return not gateway.blocked or now >= self._stop_by + _LINGER_SECONDS


def serve(mesh: Mesh, orders: str, feed: str, injectors: int, keys: Keys) -> None:
    GatewayLoop(mesh, ZmqSockets(mesh, orders, feed, keys), injectors).run()
