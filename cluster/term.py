"""A term: which nodes run the engine, and which shard runs where. Any change of nodes starts a new one."""

from collections.abc import Collection
from itertools import islice
from pathlib import Path

import msgspec

from ..protocol.limits import MAX_SHARDS
from ..runtime.messages import HISTORY, SUPERVISOR
from .settings import ClusterSettings

TERM_KEY = "term"
# The number of the term that an import holds until it has finished.
IMPORTING = 0
ASSIGNMENT_FILE = "assignment"


class Member(msgspec.Struct, frozen=True):
    name: str
    # Tells one start of the node from the next.
    run: str
    version: str
    address: str
    shards: int
    injectors: int


class Term(msgspec.Struct, frozen=True):
    number: int
    # The first is the leader.
    members: tuple[Member, ...] = ()
    shards: dict[int, str] = {}
    # The term since which no node of another name has led.
    since: int = 0
    # The term in which the leader took over, and that in which each member was let in.
    led_from: int = 0
    joined: dict[str, int] = {}
    # The members that are handing their books over in order to stop.
    leaving: tuple[str, ...] = ()
    # The nodes that have been put out or are kept out, and why.
    out: dict[str, str] = {}

    @property
    def leader(self) -> str:
        return self.members[0].name

    @property
    def lasting_shards(self) -> set[int]:
        return {shard for shard, node in self.shards.items() if node not in self.leaving}

    def is_led_by(self, member: Member) -> bool:
        return self.members[:1] == (member,)

    def node_of(self, process: str) -> str:
        """The leader runs all but the standbys' shards and history stores, and so also a shard whose node has gone."""
        kind, _, number = process.partition("-")
        if kind == HISTORY and number in self.joined:
            return number
        return self.shards.get(int(number), self.leader) if kind == "shard" else self.leader

    def shards_of(self, node: str) -> set[int]:
        return {shard for shard, host in self.shards.items() if host == node}

    def followed_by(self, members: list[Member], running: Collection[int] = ()) -> "Term":
        """The nodes that stay keep their shards' numbers, and so the books that were moved to them.

        A newcomer is given numbers that are not `running`, so that books move to it and need not be rebuilt there.
        """
        number, staying = self.number + 1, {member.name for member in members if member in self.members}
        shards = {shard: node for shard, node in self.shards.items() if node in staying}
        free = iter(sorted(set(range(MAX_SHARDS)) - set(shards), key=lambda shard: (shard in running, shard)))
        for member in members:
            if member.name not in shards.values():
                shards |= dict.fromkeys(islice(free, member.shards), member.name)
        since = self.since if self.members and self.leader == members[0].name else number
        led_from = self.led_from if self.is_led_by(members[0]) else number
        joined = {each.name: self.joined.get(each.name, 0) if each.name in staying else number for each in members}
        return Term(number, tuple(members), shards, since, led_from, joined)


def supervisor_of(node: str) -> str:
    return f"{SUPERVISOR}@{node}"


class Assignment(msgspec.Struct):
    """What a node tells its processes. It holds secrets, so it goes in their private folder, not on a command line."""

    settings: ClusterSettings
    node: str
    secret_key: bytes
    term: Term

    def write(self, folder: Path) -> None:
        """Running processes read it too, so it is replaced whole."""
        draft = folder / f"{ASSIGNMENT_FILE}.draft"
        draft.write_bytes(msgspec.msgpack.encode(self))
        draft.replace(folder / ASSIGNMENT_FILE)

    @staticmethod
    def read(folder: Path) -> "Assignment":
        return msgspec.msgpack.decode((folder / ASSIGNMENT_FILE).read_bytes(), type=Assignment)
