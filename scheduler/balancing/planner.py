"""Plans moves that even out the shards' load. Pure: loads in, moves out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

MAX_MOVES = 32
# Planning stops this near to the best possible, and a move must gain this much of it.
_CLOSE_ENOUGH = 1.03
_LEAST_GAIN = 0.005
# Only each shard's heaviest groups are considered, which bounds the time that a plan takes.
_CANDIDATES = 64
_DETOURS = 3


class MovePlan(NamedTuple):
    # Each group's new shard.
    moves: dict[str, int]
    # Each shard's load.
    before: dict[int, float]
    after: dict[int, float]
    # No placement can bring the busiest shard below the mean, or below the heaviest group.
    floor: float

    def imbalance(self, loads: Mapping[int, float]) -> float:
        return max(loads.values()) / self.floor if self.floor else 1.0


class _Layout:
    def __init__(self, totals: dict[int, float], groups: dict[int, dict[str, float]]) -> None:
        self.totals = dict(totals)
        self.groups = {shard: dict(held) for shard, held in groups.items()}
        self.moves: dict[str, int] = {}

    def copy(self) -> "_Layout":
        layout = _Layout(self.totals, self.groups)
        layout.moves = dict(self.moves)
        return layout

    def busiest(self) -> int:
        return max(self.totals, key=self.totals.__getitem__)

    def peak(self) -> float:
        return max(self.totals.values())

    def movable(self, shard: int) -> list[str]:
        """Heaviest first, but for the heaviest of all: it stays, and the others make room for it."""
        held = self.groups[shard]
        return [group for group in sorted(held, key=held.__getitem__, reverse=True)[1:] if group not in self.moves]

    def move(self, group: str, source: int, target: int) -> None:
        load = self.groups[target][group] = self.groups[source].pop(group)
        self.totals[source] -= load
        self.totals[target] += load
        self.moves[group] = target

    def descend(self, floor: float) -> None:
        """Move the group that best evens out the busiest and the idlest shard, for as long as that helps."""
        while self.peak() > floor * _CLOSE_ENOUGH and len(self.moves) < MAX_MOVES:
            source, target = self.busiest(), min(self.totals, key=self.totals.__getitem__)
            gap, held = self.totals[source] - self.totals[target], self.groups[source]
            gain, group = max(((min(held[g], gap - held[g]), g) for g in self.movable(source)), default=(0.0, ""))
            if gain < floor * _LEAST_GAIN:
                return
            self.move(group, source, target)

    def detours(self, floor: float) -> list["_Layout"]:
        """Where no one move helps, a heavy group may go to a shard of light ones, which then make room."""
        source, found = self.busiest(), []
        others = [shard for shard in self.groups if shard != source]
        for group in self.movable(source)[:_DETOURS] if others and len(self.moves) < MAX_MOVES else ():
            layout = self.copy()
            layout.move(group, source, min(others, key=lambda shard: max(self.groups[shard].values(), default=0.0)))
            layout.descend(floor)
            found.append(layout)
        return found


def standing(loads: Mapping[str, float], owners: Mapping[str, int], shards: Sequence[int]) -> MovePlan:
    """The plan of no moves. `loads` and `owners` are by group, and every owner is one of `shards`."""
    totals = dict.fromkeys(shards, 0.0)
    for group, load in loads.items():
        totals[owners[group]] += load
    return MovePlan({}, totals, totals, max(sum(totals.values()) / len(shards), max(loads.values(), default=0.0)))


def plan(loads: Mapping[str, float], owners: Mapping[str, int], shards: Sequence[int]) -> MovePlan:
    _, before, _, floor = standing(loads, owners, shards)
    groups: dict[int, dict[str, float]] = {shard: {} for shard in shards}
    for group in sorted(loads, key=loads.__getitem__, reverse=True):
        if len(groups[owners[group]]) < _CANDIDATES:
            groups[owners[group]][group] = loads[group]
    layout = _Layout(before, groups)
    layout.descend(floor)
    while layout.peak() > floor * _CLOSE_ENOUGH:
        best = min(layout.detours(floor), key=_Layout.peak, default=layout)
        if best.peak() * _CLOSE_ENOUGH > layout.peak():
            break
        layout = best
    if layout.peak() > max(before.values()) - floor * _LEAST_GAIN:
        return MovePlan({}, before, before, floor)
    return MovePlan(layout.moves, before, layout.totals, floor)
