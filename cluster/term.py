"""A term: which nodes run the engine, and which process runs where. Any change of nodes starts a new one."""

from itertools import count, islice
from pathlib import Path

import msgspec

from ..protocol.limits import MAX_SHARDS
from ..runtime.messages import HISTORY, SUPERVISOR, injector_name, shard_name
from .settings import ClusterSettings

TERM_KEY = "term"
# The number of the term that an import holds until it has finished.
IMPORTING = 0
_ASSIGNMENT_FILE = "assignment"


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

    @property
    def leader(self) -> str:
        return self.members[0].name

    @property
    def injectors(self) -> dict[str, str]:
        nodes = (member.name for member in self.members for _ in range(member.injectors))
        return {injector_name(number): node for number, node in enumerate(nodes)}

    def node_of(self, process: str) -> str:
        kind, _, number = process.partition("-")
        if process.startswith(supervisor_of("")):
            return process.removeprefix(supervisor_of(""))
        if kind == HISTORY and number:
            return number
        if kind == "shard":
            # One that `shards add` has made belongs to no node in particular.
            return self.shards.get(int(number)) or self.members[int(number) % len(self.members)].name
        return self.injectors.get(process, self.leader)

    def workers_of(self, node: str) -> list[str]:
        return [name for name in (*self.injectors, *map(shard_name, self.shards)) if self.node_of(name) == node]

    def followed_by(self, members: list[Member]) -> "Term":
        """The nodes that stay keep their shards' numbers, and so the books that were moved to them."""
        staying = {member.name for member in members if member in self.members} & set(self.shards.values())
        shards = {shard: node for shard, node in self.shards.items() if node in staying}
        free = (shard for shard in count() if shard not in shards)
        for member in members:
            if member.name not in staying:
                shards |= {shard: member.name for shard in islice(free, member.shards) if shard < MAX_SHARDS}
        since = self.since if self.members and self.leader == members[0].name else self.number + 1
        return Term(self.number + 1, tuple(members), shards, since)


def supervisor_of(node: str) -> str:
    return f"{SUPERVISOR}@{node}"


class Assignment(msgspec.Struct):
    """What a node tells its processes. It holds secrets, so it goes in their private folder, not on a command line."""

    settings: ClusterSettings
    node: str
    secret_key: bytes
    term: Term

    def write(self, folder: Path) -> None:
        (folder / _ASSIGNMENT_FILE).write_bytes(msgspec.msgpack.encode(self))

    @staticmethod
    def read(folder: Path) -> "Assignment":
        return msgspec.msgpack.decode((folder / _ASSIGNMENT_FILE).read_bytes(), type=Assignment)
