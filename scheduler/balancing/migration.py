"""Carries books from one shard to another, in chunks. It keeps them until the new shard has the whole group."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ...runtime.log_events import event
from ...runtime.messages import Chunk, Give, shard_name
from ...runtime.node import Node

_log = logging.getLogger(__name__)
# The target's other books have their jobs queued behind this many chunks at most, for each group.
_CHUNKS_AT_ONCE = 3


@dataclass
class GroupMove:
    """The books of one group."""

    group: str
    source: int
    target: int
    symbols: list[str] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)
    sent: int = 0
    unpacked: int = 0


class Migration:
    """The target unpacks while the source still packs. If the source is lost, the next try replaces what had come."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._group_moves: dict[int, GroupMove] = {}
        self._last_number = 0
        # The shard that is packing, and the group move of each of those books. Until it has finished, they are its own.
        self.giver: int | None = None
        self._packing: dict[str, int] = {}

    def fetch(self, source: int, group_moves: list[GroupMove]) -> None:
        self.giver = source
        for group_move in group_moves:
            self._last_number += 1
            self._group_moves[self._last_number] = group_move
            self._packing |= dict.fromkeys(group_move.symbols, self._last_number)
        self._node.send(shard_name(source), Give(list(self._packing)))

    def receive(self, chunk: Chunk) -> None:
        chunk.group_move = self._packing[chunk.symbol]
        self._group_moves[chunk.group_move].chunks.append(chunk)

    def finish_fetching(self) -> list[str]:
        """The symbols that have left their shard."""
        symbols, self._packing, self.giver = list(self._packing), {}, None
        return symbols

    def note_unpacked(self, number: int) -> None:
        if number in self._group_moves:
            self._group_moves[number].unpacked += 1

    def lose_shard(self, shard: int) -> None:
        if shard == self.giver:
            for number in set(self._packing.values()):
                del self._group_moves[number]
            self._packing, self.giver = {}, None
        for group_move in self._group_moves.values():
            if group_move.target == shard:
                group_move.sent = group_move.unpacked = 0

    def deliver(self, is_up: Callable[[int], bool]) -> Iterator[GroupMove]:
        """Send what the targets have room for. Gives the group moves that have arrived."""
        for number, group_move in list(self._group_moves.items()):
            if group_move.unpacked == len(group_move.chunks) and group_move.symbols[0] not in self._packing:
                del self._group_moves[number]
                _log_arrival(group_move)
                yield group_move
            elif is_up(group_move.target):
                for chunk in group_move.chunks[group_move.sent : group_move.unpacked + _CHUNKS_AT_ONCE]:
                    self._node.send(shard_name(group_move.target), chunk)
                    group_move.sent += 1


def _log_arrival(group_move: GroupMove) -> None:
    group, source, target = group_move.group, group_move.source, group_move.target
    size = sum(len(chunk.data) for chunk in group_move.chunks)
    fields = event("move", group=group, symbols=group_move.symbols, source=source, target=target, bytes=size)
    _log.info("moved %s from shard %d to shard %d", group, source, target, extra=fields)
