"""Decides the next term from what one node has seen. It does no I/O, and no two hosts' clocks are compared.

A node has two signs of life: its writes to NATS, and its word on the direct link. A wrong verdict costs a pause and
nothing else, since the journal fences by itself.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from ..runtime.errors import Fatal
from .term import Member, Term

# No node takes over sooner after the leader's last write, so for this long the leader may answer queries unaided.
SURE_SECONDS = 1.0
# A node that has written nothing for this long is forgotten. One that was put out is listed for longer.
_FORGET_SECONDS, _LISTED_SECONDS = 30.0, 3600.0
MAX_NODES_OUT = 256
# The wait before a node is let back in doubles with each time that it is put out, until it has served for a while.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS, _GOOD_SECONDS = 2.0, 300.0, 600.0
# The others may have been held up just as this node was. So a long round counts for less, and a longer one resets.
_MOST_A_ROUND_SECONDS, _GAP_SECONDS = 0.75, 2.0
# Word comes several times as often as this.
_QUIET_SECONDS = 0.5
# A node that has not written for this long gives up its name to a new one.
_NAME_SECONDS = 2.5


def patience_with_nats(lease_seconds: float) -> float:
    """How long a node that still gives word may go without a write. Each recovers from NATS's elections in its time."""
    return lease_seconds + 3.5


class Presence(Member, frozen=True):
    """What a node keeps writing to NATS."""

    # Why it cannot serve just now.
    fault: str | None = None
    is_leaving: bool = False

    @property
    def member(self) -> Member:
        return Member(*msgspec.structs.astuple(self)[: len(Member.__struct_fields__)])


@dataclass
class _WriteAge:
    """For how long a value in NATS has surely not been written."""

    revision: int = -1
    seconds: float = 0.0
    moves: int = 0

    @property
    def has_moved(self) -> bool:
        """One write proves no life, since a node's last can be stored after its death."""
        return self.moves > 1

    def see(self, revision: int, elapsed: float | None, reading_seconds: float) -> None:
        if revision == self.revision and elapsed is not None:
            self.seconds += elapsed
        else:
            self.moves += self.revision not in (-1, revision)
            self.revision, self.seconds = revision, -reading_seconds


@dataclass
class Peer:
    presence: Presence
    writes: _WriteAge = field(default_factory=_WriteAge)
    silent_seconds: float = 0.0
    was_heard: bool = False
    # Its host has just answered that nothing listens at its port.
    is_refusing: bool = False


@dataclass
class _Ban:
    wait_seconds: float
    since: float


class Election:
    def __init__(self, me: Member, lease_seconds: float) -> None:
        self.me = me
        self.peers: dict[str, Peer] = {}
        self._lease_seconds = lease_seconds
        # The leader writes the term again and again. A takeover replaces one such write, or fails.
        self._renewals = _WriteAge()
        self._now = float("-inf")
        self._led_from = 0
        self._bans: dict[str, _Ban] = {}
        self._seen_at: dict[str, float] = {}

    def interrupt(self) -> None:
        """This node's own last turn failed. NATS may go on answering reads while it takes nobody's writes."""
        self._now = float("-inf")

    def follow(self, term: Term) -> None:
        """Only a leader and the others give each other word, so under a new one no silence so far counts."""
        if term.led_from != self._led_from:
            self._led_from = term.led_from
            for peer in self.peers.values():
                peer.silent_seconds, peer.was_heard = 0.0, False

    def observe(
        self, span: tuple[float, float], renewal: int, found: list[tuple[int, Presence]], heard: Collection[str]
    ) -> None:
        """Take in the revisions that were read between these two times, and the runs that have given word."""
        started, finished = span
        elapsed = min(started - self._now, _MOST_A_ROUND_SECONDS) if finished - self._now < _GAP_SECONDS else None
        self._now = started
        self._renewals.see(renewal, elapsed, finished - started)
        before, self.peers = self.peers, {}
        for revision, presence in found:
            peer = before.get(presence.name)
            if peer is None or peer.presence.run != presence.run:
                peer = Peer(presence)
            peer.presence, peer.is_refusing = presence, False
            peer.writes.see(revision, elapsed, finished - started)
            peer.was_heard |= presence.run in heard
            peer.silent_seconds = 0.0 if presence.run in heard or elapsed is None else peer.silent_seconds + elapsed
            self.peers[presence.name] = peer

    def suspects(self, term: Term) -> list[Peer]:
        """The nodes that owe this one word, and whose port is worth a try."""
        owing = term.members[1:] if term.is_led_by(self.me) else term.members[:1]
        peers = (peer for peer in map(self._peer_of, owing) if peer is not None and peer.presence.name != self.me.name)
        return [peer for peer in peers if _QUIET_SECONDS <= peer.silent_seconds < self._lease_seconds]

    def forgotten(self) -> list[str]:
        limit = _FORGET_SECONDS + self._lease_seconds
        return [name for name, peer in self.peers.items() if name != self.me.name and peer.writes.seconds >= limit]

    def may_write(self, *, has_joined: bool) -> bool:
        """False while a presence in the way may yet prove to be a dead node's."""
        may_write = True
        for name, peer in self.peers.items():
            if name == self.me.name and peer.presence.run != self.me.run:
                if peer.writes.has_moved or has_joined:
                    raise Fatal(f"another node is named {name}; give this one its own --name")
                may_write &= peer.writes.seconds >= _NAME_SECONDS
            elif (version := peer.presence.version) != self.me.version and not has_joined:
                if peer.writes.has_moved:
                    raise Fatal(f"node {name} runs Shardbook {version}, and this is {self.me.version}")
                may_write &= peer.writes.seconds >= self._lease_seconds
        return may_write

    def has_successor(self, term: Term) -> bool:
        return any(peer is not None and self._is_fit(peer) for peer in map(self._peer_of, term.members[1:]))

    def proposal(self, term: Term, running: Collection[int]) -> Term | None:
        """What this node should store: as leader, this term again or the next; otherwise a takeover, if one is due."""
        return self._as_leader(term, running) if term.is_led_by(self.me) else self._takeover(term)

    def _peer_of(self, member: Member) -> Peer | None:
        peer = self.peers.get(member.name)
        return peer if peer is not None and peer.presence.run == member.run else None

    def _is_fit(self, peer: Peer) -> bool:
        presence = peer.presence
        is_willing = presence.fault is None and not presence.is_leaving and presence.version == self.me.version
        return is_willing and peer.writes.seconds < self._lease_seconds

    def _loss(self, peer: Peer | None, still_seconds: float, silent_seconds: float) -> str | None:
        """Why a member counts as lost, if it does."""
        if peer is None:
            return "it has stopped"
        if peer.presence.fault is not None:
            return peer.presence.fault
        if peer.is_refusing and still_seconds >= SURE_SECONDS:
            return "it is down"
        if silent_seconds >= self._lease_seconds:
            is_writing = still_seconds < SURE_SECONDS
            return "it reaches NATS, but it and the leader cannot reach each other" if is_writing else "it is silent"
        return "it cannot reach NATS" if still_seconds >= patience_with_nats(self._lease_seconds) else None

    def _takeover(self, term: Term) -> Term | None:
        """The longest in the cluster goes first. One that was put out may lead too, if no member is left."""
        out = dict(term.out)
        if term.members:
            leader, still = self._peer_of(term.members[0]), self._renewals.seconds
            # A leader that still writes is alive. If it cannot reach this node, it is for it to put this one out.
            cause = self._loss(leader, still, 0.0 if leader is None else min(still, leader.silent_seconds))
            if cause is None:
                return None
            if leader is not None:
                out[term.leader] = cause
        fit = {peer.presence.member for peer in self.peers.values() if self._is_fit(peer)} | {self.me}
        members = [member for member in term.members[1:] if member in fit]
        others = sorted(fit - set(term.members), key=lambda member: (member.name in out, member.name))
        if (members or others)[0] != self.me:
            return None
        out.pop(self.me.name, None)
        return replace(term.followed_by(members or [self.me]), out=out)

    def _as_leader(self, term: Term, running: Collection[int]) -> Term:
        members, leaving, out = [self.me], [], dict(term.out)
        for member in term.members[1:]:
            peer = self._peer_of(member)
            cause = self._loss(peer, *((0.0, 0.0) if peer is None else (peer.writes.seconds, peer.silent_seconds)))
            is_leaving = peer is not None and peer.presence.is_leaving
            if cause is None and not is_leaving:
                members.append(member)
            elif cause is None and (member.name not in term.leaving or term.shards_of(member.name) & set(running)):
                members.append(member)
                leaving.append(member.name)
            elif cause is not None and member.name not in term.leaving:
                out[member.name] = cause
                self._ban(member.name)
        taken = {member.name for member in term.members}
        for name, peer in sorted(self.peers.items()):
            if name not in taken and peer.writes.has_moved and peer.writes.seconds < SURE_SECONDS:
                self._seen_at[name] = self._now
                if cause := self._loss(peer, 0.0, peer.silent_seconds):
                    out[name] = cause
                elif self._may_join(peer):
                    members.append(peer.presence.member)
                    out.pop(name, None)
        out = self._still_listed(out)
        if (tuple(members), tuple(leaving), out) == (term.members, term.leaving, term.out):
            return term
        following = replace(term.followed_by(members, running), leaving=tuple(leaving), out=out)
        # In a full cluster, a node that is leaving may hold all the shards. They are then rebuilt without it.
        staying = [member for member in members if member.name not in leaving]
        return following if following.lasting_shards else replace(term.followed_by(staying, running), out=out)

    def _may_join(self, peer: Peer) -> bool:
        ban = self._bans.get(peer.presence.name)
        has_waited = ban is None or self._now - ban.since >= ban.wait_seconds
        return has_waited and self._is_fit(peer) and peer.was_heard and peer.silent_seconds < _QUIET_SECONDS

    def _ban(self, name: str) -> None:
        bans = self._bans.items()
        self._bans = {each: ban for each, ban in bans if self._now - ban.since < ban.wait_seconds + _GOOD_SECONDS}
        wait_seconds = 2 * self._bans[name].wait_seconds if name in self._bans else _FIRST_WAIT_SECONDS
        self._bans[name] = _Ban(min(wait_seconds, _LONGEST_WAIT_SECONDS), self._now)

    def _still_listed(self, out: dict[str, str]) -> dict[str, str]:
        self._seen_at = {name: self._seen_at.get(name, self._now) for name in out}
        recent = [name for name in out if self._now - self._seen_at[name] < _LISTED_SECONDS]
        return {name: out[name] for name in recent[-MAX_NODES_OUT:]}
