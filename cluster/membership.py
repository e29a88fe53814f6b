"""Keeps a node's presence in NATS, reads the others', and stores the terms that its election proposes."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

import msgspec
import zmq
from nats.js import JetStreamContext

from ..runtime.errors import Fatal
from .bucket import Bucket, Value
from .election import SURE_SECONDS, Election, Presence
from .nats_connection import NatsConnection
from .settings import ClusterSettings
from .term import IMPORTING, TERM_KEY, Member, Term

ROUND_SECONDS = 0.2
_KNOCK_SECONDS = 0.1
_SECRET_KEY = "mesh"
_WORDS_KEPT = 4096


class Standing(NamedTuple):
    term: Term
    # On the steady clock: when this node, as that term's leader, began its last write of it.
    renewed_at: float = float("-inf")

    @property
    def leased_until(self) -> float:
        """Until then, no other node can have taken over."""
        return self.renewed_at + SURE_SECONDS


def mesh_secret(connection: NatsConnection) -> bytes:
    """The CURVE key that all nodes share. The first one makes it."""
    bucket = Bucket(connection.settings)

    async def fetch(js: JetStreamContext) -> bytes:
        while (value := await bucket.get(js, _SECRET_KEY)) is None:
            await bucket.swap(js, _SECRET_KEY, None, zmq.curve_keypair()[1])
        return value.decode(bytes)

    return connection.call(fetch)


async def is_refused(address: str) -> bool:
    """Whether the host answers that nothing listens there, as it does as soon as a node's process has ended."""
    host, _, port = address.rpartition(":")
    try:
        _, writer = await asyncio.wait_for(asyncio.open_connection(host.strip("[]"), int(port)), _KNOCK_SECONDS)
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    writer.close()
    return False


class Membership:
    """`take_turn` runs on the connection's thread. The supervisor sets and reads the public attributes."""

    def __init__(
        self,
        settings: ClusterSettings,
        me: Member,
        clock: Callable[[], float] = time.monotonic,
        knock: Callable[[str], Awaitable[bool]] = is_refused,
    ) -> None:
        self.me = me
        self.standing = Standing(Term(IMPORTING))
        # The address of every other node that has shown itself lately, in the term or not.
        self.addresses: dict[str, str] = {}
        self.has_successor = False
        # A leader must have ended its processes before it sets either of these, as another then takes over at once.
        self.fault: str | None = None
        self.is_leaving = False
        # The shards that the scheduler has in use.
        self.running: Collection[int] = ()
        self._bucket = Bucket(settings)
        self._election = Election(me, settings.lease_seconds)
        self._clock, self._knock = clock, knock
        self._heard: deque[str] = deque(maxlen=_WORDS_KEPT)
        self._has_joined = self._is_in_turn = False

    def hear(self, run: str) -> None:
        """That start of a node has given word on the direct link."""
        self._heard.append(run)

    async def leave(self, js: JetStreamContext) -> None:
        """Spare the others the wait for the lease."""
        value = await self._bucket.get(js, _key_of(self.me.name))
        if value is not None and value.decode(Member) == self.me:
            await self._bucket.remove(js, _key_of(self.me.name), value)

    async def take_turn(self, js: JetStreamContext) -> None:
        if self._is_in_turn:
            self._election.interrupt()
        self._is_in_turn = True
        await self._turn(js)
        self._is_in_turn = False

    async def _turn(self, js: JetStreamContext) -> None:
        started, election = self._clock(), self._election
        stored = await self._bucket.get(js, TERM_KEY)
        term = Term(IMPORTING + 1) if stored is None else stored.decode(Term)
        if term.number == IMPORTING:
            raise Fatal("an import into this cluster is under way, or was interrupted and must be run again")
        values = await self._observe(js, started, stored, term)
        if not election.may_write(has_joined=self._has_joined):
            return
        key = _key_of(self.me.name)
        presence = Presence(**msgspec.structs.asdict(self.me), fault=self.fault, is_leaving=self.is_leaving)
        is_willing = presence.fault is None and not presence.is_leaving
        if not is_willing or term.number != self.standing.term.number:
            self.standing = Standing(term)
        if not await self._bucket.swap(js, key, values.get(key), presence):
            return
        self._has_joined = True
        for peer in election.suspects(term):
            peer.is_refusing = await self._knock(peer.presence.address)
        proposal = election.proposal(term, self.running) if is_willing else None
        if proposal is not None and await self._bucket.swap(js, TERM_KEY, stored, proposal):
            self.standing = Standing(proposal, started)
        self.has_successor = election.has_successor(self.standing.term)
        for key in map(_key_of, election.forgotten()):
            await self._bucket.remove(js, key, values[key])

    async def _observe(
        self, js: JetStreamContext, started: float, stored: Value | None, term: Term
    ) -> dict[str, Value]:
        keys = await self._bucket.keys(js, _key_of("*"))
        values = {key: value for key in keys if (value := await self._bucket.get(js, key)) is not None}
        found = [(value.revision, value.decode(Presence)) for value in values.values()]
        heard = {self._heard.popleft() for _ in range(len(self._heard))}
        self._election.follow(term)
        self._election.observe((started, self._clock()), 0 if stored is None else stored.revision, found, heard)
        self.addresses = {each.name: each.address for _, each in found if each.name != self.me.name}
        return values


def _key_of(node: str) -> str:
    return f"node.{node}"
