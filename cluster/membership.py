"""Keeps a node's heartbeat, watches the others', and agrees on terms.

No clocks are compared. A node is lost when this one has watched its heartbeat stand still for a whole lease, with NATS
answering all the while. A wrong verdict costs a pause and nothing else, since the journal fences by itself.
"""

import asyncio
import time
from dataclasses import dataclass
from pathlib import Path

import zmq
from nats.js import JetStreamContext

from ..runtime.errors import Fatal
from .bucket import Bucket, Value
from .keys import KeyMirror
from .nats_connection import NatsConnection
from .term import IMPORTING, TERM_KEY, Member, Term

_ROUND_SECONDS = 0.5
# After a longer gap in this node's own watch, the others may have been held up just as it was.
_GAP_SECONDS = 2.0
# A node that has not beaten for this long gives up its name to a new one.
_NAME_SECONDS = 2.5
_SECRET_KEY = "mesh"


@dataclass
class _Heartbeat:
    value: Value
    member: Member
    has_moved: bool = False
    still_seconds: float = 0.0


def mesh_secret(connection: NatsConnection) -> bytes:
    """The CURVE key that all nodes share. The first one makes it."""
    bucket = Bucket(connection.settings)

    async def fetch(js: JetStreamContext) -> bytes:
        while (value := await bucket.get(js, _SECRET_KEY)) is None:
            await bucket.swap(js, _SECRET_KEY, None, zmq.curve_keypair()[1])
        return value.decode(bytes)

    return connection.call(fetch)


class Membership:
    def __init__(self, connection: NatsConnection, me: Member, data: Path) -> None:
        self.me = me
        # The latest term, and the time before which no other can have replaced it for this node's silence.
        self.standing = Term(IMPORTING), 0.0
        self._connection = connection
        self._bucket = Bucket(connection.settings)
        self._keys = KeyMirror(connection.settings, data)
        self._key = f"node.{me.name}"
        self._heartbeats: dict[str, _Heartbeat] = {}
        self._looked_at = 0.0
        self._has_joined = False
        self._running = connection.start(self._run())

    def check(self) -> None:
        """Raise whatever has ended this node's membership."""
        if self._running.done():
            self._running.result()

    def leave(self) -> None:
        """Spare the others the wait for the lease."""

        async def remove(js: JetStreamContext) -> None:
            value = await self._bucket.get(js, self._key)
            if value is not None and value.decode(Member) == self.me:
                await self._bucket.remove(js, self._key, value)

        self._running.cancel()
        self._connection.patience_seconds = 0
        self._connection.call(remove)

    async def _run(self) -> None:
        while True:
            await self._connection.persist(self._round)
            await asyncio.sleep(_ROUND_SECONDS)

    async def _round(self, js: JetStreamContext) -> None:
        started = time.monotonic()
        await self._keys.follow(js)
        stored = await self._bucket.get(js, TERM_KEY)
        term = Term(IMPORTING + 1) if stored is None else stored.decode(Term)
        if term.number == IMPORTING:
            raise Fatal("an import into this cluster is under way, or was interrupted and must be run again")
        await self._look(js)
        if not self._may_beat():
            return
        own = self._heartbeats.get(self._key)
        if not await self._bucket.swap(js, self._key, None if own is None else own.value, self.me):
            return
        self._has_joined = True
        proposal = self._proposal(term)
        if proposal is not None and await self._bucket.swap(js, TERM_KEY, stored, proposal):
            term = proposal
        self.standing = term, started + self._connection.settings.lease_seconds
        for key, heartbeat in self._heartbeats.items():
            if key != self._key and self._is_lost(heartbeat):
                await self._bucket.remove(js, key, heartbeat.value)

    async def _look(self, js: JetStreamContext) -> None:
        started = time.monotonic()
        values = {key: await self._bucket.get(js, key) for key in await self._bucket.keys(js, "node.*")}
        is_unbroken = time.monotonic() - self._looked_at < _GAP_SECONDS
        elapsed, self._looked_at = started - self._looked_at, started
        before, self._heartbeats = self._heartbeats, {}
        for key, value in values.items():
            if value is None:
                continue
            heartbeat = before.get(key)
            if heartbeat is None or heartbeat.value.revision != value.revision:
                heartbeat = _Heartbeat(value, value.decode(Member), has_moved=heartbeat is not None)
            else:
                heartbeat.still_seconds = heartbeat.still_seconds + elapsed if is_unbroken else 0.0
            self._heartbeats[key] = heartbeat

    def _is_lost(self, heartbeat: _Heartbeat) -> bool:
        return heartbeat.still_seconds >= self._connection.settings.lease_seconds

    def _may_beat(self) -> bool:
        """False while a heartbeat in the way may yet prove to be a dead node's."""
        may_beat = True
        for key, heartbeat in self._heartbeats.items():
            other = heartbeat.member
            if key == self._key and other != self.me:
                if heartbeat.has_moved or self._has_joined:
                    raise Fatal(f"another node is named {other.name}; give this one its own --name")
                may_beat &= heartbeat.still_seconds >= _NAME_SECONDS
            elif other.version != self.me.version and not self._has_joined:
                if heartbeat.has_moved:
                    raise Fatal(f"node {other.name} runs Shardbook {other.version}, and this is {self.me.version}")
                may_beat &= self._is_lost(heartbeat)
        return may_beat

    def _proposal(self, term: Term) -> Term | None:
        """The next term, if one is due and this node is to lead it: the longest in the cluster does."""
        others = [each for key, each in self._heartbeats.items() if key != self._key and not self._is_lost(each)]
        if not all(each.has_moved for each in others):
            return None
        alive = {self.me, *(each.member for each in others if each.member.version == self.me.version)}
        members = [member for member in term.members if member in alive]
        members += sorted(alive - set(members), key=lambda member: member.name)
        return term.followed_by(members) if members[0] == self.me and tuple(members) != term.members else None
