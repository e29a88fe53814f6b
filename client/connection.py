"""One ZeroMQ connection at a time, replaced when it breaks.

ZeroMQ's own reconnection would hide the break, and hand the frames that it still holds to the next connection.
"""

import math
import os
import re
import time
from collections import deque
from collections.abc import Sequence

import zmq

from ..protocol.refusal import Refusal
from ..protocol.zeromq import MONITOR_EVENT, has_input
from .keyfile import Credentials, KeyFile

_FAILED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | _FAILED
_HANDSHAKE_S = 5.0
_FIRST_PAUSE_S = 0.02
_LONGEST_PAUSE_S = 0.25
# Given several addresses, a link that has been silent this long looks for an engine at the others.
_SILENCE_S = 2.0
_SCOUT_PAUSE_S = 0.1
# A leader that is cut off keeps its endpoints open. For this long, only a wait for a reply leads back to it.
_SHUN_S = 60.0
_POLLIN = int(zmq.POLLIN)
_PORT = re.compile(r"tcp://.*:([0-9]{1,20})")

Socket = zmq.Socket[bytes]


class BadAddress(ValueError):
    pass


def open_socket(kind: int, address: str, reconnects: bool, credentials: Credentials | None = None) -> Socket:
    """A socket for this address, not yet connected."""
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in address
    # A peer whose host has vanished sends no reset.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 10, 2, 5
    if not reconnects:
        socket.reconnect_ivl = -1
    if credentials is not None:
        credentials.present(socket)
    return socket


def _addresses_in(text: str) -> list[str]:
    """A cluster has several, with commas between. A path may hold commas itself."""
    return [text] if text.startswith("ipc://") else [address.strip() for address in text.split(",")]


def endpoints_of(text: str) -> list[str]:
    return [address if "://" in address else f"tcp://{address}" for address in _addresses_in(text)]


def connect(socket: Socket, address: str) -> None:
    try:
        for endpoint in endpoints_of(address):
            # ZeroMQ would wrap it round, and send the orders to another port.
            if (port := _PORT.match(endpoint)) and int(port[1]) > 65535:
                raise BadAddress(f"{address!r} has a port above 65535")
            socket.connect(endpoint)
    except (zmq.ZMQError, UnicodeError):
        raise BadAddress(f"{address!r} is not an address such as tcp://127.0.0.1:5555") from None


def wait_for(sockets: Sequence[Socket], seconds: float) -> None:
    """Block until one of these has something to read, but no longer than this, nor than a minute."""
    seconds = max(0, min(seconds, 60))
    if sockets:
        zmq.zmq_poll([(socket, _POLLIN) for socket in sockets], math.ceil(seconds * 1000))
    else:
        time.sleep(seconds)


class ClientConnection:
    def __init__(self, address: str, now: float, credentials: Credentials | None = None) -> None:
        self.credentials = credentials
        self.address = address
        self.is_up = False
        # Why the engine turned the latest attempt away.
        self.rejection: Refusal | None = None
        # A likely reason why handshakes fail, where trying again may still help.
        self.suspicion: str | None = None
        # The connection's socket and its monitor, or nothing between attempts.
        self.sockets: tuple[Socket, ...] = ()
        self._pause_s = _FIRST_PAUSE_S
        # The first is the one in use, or else the one to try next.
        self._addresses = deque(_addresses_in(address))
        self._scout: ClientConnection | None = None
        self._scout_at = now
        self._is_owed_reply = False
        self._shunned = "", 0.0
        for other in list(self._addresses)[1:]:
            with open_socket(zmq.DEALER, other, reconnects=False) as socket:
                connect(socket, other)  # A mistake must not wait for a failover to show.
        self._open(now)

    def wake_at(self) -> float | None:
        if not self.is_up:
            return self._retry_at
        return self._scout_at if len(self._addresses) > 1 else None

    def has_broken(self, now: float) -> bool:
        """Follow the connection's progress. When this is true, read what is left and call `drop`."""
        if not self.sockets:
            if now < self._retry_at:
                return False
            self._open(now)
        monitor = self.sockets[1]
        while has_input(monitor):
            event, value = MONITOR_EVENT.unpack(monitor.recv_multipart()[0])
            if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._diagnose(event, value)
                return True
            self.is_up, self.suspicion = True, None
            self._pause_s = _FIRST_PAUSE_S
            self._expect_word(is_owed=False)
        return not self.is_up and now >= self._retry_at

    def is_superseded(self, now: float, *, is_waiting: bool) -> bool:
        """Whether this engine is silent, and another address answers. When this is true, call `drop`.

        Only a leader opens its endpoints, so a slow one is left in peace, and a frozen one as soon as it is replaced.
        """
        if len(self._addresses) == 1 or not self.is_up or now < self._scout_at:
            return False
        self._scout_at = now + _SCOUT_PAUSE_S
        if self._scout is None:
            self._scout = ClientConnection(",".join(list(self._addresses)[1:]), now, self.credentials)
        if self._scout.has_broken(now):
            self._scout.drop(now)
        shunned, until = self._shunned
        if not self._scout.is_up or (self._scout._addresses[0] == shunned and now < until and not is_waiting):
            return False
        self._shunned = self._addresses[0], now + _SHUN_S
        return not has_input(self.sockets[0])

    def send(self, frame: bytes) -> bool:
        if not self._is_owed_reply:
            self._expect_word(is_owed=True)
        try:
            self.sockets[0].send(frame, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self) -> bytes | None:
        if not (self.sockets and has_input(self.sockets[0])):
            return None
        self._expect_word(is_owed=False)
        return self.sockets[0].recv()

    def drop(self, now: float) -> None:
        found = self._scout._addresses[0] if self._scout is not None and self._scout.is_up else None
        self._addresses.rotate(-1 if found is None else -self._addresses.index(found))
        self.close()
        self._retry_at = now + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def close(self) -> None:
        self._recall_scout()
        sockets, self.sockets, self.is_up = self.sockets, (), False
        if sockets and not sockets[0].closed:
            # An event for a monitor that is gone would block ZeroMQ's I/O thread.
            sockets[0].disable_monitor()
        for socket in sockets:
            socket.close(linger=0)

    def _diagnose(self, event: int, detail: int) -> None:
        has_key = isinstance(self.credentials, KeyFile)
        is_mismatch = (
            event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL and detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH
        )
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.rejection = Refusal(
                "unauthorized", f"the engine at {self.address} has revoked or does not know this key"
            )
        elif is_mismatch and not has_key:
            self.rejection = Refusal("unauthorized", f"the engine at {self.address} requires a key")
        elif is_mismatch:
            # Its first key may have been added a moment ago.
            self.suspicion = "the engine there has no keys, so it cannot prove that it is this key's"
        elif event & _FAILED and has_key:
            self.suspicion = self.suspicion or "the handshake failed, as it does with another engine's key"
        elif not self.is_up and not has_key and event != zmq.EVENT_CLOSED:
            # An engine that reads this greeting first hangs up before it has sent all of its own.
            self.suspicion = "the handshake was cut short, as it can be when the engine requires a key"

    def _expect_word(self, *, is_owed: bool) -> None:
        """Start the count of silence again."""
        if len(self._addresses) > 1:
            self._is_owed_reply, self._scout_at = is_owed, time.monotonic() + _SILENCE_S
            if not is_owed:
                self._recall_scout()

    def _recall_scout(self) -> None:
        if self._scout is not None:
            self._scout.close()
            self._scout = None

    def _open(self, now: float) -> None:
        self.rejection = None
        socket = open_socket(zmq.DEALER, self._addresses[0], reconnects=False, credentials=self.credentials)
        # The default name holds the descriptor's number, which the next socket may get while the name is still bound.
        self.sockets = socket, socket.get_monitor_socket(_EVENTS, f"inproc://monitor-{os.urandom(8).hex()}")
        self._retry_at = now + _HANDSHAKE_S
        try:
            connect(socket, self._addresses[0])
        except ValueError:
            self.close()
            raise
