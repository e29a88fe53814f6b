"""The load of each symbol and shard over the last few seconds."""

from collections import deque
from typing import NamedTuple, TypeVar

from ...runtime.messages import Usage

_KeyT = TypeVar("_KeyT", int, str)


class LoadRate(NamedTuple):
    commands_per_second: float = 0.0
    # The share of one core.
    busy: float = 0.0


class _Round:
    """The answers to one survey."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.usages: list[tuple[int, Usage]] = []


class LoadWindow:
    """Every shard is surveyed at the same moments, so all are measured over the same time and can be compared."""

    def __init__(self, seconds: float, now: float) -> None:
        self._wanted_seconds = seconds
        self._rounds: deque[_Round] = deque()
        self._open = _Round()
        self._opened_at = now
        self._seconds = 0.0
        # Over the closed rounds: how many reports, their commands and their seconds.
        self._symbols: dict[str, list[float]] = {}
        self._shards: dict[int, list[float]] = {}

    def add(self, shard: int, usage: Usage) -> None:
        self._open.usages.append((shard, Usage(usage.loads, {}, busy=usage.busy)))

    def close_round(self, now: float) -> None:
        closed, self._open = self._open, _Round()
        closed.seconds, self._opened_at = now - self._opened_at, now
        self._rounds.append(closed)
        self._count(closed, 1)
        while self._seconds - self._rounds[0].seconds >= self._wanted_seconds - 0.5 and len(self._rounds) > 1:
            self._count(self._rounds.popleft(), -1)

    def of_shard(self, shard: int) -> LoadRate:
        return self._rate(self._shards.get(shard))

    def of_symbol(self, symbol: str) -> LoadRate:
        return self._rate(self._symbols.get(symbol))

    def busy_symbols(self) -> dict[str, float]:
        return {symbol: max(sums[2], 0.0) / self._seconds for symbol, sums in self._symbols.items()}

    def _rate(self, sums: list[float] | None) -> LoadRate:
        return LoadRate() if sums is None else LoadRate(sums[1] / self._seconds, max(sums[2], 0.0) / self._seconds)

    def _count(self, counted: _Round, sign: int) -> None:
        self._seconds += sign * counted.seconds
        for shard, usage in counted.usages:
            total = 0
            for symbol, (commands, seconds, _) in usage.loads.items():
                _add(self._symbols, symbol, sign, commands, seconds)
                total += commands
            _add(self._shards, shard, sign, total, usage.busy * counted.seconds)


def _add(table: dict[_KeyT, list[float]], key: _KeyT, sign: int, commands: int, seconds: float) -> None:
    sums = table.get(key)
    if sums is None:
        table[key] = [1, commands, seconds]
    elif sums[0] + sign:
        sums[0] += sign
        sums[1] += sign * commands
        sums[2] += sign * seconds
    else:
        del table[key]
