"""What a leader's supervisor knows of its standbys, and which shards it wants to run and to hold books."""

from ..cluster.term import Term
from ..runtime.messages import Echo, NodeView, Roster, shard_name


class Standbys:
    def __init__(self, term: Term) -> None:
        self._term = term
        # Each standby's latest answer, and how far its system clock was then ahead of the leader's, in microseconds.
        self._echoes: dict[str, tuple[Echo, int]] = {}
        self._in_use = term.lasting_shards
        # A newcomer's shards, until the scheduler has them. It is offered each only once that has started.
        self._new: set[int] = set()
        self._offered = set(self._in_use)

    @property
    def running(self) -> set[int]:
        return self._in_use | self._new

    def begin(self, term: Term) -> None:
        before, self._term = self._term, term
        self._echoes = {name: each for name, each in self._echoes.items() if name in term.joined}
        arrived = {shard for shard, node in term.shards.items() if before.shards.get(shard) != node}
        # The scheduler may have taken those on offer, and not yet said so.
        self._in_use = self._in_use | (self._new & self._offered)
        self._new = (self._new | arrived) & term.lasting_shards
        self._offered -= arrived

    def note_in_use(self, shards: set[int]) -> None:
        self._in_use = shards
        # A scheduler that starts takes all the term's shards unasked.
        self._offered |= self._new & shards
        self._new -= shards

    def hear(self, node: str, echo: Echo, clock_gap_us: int) -> None:
        if any((member.name, member.run) == (node, echo.run) for member in self._term.members):
            self._echoes[node] = echo, clock_gap_us

    def offer(self, own_ready: list[str]) -> list[int]:
        """The shards that should hold the books."""
        term = self._term
        ready = {node: echo.ready for node, (echo, _) in self._echoes.items()} | {term.leader: own_ready}
        self._offered |= {shard for shard in self._new if shard_name(shard) in ready.get(term.shards[shard], ())}
        return sorted(self._offered & term.lasting_shards or term.lasting_shards)

    def join_rosters(self, own: Roster) -> list[NodeView]:
        """Add the standbys' processes to the leader's own. Returns the nodes, the leader first."""
        term = self._term
        nodes = [NodeView(term.leader, term.members[0].address, own.disk, 0)]
        for member in term.members[1:]:
            echo, gap_us = self._echoes.get(member.name, (None, None))
            nodes.append(NodeView(member.name, member.address, None if echo is None else echo.roster.disk, gap_us))
            if echo is not None:
                processes = echo.roster.processes.items()
                own.processes |= {name: each for name, each in processes if term.node_of(name) == member.name}
                own.down += [name for name in echo.roster.down if term.node_of(name) == member.name]
        return nodes
