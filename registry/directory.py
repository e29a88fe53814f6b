"""Which books exist, and which shard should own each."""

from hashlib import blake2b

import msgspec

from ..protocol.limits import MAX_SYMBOLS


class Placement(msgspec.Struct, frozen=True):
    """The operator's choices. Stored on disk. No outcome depends on it: any shard can rebuild any book."""

    shards: tuple[int, ...]
    # Running, but given no books.
    drained: tuple[int, ...] = ()
    # Groups that were moved by hand or by the rebalancer.
    moved: dict[str, int] = {}

    @property
    def active(self) -> list[int]:
        return [shard for shard in self.shards if shard not in self.drained]

    def with_shards(self, shards: set[int], drained: set[int]) -> "Placement":
        moved = {group: shard for group, shard in self.moved.items() if shard in shards - drained}
        return Placement(tuple(sorted(shards)), tuple(sorted(drained & shards)), moved)

    def with_only(self, shards: set[int]) -> "Placement":
        """Drained shards stay so, unless no other would be left."""
        drained = set(self.drained)
        return self.with_shards(shards, drained if shards - drained else set())

    def with_moves(self, moves: dict[str, int]) -> "Placement":
        return Placement(self.shards, self.drained, self.moved | moves)


def hashed_shard(group: str, shards: list[int]) -> int:
    """Rendezvous hashing: adding or removing a shard moves only the groups that it wins or held."""
    return max(shards, key=lambda shard: blake2b(f"{shard}|{group}".encode(), digest_size=8).digest())


class Directory:
    def __init__(self, placement: Placement) -> None:
        # The group of each book that exists.
        self.groups: dict[str, str] = {}
        self.members: dict[str, list[str]] = {}
        # These still exist, for their counters' sake.
        self.delisted: set[str] = set()
        self._owners: dict[str, int] = {}
        self.placement = placement

    def place(self, placement: Placement) -> None:
        if placement.active != self.placement.active:
            self._owners.clear()
        self.placement = placement

    def add(self, symbol: str, group: str) -> None:
        if symbol not in self.groups:
            self.groups[symbol] = group
            self.members.setdefault(group, []).append(symbol)

    def listed(self) -> list[str]:
        return [symbol for symbol in self.groups if symbol not in self.delisted]

    def group_of(self, symbol: str) -> str:
        return self.groups.get(symbol, symbol)

    def owner(self, group: str) -> int:
        shard = self.placement.moved.get(group)
        if shard is None:
            shard = self._owners.get(group)
        if shard is None:
            if len(self._owners) > 2 * MAX_SYMBOLS:  # Queries can name any number of books that do not exist.
                self._owners.clear()
            shard = self._owners[group] = hashed_shard(group, self.placement.active)
        return shard
