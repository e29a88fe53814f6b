"""Carries packets between hosts. Each node has one TCP port, which admits only the cluster's own CURVE key."""

import contextlib
import threading
import time
from pathlib import Path

import zmq
from zmq.utils import z85

from ..gateway.connection_limit import ConnectionLimit, ZmqConnectionLimit
from ..protocol.limits import MAX_CONNECTIONS
from ..protocol.zeromq import NOBLOCK, SNDMORE, ZAP_ADDRESS, has_input, new_context
from ..runtime.errors import Fatal
from ..runtime.mesh import Mesh, PacketWriters
from ..runtime.messages import SUPERVISOR
from ..runtime.node import TICK_SECONDS
from ..runtime.streams import QUEUED_PACKETS, Poller
from .term import ASSIGNMENT_FILE, Assignment, supervisor_of

# An incarnation is the term's number above this many bits of the host's milliseconds.
# In a term a name stays on one host, so a shard that starts elsewhere always outranks the one that it replaces.
_INCARNATION_BITS = 40
_PACKETS_AT_ONCE = 256
_LOOK_SECONDS = 0.02
_CONNECT_MS, _STUCK_MS = 1000, 3000


class ClusterMesh(Mesh):
    """Processes on the same node still talk directly. Each follows its supervisor's assignment from term to term."""

    def __init__(self, folder: Path, name: str, assignment: Assignment) -> None:
        super().__init__(folder, name)
        self.incarnation = assignment.term.number << _INCARNATION_BITS | time.monotonic_ns() // 10**6
        self._is_supervisor = name == SUPERVISOR
        self._context = new_context()
        # By address.
        self._nodes: dict[str, zmq.Socket[bytes]] = {}
        self._outsiders: dict[str, str] = {}
        self._look_at = 0.0
        self._version: tuple[int, int] | None = None
        self.take(assignment)

    def take(self, assignment: Assignment) -> None:
        """The connections to the nodes that stay are kept."""
        self.assignment = assignment
        self._addresses = {member.name: member.address for member in assignment.term.members} | self._outsiders
        self._routes: dict[str, tuple[zmq.Socket[bytes], bytes] | None] = {}
        for address in self._nodes.keys() - self._addresses.values():
            self._nodes.pop(address).close()

    def know(self, addresses: dict[str, str]) -> None:
        """Of nodes that may be outside the term."""
        if addresses != self._outsiders:
            self._outsiders = addresses
            self.take(self.assignment)

    def send(self, peer: str, data: bytes) -> None:
        if not self._is_supervisor and time.monotonic() >= self._look_at:
            self._follow_assignment()
        if peer not in self._routes:
            self._routes[peer] = self._route(peer)
        if (route := self._routes[peer]) is None:
            super().send(peer, data)
            return
        with contextlib.suppress(zmq.Again):
            route[0].send(route[1], NOBLOCK | SNDMORE)
            route[0].send(data, NOBLOCK)

    def close(self) -> None:
        while self._nodes:
            self._nodes.popitem()[1].close()
        self._context.term()
        super().close()

    def _follow_assignment(self) -> None:
        self._look_at = time.monotonic() + _LOOK_SECONDS
        with contextlib.suppress(OSError):
            found = self.path(ASSIGNMENT_FILE).stat()
            if (version := (found.st_ino, found.st_mtime_ns)) != self._version:
                self.take(Assignment.read(self._folder))
                self._version = version

    def _route(self, peer: str) -> tuple["zmq.Socket[bytes]", bytes] | None:
        assignment = self.assignment
        if peer.startswith(supervisor_of("")):
            node, peer = peer.removeprefix(supervisor_of("")), SUPERVISOR
        else:
            node = assignment.node if peer == SUPERVISOR else assignment.term.node_of(peer)
        if node == assignment.node:
            return None
        if (address := self._addresses[node]) not in self._nodes:
            self._nodes[address] = self._connect(address)
        return self._nodes[address], f"{assignment.term.led_from} {peer}".encode()

    def _connect(self, address: str) -> "zmq.Socket[bytes]":
        writer = self._context.socket(zmq.PUSH)
        writer.sndhwm, writer.reconnect_ivl, writer.reconnect_ivl_max = QUEUED_PACKETS, 20, 200
        # After a cut, TCP would try an old connection ever more rarely. Links repeat what a new one loses.
        writer.tcp_maxrt, writer.connect_timeout, writer.handshake_ivl = _STUCK_MS, _CONNECT_MS, _STUCK_MS
        # A supervisor's word is worth nothing late.
        writer.immediate = self._is_supervisor
        writer.ipv6 = "[" in address
        writer.curve_secretkey = self.assignment.secret_key
        writer.curve_publickey = writer.curve_serverkey = zmq.curve_public(self.assignment.secret_key)
        writer.connect(f"tcp://{address}")
        return writer


class Relay:
    """Hands what comes in at the node's port to its processes, on a thread of its own."""

    def __init__(self, folder: Path, listen: str, secret_key: bytes) -> None:
        self._public_key = z85.decode(zmq.curve_public(secret_key))
        self._context = new_context()
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind(ZAP_ADDRESS)
        self._reader = self._context.socket(zmq.PULL)
        self._reader.curve_secretkey, self._reader.curve_server, self._reader.zap_domain = secret_key, True, b"mesh"
        self._reader.ipv6 = "[" in listen
        # A host that has died never closes its connections.
        self._reader.tcp_keepalive = 1
        self._limiter = ZmqConnectionLimit(self._reader, ConnectionLimit("node", MAX_CONNECTIONS))
        try:
            self._reader.bind(f"tcp://{listen}")
        except zmq.ZMQError as error:
            raise Fatal(f"cannot listen for other nodes at {listen}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self._reader.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")
        self._term = b""
        self._switching = threading.Lock()
        self._poller = Poller()
        self._writers = PacketWriters(folder, self._poller)
        threading.Thread(target=self._run, daemon=True).start()

    def switch(self, led_from: int) -> None:
        """From now on, only the supervisor gets packets that were not sent under the leader who began this term."""
        with self._switching:
            if self._term != b"%d" % led_from:
                self._term = b"%d" % led_from
                self._writers.clear()

    def _run(self) -> None:
        # Their descriptors signal only a change, so all are asked at each turn.
        sockets = self._zap, self._reader, self._limiter.events
        for socket in sockets:
            self._poller.watch(socket.FD, lambda: None)
        while True:
            self._limiter.count()
            with self._switching:
                self._answer_handshake()
                self._pass_on()
                self._writers.redial()
            ready = self._poller.wait(0 if any(map(has_input, sockets)) else TICK_SECONDS)
            with self._switching:
                self._poller.call_back(ready)

    def _answer_handshake(self) -> None:
        if has_input(self._zap):
            version, request_id, *_, credential = self._zap.recv_multipart()
            status = b"200" if credential == self._public_key else b"400"
            self._zap.send_multipart([version, request_id, status, b"", b"", b""])

    def _pass_on(self) -> None:
        for _ in range(_PACKETS_AT_ONCE):
            if not has_input(self._reader):
                return
            label, packet = self._reader.recv(), self._reader.recv()
            term, name = label.split(b" ", 1)
            if term == self._term or name.decode() == SUPERVISOR:
                self._writers.send(name.decode(), packet)
