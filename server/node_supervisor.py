"""A node's supervisor. For each term it starts its share of the processes afresh; the leader's has the endpoints."""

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
from ..cluster.membership import Membership, mesh_secret
from ..cluster.mesh import ClusterMesh, Relay
from ..cluster.nats_connection import NatsConnection
from ..cluster.settings import ClusterSettings
from ..cluster.term import IMPORTING, Assignment, Member, Term, supervisor_of
from ..gateway.auth.keys import Keys
from ..gateway.zeromq.adapter_endpoints import TROUBLE
from ..runtime.clock import SteadyClock, SystemClock
from ..runtime.errors import Failure
from ..runtime.log_events import event
from ..runtime.messages import (
    HISTORY,
    SCHEDULER,
    SUPERVISOR,
    AnyMessage,
    Beat,
    ClusterView,
    Handover,
    Now,
    Roster,
    shard_name,
)
from .exposure import check_endpoints
from .node_folder import begin_leading
from .settings import Settings, default_injectors, default_shards
from .supervisor import Supervisor

_log = logging.getLogger(__name__)
_WORKERS = ("shard-", "injector-")
_ANY_HOST = ("0.0.0.0", "*", "[::]")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*):([0-9]{1,5})")
_ROSTER_SECONDS = 0.5
# A node that the leader has not heard from for this long is out of its reach.
_SILENT_SECONDS = 5.0
# Word of the leader's time can come late, so a smaller gap proves nothing.
_CLOCK_GAP_US = 60 * 10**6


class NodeSupervisor(Supervisor):
    def __init__(
        self, connection: NatsConnection, settings: Settings, sockets: Path, on_ready: Callable[[dict[str, str]], None]
    ) -> None:
        cluster = settings.cluster
        self._node = cluster.node or re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[:64]
        self._connection = connection
        self._sockets = sockets
        self._assignment = Assignment(cluster, self._node, mesh_secret(connection), Term(IMPORTING))
        self._relay = Relay(sockets, cluster.listen, self._assignment.secret_key)
        self._nodes = ClusterMesh(sockets, SUPERVISOR, self._assignment)
        # The plan goes on command lines, where no password belongs.
        public = msgspec.structs.replace(settings, cluster=ClusterSettings())
        super().__init__(public, sockets, (), lambda endpoints: on_ready(endpoints | self._role()), self._nodes)
        self.name, self._plan.in_cluster = supervisor_of(self._node), True
        # What the other nodes run, and when each last said so.
        self._rosters: dict[str, tuple[Roster, float]] = {}
        self._roster_at = 0.0
        self._shards: set[str] = set()
        self._said_silent: list[str] = []
        self._trouble: str | None = None
        # The engine's time less this host's uptime, as last heard from a leader.
        self._leaders_offset: int | None = None
        counts = settings.shards or default_shards(), settings.injectors or default_injectors()
        me = Member(self._node, secrets.token_hex(8), __version__, _reachable(cluster, self._relay.address), *counts)
        connection.patience_seconds = math.inf
        self.membership = Membership(connection, me, Path(settings.data))

    @property
    def _is_in_term(self) -> bool:
        return self.membership.me in self._assignment.term.members

    @property
    def _is_leader(self) -> bool:
        return self._is_in_term and self._assignment.term.leader == self._node

    def handle(self, sender: str, message: AnyMessage) -> None:
        if not sender.startswith(supervisor_of("")):
            super().handle(sender, message)
        elif isinstance(message, Roster) and sender in self._rosters:
            self._rosters[sender] = message, time.monotonic()
        elif isinstance(message, Now):
            self._leaders_offset = message.timestamp - SystemClock.uptime_us()
        elif isinstance(message, Beat) and self._is_in_term and not self._is_leader:
            if message.shards is not None:
                self._run_shards(set(map(shard_name, message.shards)))
            # Only ever in answer, so that it shows the way to be open in both directions.
            self.post(sender, self._roster())

    def _role(self) -> dict[str, str]:
        return {"node": self._node, "role": "leader" if self._is_leader else "standby"}

    def _processes(self) -> list[str]:
        if not self._is_in_term:
            return []
        leaders = [name for name in super()._processes() if not name.startswith(_WORKERS)] if self._is_leader else []
        if not self._is_leader and self._plan.settings.history.enabled:
            return [f"{HISTORY}-{self._node}", *self._assignment.term.workers_of(self._node)]
        return leaders + self._assignment.term.workers_of(self._node)

    def _run_shards(self, wanted: set[str]) -> None:
        self._shards = wanted
        super()._run_shards({name for name in wanted if self._assignment.term.node_of(name) == self._node})
        for other in self._rosters:
            self.post(other, Beat(0, is_ready=True, shards=[int(name.partition("-")[2]) for name in wanted]))

    def _send_roster(self) -> None:
        if not self._is_leader:
            return
        term, roster = self._assignment.term, self._roster()
        self._roster_at = time.monotonic()
        for other, (theirs, _) in self._rosters.items():
            self.post(other, Beat(0, is_ready=True))
            if (offset := self._plan.handover.clock_offset) is not None:
                self.post(other, Now(SystemClock.uptime_us() + offset, offset))
            roster.processes |= theirs.processes
            roster.down += theirs.down
        nodes = {member.name: member.address for member in term.members}
        hosts = {name: term.node_of(name) for name in (*roster.processes, *self._shards)}
        latest, leased_until = self.membership.standing
        trouble = self._connection.trouble or self._silence()
        if trouble != self._trouble:
            self._trouble = trouble
            (self._sockets / TROUBLE).write_text(trouble or "")
        roster.cluster = ClusterView(term.number, nodes, hosts, leased_until if latest == term else 0.0, trouble)
        self.post(SCHEDULER, roster)

    def _silence(self) -> str | None:
        too_early = time.monotonic() - _SILENT_SECONDS
        silent = [self._assignment.term.node_of(name) for name, (_, at) in self._rosters.items() if at < too_early]
        trouble = f"no word from node {', '.join(silent)}: it is down, or the nodes cannot reach each other"
        if silent and silent != self._said_silent:
            _log.warning("%s", trouble, extra=event("nodes_silent", nodes=silent))
        self._said_silent = silent
        return trouble if silent else None

    def _step(self, *, was_paused: bool) -> bool:
        self.membership.check()
        term = self.membership.standing[0]
        is_new = term.number != self._assignment.term.number
        # Only a leader that can still write has anything to finish.
        if self._signals and (is_new or not self._is_leader or self._connection.trouble or self._said_silent):
            return False
        if is_new:
            self._begin(term)
        if not self._is_in_term:
            return True
        if time.monotonic() - self._roster_at >= _ROSTER_SECONDS:
            self._send_roster()
        return super()._step(was_paused=was_paused)

    def _inherited_offset(self) -> int | None:
        """A new leader goes by its system clock, unless that is far from the time that the last one kept."""
        offset, self._leaders_offset = self._leaders_offset, None
        is_far = offset is not None and abs(SteadyClock(SystemClock()).offset - offset) > _CLOCK_GAP_US
        return offset if is_far else None

    def _begin(self, term: Term) -> None:
        while self._children:
            self._children.popitem()[1].kill()
        self._posts.clear()
        was_leader = self._is_leader
        self._assignment.term = term
        if not (was_leader and self._is_leader):
            self._plan.handover = Handover(clock_offset=self._inherited_offset() if self._is_leader else None)
        self._assignment.write(self._sockets)
        self._relay.switch(term.number)
        self._nodes.take(self._assignment)
        others = term.members[1:] if self._is_leader else ()
        self._rosters = {supervisor_of(member.name): (Roster({}), time.monotonic()) for member in others}
        if not self._is_in_term:
            return
        # A standby's endpoints are shut, but a mistake in them should not wait for a failover to show.
        data = Path(self._plan.settings.data)
        check_endpoints(self._plan.settings, has_keys=Keys(data).is_required)
        if self._is_leader:
            begin_leading(data, self._assignment.settings.name, term.since)
        nodes = [member.name for member in term.members]
        fields = event("term", term=term.number, leader=term.leader, nodes=nodes)
        _log.info("term %d: %s leads nodes %s", term.number, term.leader, ", ".join(nodes), extra=fields)
        self._change_plan(shards=len(term.shards), injectors=len(term.injectors))
        for name in self._processes():
            self._start(name)


def _reachable(cluster: ClusterSettings, bound: str) -> str:
    """The address that the other nodes connect to."""
    form = _ADDRESS.fullmatch(cluster.advertise or bound)
    if form is None or form[1] in _ANY_HOST or not 0 < int(form[2]) < 65536:
        raise Failure(f"other nodes cannot connect to {cluster.advertise or bound!r}; give a HOST:PORT in --advertise")
    return form[0]
