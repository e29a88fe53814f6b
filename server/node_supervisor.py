"""A node's supervisor. It runs its share of each term's processes. Those that stay with it keep running."""

import asyncio
import contextlib
import logging
import math
import re
import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from .. import __version__
from ..cluster.election import patience_with_nats
from ..cluster.keys import KeyMirror
from ..cluster.membership import ROUND_SECONDS, Membership, mesh_secret
from ..cluster.mesh import ClusterMesh, Relay
from ..cluster.nats_connection import NatsConnection
from ..cluster.servers import usage_of
from ..cluster.settings import ClusterSettings
from ..cluster.term import IMPORTING, Assignment, Member, Term, supervisor_of
from ..gateway.auth.keys import Keys
from ..gateway.zeromq.adapter_endpoints import TROUBLE
from ..runtime.clock import SteadyClock, SystemClock
from ..runtime.errors import Failure
from ..runtime.log_events import event
from ..runtime.messages import (
    GATEWAY,
    HISTORY,
    SCHEDULER,
    SUPERVISOR,
    AnyMessage,
    ClusterView,
    Echo,
    Handover,
    Lease,
    NatsUsage,
    Probe,
    Unfit,
    shard_name,
)
from ..storage.disk import FORMAT_VERSION
from .exposure import check_endpoints
from .node_folder import begin_leading
from .self_check import Repeated, check_before_joining, folder_fault
from .settings import Settings, default_injectors, default_shards
from .standbys import Standbys
from .supervisor import STOP_SECONDS, Supervisor

_log = logging.getLogger(__name__)
# Builds with one version number can still store different formats, and those must not serve together.
_VERSION = f"{__version__} with format {FORMAT_VERSION}"
_ANY_HOST = ("0.0.0.0", "*", "[::]")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*):([0-9]{1,5})")
_PROBE_SECONDS = 0.15
_FOLDER_CHECK_SECONDS, _NATS_CHECK_SECONDS = 1.0, 10.0
# A fault that a process has met stands for this long, though the folder may pass its check at once.
_UNFIT_SECONDS = 3.0
# Word of the leader's time can come late, so a smaller gap proves nothing.
_CLOCK_GAP_US = 60 * 10**6


class NodeSupervisor(Supervisor):
    _WAIT_SECONDS = 0.05

    def __init__(
        self, connection: NatsConnection, settings: Settings, sockets: Path, on_ready: Callable[[dict[str, str]], None]
    ) -> None:
        cluster, data = settings.cluster, Path(settings.data)
        self._node = cluster.node or re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[:64]
        self._connection = connection
        self._sockets = sockets
        self._lease_seconds = cluster.lease_seconds
        self._assignment = Assignment(cluster, self._node, mesh_secret(connection), Term(IMPORTING))
        self._relay = Relay(sockets, cluster.listen, self._assignment.secret_key)
        self._nodes = ClusterMesh(sockets, SUPERVISOR, self._assignment)
        # The plan goes on command lines, where no password belongs.
        public = msgspec.structs.replace(settings, cluster=ClusterSettings())
        super().__init__(public, sockets, (), lambda endpoints: on_ready(endpoints | self._role()), self._nodes)
        self.name, self._plan.in_cluster = supervisor_of(self._node), True
        counts = settings.shards or default_shards(), settings.injectors or default_injectors()
        address = _reachable(cluster, self._relay.address)
        self._me = Member(self._node, secrets.token_hex(8), _VERSION, address, *counts)
        self._keys = KeyMirror(cluster, data)
        connection.call(self._keys.follow)
        check_endpoints(settings, has_keys=Keys(data).is_required)
        check_before_joining(self._node, self._plan)
        self._spares.keep(self._leaders_processes())
        self._folder_fault = Repeated(lambda: folder_fault(data), None, _FOLDER_CHECK_SECONDS)
        self._nats: Repeated[list[NatsUsage]] | None = None
        self._unfit = "", -math.inf
        # Set while this node leads.
        self._standbys: Standbys | None = None
        self._probed_at = 0.0
        self._trouble: str | None = None
        # The leader's latest probe, and when it came, on this host's uptime.
        self._probe: tuple[Probe, int] | None = None
        self._leave_by: float | None = None
        connection.patience_seconds = math.inf
        self._membership = Membership(cluster, self._me)
        self._turns = connection.start(self._take_turns())

    def leave(self) -> None:
        """For after `run`, when every process has ended."""
        self._turns.cancel()
        self._connection.patience_seconds = 0
        self._connection.call(self._membership.leave)

    async def _take_turns(self) -> None:
        while True:
            await self._connection.persist(self._keys.follow)
            await self._connection.persist(self._membership.take_turn)
            await asyncio.sleep(ROUND_SECONDS)

    @property
    def _term(self) -> Term:
        return self._assignment.term

    @property
    def _is_serving(self) -> bool:
        return self._me in self._term.members and self._membership.fault is None

    def _role(self) -> dict[str, str]:
        return {"node": self._node, "role": "standby" if self._standbys is None else "leader"}

    # Processes

    def _leaders_processes(self) -> list[str]:
        """Whatever a single machine runs beside its shards."""
        return [name for name in super()._processes() if not name.startswith("shard-")]

    def _standbys_processes(self) -> list[str]:
        """Beside its shards. They end when it takes over."""
        return [f"{HISTORY}-{self._node}"] if self._plan.settings.history.enabled else []

    def _processes(self) -> list[str]:
        return []

    def _run_shards(self, wanted: set[str]) -> None:
        """The scheduler has named the shards that it has in use."""
        if self._standbys is not None:
            self._standbys.note_in_use({int(name.partition("-")[2]) for name in wanted})
            self._run_own_shards()

    def _run_own_shards(self, *, may_start: bool = True) -> None:
        term, running = self._term, set(self._term.shards)
        if self._standbys is not None:
            running = self._membership.running = self._standbys.running
        elif self._probe is not None and self._probe[0].term_number == term.number:
            running = set(self._probe[0].shards)
        names = {name for name in map(shard_name, running) if self._is_serving and term.node_of(name) == self._node}
        super()._run_shards(names if may_start else names & set(self._children))

    def _end_all(self) -> None:
        while self._children:
            self._children.popitem()[1].kill()
        self._posts.clear()
        self._standbys = None

    def _ready(self) -> list[str]:
        return [name for name, child in self._children.items() if child.is_ready]

    # Word between the nodes

    def handle(self, sender: str, message: AnyMessage) -> None:
        if isinstance(message, Probe):
            self._answer(sender, message)
        elif isinstance(message, Echo):
            # Only an answer to a recent probe shows the way to be open in both directions.
            if (seconds := time.monotonic() - message.sent_at) < self._lease_seconds and self._standbys is not None:
                self._membership.hear(message.run)
                gap_us = message.timestamp - SystemClock.timestamp() + int(seconds * 1e6 / 2)
                self._standbys.hear(sender.removeprefix(supervisor_of("")), message, gap_us)
        elif isinstance(message, Unfit):
            self._unfit = message.cause, time.monotonic() + _UNFIT_SECONDS
        else:
            had_time = self._plan.handover.clock_offset is not None
            super().handle(sender, message)
            if not had_time and self._plan.handover.clock_offset is not None:
                self._probed_at = 0.0  # The standbys need the engine's time before this node can be lost.

    def _answer(self, sender: str, probe: Probe) -> None:
        # A leader that has been cut off from NATS learns of its successor only in this way.
        if probe.term_number > self._term.number:
            self._begin(msgspec.msgpack.decode(probe.term, type=Term))
        if probe.term_number == self._term.number and self._standbys is None:
            self._probe = probe, SystemClock.uptime_us()
            self._membership.hear(self._term.members[0].run)
            self._run_own_shards()
            self.post(sender, Echo(self._me.run, probe.sent_at, SystemClock.timestamp(), self._roster(), self._ready()))

    def _send_probes(self, standbys: Standbys) -> None:
        self._probed_at = time.monotonic()
        term, handover, addresses = self._term, self._plan.handover, self._membership.addresses
        now = None if handover.clock_offset is None else SystemClock.uptime_us() + handover.clock_offset
        shards, encoded = sorted(standbys.running), msgspec.msgpack.encode(term)
        self._nodes.know(addresses)
        for node in addresses:
            self.post(supervisor_of(node), Probe(term.number, encoded, shards, self._probed_at, handover.position, now))

    def _send_roster(self) -> None:
        if self._standbys is None:
            return
        term, roster, standing = self._term, self._roster(), self._membership.standing
        nodes = self._standbys.join_rosters(roster)
        if (trouble := self._connection.trouble) != self._trouble:
            self._trouble = trouble
            with contextlib.suppress(OSError):
                (self._sockets / TROUBLE).write_text(trouble or "")
        if not standing.term.is_led_by(self._me):
            standing = standing._replace(renewed_at=-math.inf)
        roster.cluster = ClusterView(
            term=term.number,
            nodes=nodes,
            hosts={name: term.node_of(name) for name in (*roster.processes, *map(shard_name, self._standbys.running))},
            leased_until=standing.leased_until,
            doubted_from=standing.renewed_at + patience_with_nats(self._lease_seconds),
            trouble=trouble,
            shards=self._standbys.offer(self._ready()),
            out=term.out,
            nats=[] if self._nats is None else self._nats.latest,
        )
        self.post(SCHEDULER, roster)
        self.post(GATEWAY, Lease(standing.renewed_at + self._lease_seconds))

    # Terms

    def _step(self, *, was_paused: bool) -> bool:
        if self._turns.done():
            self._turns.result()
        if (term := self._membership.standing.term).number > self._term.number:
            self._begin(term)
        self._follow_health()
        if (self._signals or self._leave_by is not None) and not self._may_wind_down():
            return False
        if not self._is_serving:
            return True
        if self._standbys is not None and time.monotonic() - self._probed_at >= _PROBE_SECONDS:
            self._send_probes(self._standbys)
            self._send_roster()
        return super()._step(was_paused=was_paused)

    def _may_wind_down(self) -> bool:
        """After a signal, a leader takes its last snapshot, and a standby stays until its books have moved away."""
        if not self._is_serving or self._connection.trouble:
            return False
        if self._standbys is not None:
            return self._leave_by is None
        if self._leave_by is None:
            self._leave_by, self._signals = time.monotonic() + STOP_SECONDS, self._signals - 1
            self._membership.is_leaving = True
        is_led = self._probe is not None and SystemClock.uptime_us() - self._probe[1] < self._lease_seconds * 1e6
        return is_led and not self._signals and time.monotonic() < self._leave_by

    def _follow_health(self) -> None:
        membership, (cause, until) = self._membership, self._unfit
        fault = self._folder_fault.latest or (cause if time.monotonic() < until else None)
        # With nobody to take over, a leader serves as best it can.
        if not membership.has_successor and membership.standing.term.is_led_by(self._me):
            fault = None
        if (fault is None) == (membership.fault is None):
            return
        if fault is None:
            _log.info("node %s is ready to serve again", self._node, extra=event("fit", node=self._node))
        else:
            _log.error("node %s stops serving: %s", self._node, fault, extra=event("unfit", node=self._node))
            self._end_all()
        membership.fault = fault
        self._start_share()

    def _begin(self, term: Term) -> None:
        before, self._assignment.term = self._term, term
        self._posts.clear()
        has_stayed = self._me in term.members and before.joined.get(self._node) == term.joined[self._node]
        if not has_stayed or before.is_led_by(self._me) > term.is_led_by(self._me):
            self._end_all()
        if self._standbys is not None:
            self._standbys.begin(term)
        # A shard takes its incarnation from the term, so one that has moved must end before it could read this one.
        self._run_own_shards(may_start=False)
        try:
            self._assignment.write(self._sockets)
        except OSError as error:
            raise Failure(f"node {self._node} cannot write in {self._sockets}: {error.strerror}") from None
        self._relay.switch(term.led_from)
        self._nodes.take(self._assignment)
        _log_term(before, term)
        self._start_share()

    def _start_share(self) -> None:
        if not self._term.is_led_by(self._me):
            self._spares.keep(self._leaders_processes())
            for name in self._standbys_processes():
                if self._is_serving and name not in self._children:
                    self._start(name)
        elif self._standbys is None and self._is_serving:
            self._take_over()
        self._run_own_shards()
        self._probed_at = 0.0

    def _take_over(self) -> None:
        cluster = self._assignment.settings
        begin_leading(Path(self._plan.settings.data), cluster.name, self._term.since)
        if self._probe is not None:
            self._plan.handover, self._probe = _inherited(*self._probe), None
        for name in self._children.keys() & self._standbys_processes():
            self._children.pop(name).kill()
        self._standbys = Standbys(self._term)
        for name in self._leaders_processes():
            self._start(name)
        if self._nats is None:
            self._nats = Repeated(lambda: list(map(usage_of, cluster.monitors)), [], _NATS_CHECK_SECONDS)


def _inherited(probe: Probe, heard_at_us: int) -> Handover:
    """A new leader goes by its system clock, unless that is far from the time that the last one kept."""
    offset = None if probe.timestamp is None else probe.timestamp - heard_at_us
    is_far = offset is not None and abs(SteadyClock(SystemClock()).offset - offset) > _CLOCK_GAP_US
    return Handover(probe.position, offset if is_far else None)


def _log_term(before: Term, term: Term) -> None:
    for node, cause in term.out.items():
        if before.out.get(node) != cause:
            _log.warning("node %s is out: %s", node, cause, extra=event("node_out", node=node, cause=cause))
    if term.members and term.members != before.members:
        nodes = [member.name for member in term.members]
        fields = event("term", term=term.number, leader=term.leader, nodes=nodes)
        _log.info("term %d: %s leads nodes %s", term.number, term.leader, ", ".join(nodes), extra=fields)


def _reachable(cluster: ClusterSettings, bound: str) -> str:
    """The address that the other nodes connect to."""
    form = _ADDRESS.fullmatch(cluster.advertise or bound)
    if form is None or form[1] in _ANY_HOST or not 0 < int(form[2]) < 65536:
        raise Failure(f"other nodes cannot connect to {cluster.advertise or bound!r}; give a HOST:PORT in --advertise")
    return form[0]
