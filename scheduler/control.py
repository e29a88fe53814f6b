"""The commands for the engine as a whole: `status`, `move` and `shards`."""

from collections.abc import Callable, Container
from typing import Any

import msgspec

from ..protocol.command import Command
from ..protocol.limits import MAX_SHARDS
from ..protocol.messages import GATEWAY, SCHEDULER, shard_name
from ..protocol.refusal import Refusal, invalid
from ..protocol.roles import Grant
from ..registry.directory import Directory, Placement
from .router import Router


class Control:
    def __init__(
        self,
        directory: Directory,
        router: Router,
        expected: Container[str],
        save: Callable[[Placement], None],
        figures: Callable[[], dict[str, object]],
    ) -> None:
        self._directory = directory
        self._router = router
        # Symbols with commands under way, which may be about to create their books.
        self._expected = expected
        self._save = save
        self._figures = figures
        self.processes: dict[str, tuple[int, int]] = {}

    def run(self, command: Command, grant: Grant | None = None) -> bytes:
        try:
            members = {"status": self._status, "move": self._move, "shards": self._resize}[command.op](command)
        except Refusal as refusal:
            return refusal._as_json()
        if command.op == "status" and grant is not None and not grant.sees_processes:
            members = _public_status(members)
        return msgspec.json.encode({"ok": True, **members})

    def _status(self, command: Command) -> dict[str, object]:
        symbols: dict[int, list[str]] = {shard: [] for shard in self._router.shards()}
        for symbol, group in sorted(self._directory.groups.items()):
            holder = self._router.holder[symbol]
            symbols[holder if holder in symbols else self._directory.owner(group)].append(symbol)
        shards = [
            {"id": shard, **self._process(shard_name(shard)), "state": self._state(shard), "symbols": owned}
            for shard, owned in symbols.items()
        ]
        return {
            "shards": shards,
            "injectors": [self._process(name) for name in self.processes if name.startswith("injector-")],
            "gateway": self._process(GATEWAY),
            "scheduler": self._process(SCHEDULER),
            **self._figures(),
        }

    def _process(self, name: str) -> dict[str, object]:
        pid, restarts = self.processes.get(name, (None, 0))
        return {"pid": pid, "restarts": restarts}

    def _state(self, shard: int) -> str:
        if not self._router.is_up(shard):
            return "starting"
        return "up" if shard in self._directory.placement.active else "drained"

    def _move(self, command: Command) -> dict[str, object]:
        symbol, shard = str(command.symbol), self._known(command.shard)
        if symbol not in self._directory.groups and symbol not in self._expected:
            raise invalid(f"symbol {symbol} has no book")
        if shard in self._directory.placement.drained:
            raise invalid(f"shard {shard} is drained; `shards add` puts it back to work")
        group = self._directory.group_of(symbol)
        self.move({group: shard})
        return {"shard": shard, "symbols": sorted(self._directory.members.get(group, [symbol]))}

    def move(self, moves: dict[str, int]) -> None:
        self._place(self._directory.placement.with_moves(moves), list(moves))

    def _resize(self, command: Command) -> dict[str, object]:
        placement = self._directory.placement
        shards, drained = set(placement.shards), set(placement.drained)
        if command.action == "add":
            if command.shard is None and len(shards) == MAX_SHARDS:
                raise Refusal("too_large", f"an engine has at most {MAX_SHARDS} shards")
            shard = min(set(range(MAX_SHARDS)) - shards) if command.shard is None else command.shard
            shards.add(shard)
            drained.discard(shard)
        else:
            shard = self._known(command.shard)
            if placement.active == [shard]:
                raise invalid(f"shard {shard} is the last one that takes books")
            if command.action == "remove":
                shards.remove(shard)
            else:
                drained.add(shard)
        self._place(placement.with_shards(shards, drained), None)
        return {"shard": shard}

    def _known(self, shard: int | None) -> int:
        shards = self._directory.placement.shards
        if shard is None or shard not in shards:
            raise invalid(f"shard {shard} does not exist: the shards are {', '.join(map(str, shards))}")
        return shard

    def _place(self, placement: Placement, groups: list[str] | None) -> None:
        try:
            self._save(placement)
        except OSError as error:
            raise Refusal("overloaded", f"the new placement could not be stored: {error}") from error
        self._router.place(placement, groups)


def _public_status(status: dict[str, Any]) -> dict[str, object]:
    """What a trader needs: the symbols, and whether they are being served."""
    shards = [{name: shard[name] for name in ("id", "state", "symbols")} for shard in status["shards"]]
    return {"shards": shards, "version": status["version"]}
