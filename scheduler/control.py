"""The commands for the engine as a whole: `status`, `stats`, `move`, `shards`, `rebalance` and the like."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from ..protocol.commands.command import Command
from ..protocol.commands.ignored import with_ignored
from ..protocol.limits import MAX_SHARDS
from ..protocol.refusal import Refusal, invalid
from ..protocol.roles import Grant
from ..registry.directory import Directory, Placement
from ..runtime.clock import Clock
from ..runtime.log_events import event
from ..runtime.node import Node
from .balancing import planner
from .balancing.planner import MovePlan
from .balancing.rebalancer import Rebalancer
from .monitoring.monitor import Monitor
from .monitoring.status import USUAL_SYMBOLS, Memory, StatusReport
from .routing.dispatch import Dispatch
from .settings import RebalanceSettings

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 5.0


@dataclass(frozen=True)
class MonitorSettings:
    """How the engine watches itself."""

    measure: bool = True
    rebalance: RebalanceSettings = field(default_factory=RebalanceSettings)
    memory: Memory = lambda _: None


def may_move_books(command: Command) -> bool:
    return command.op in ("move", "shards", "rebalance") and not command.dry_run


def changes_nothing(command: Command) -> bool:
    return not (may_move_books(command) or command.op == "accept_clock" or command.action == "set_aside")


class Control:
    def __init__(
        self,
        node: Node,
        clock: Clock,
        directory: Directory,
        dispatch: Dispatch,
        save: Callable[[Placement], None],
        more_status: Callable[[], dict[str, object]],
        monitor_settings: MonitorSettings,
    ) -> None:
        self._clock = clock
        self._directory = directory
        self._router = dispatch.router
        self._save = save
        self._more_status = more_status
        self._settings = monitor_settings.rebalance
        self._rebalancer = Rebalancer(monitor_settings.rebalance)
        # In a cluster: the nodes' shards as they were last followed, and when to try again after a failure.
        self._followed: list[int] | None = None
        self._follow_at = 0.0
        self.monitor = Monitor(node, clock, monitor_settings.rebalance.window_seconds, is_on=monitor_settings.measure)
        self.report = StatusReport(directory, self._router, self.monitor, clock, monitor_settings.memory)
        self.ops: dict[str, Callable[[Command], dict[str, object]]] = {
            "status": self._status,
            "stats": self._stats,
            "move": self._move,
            "shards": self._resize,
            "rebalance": self._rebalance,
        }

    def run(self, command: Command, grant: Grant | None = None) -> bytes:
        try:
            members = self.ops[command.op](command)
        except Refusal as refusal:
            return refusal._as_json()
        if command.op == "status" and grant is not None and not grant.sees_processes:
            members = _public_status(members)
        return with_ignored(msgspec.json.encode({"ok": True, **members}), command.ignored)

    def tick(self) -> None:
        router = self._router
        if not (self.monitor.tick(router.shards) and self._settings.automatic and router.is_settled):
            return
        if not all(map(router.is_up, router.shards())):
            return
        plan = self._rebalancer.decide(self._clock.seconds(), *self._loads())
        try:
            if plan is not None:
                self._carry_out(plan, "automatic")
        except Refusal as refusal:
            _log.warning("could not rebalance: %s", refusal.message, extra=event("rebalance_failed"))

    def follow_nodes(self, shards: list[int]) -> None:
        """Move books onto the shards of a node that has joined, and off those of one that is leaving or has gone."""
        if shards == self._followed or self._clock.seconds() < self._follow_at:
            return
        placement = self._directory.placement
        try:
            if set(shards) != set(placement.shards):
                self._place(placement.with_only(set(shards)), None)
            self._followed = shards
        except Refusal as refusal:
            self._follow_at = self._clock.seconds() + _RETRY_SECONDS
            _log.warning("could not follow the nodes: %s", refusal.message, extra=event("rebalance_failed"))

    def _status(self, command: Command) -> dict[str, object]:
        standing = planner.standing(*self._loads())
        balance = {"automatic": self._settings.automatic, "imbalance": round(standing.imbalance(standing.before), 3)}
        return {**self.report.status(), "rebalance": balance, **self._more_status()}

    def _stats(self, command: Command) -> dict[str, object]:
        if command.symbol is not None:
            self._check_book(command.symbol)
        return self.report.stats(command.symbol, USUAL_SYMBOLS if command.limit is None else command.limit)

    def _check_book(self, symbol: str) -> None:
        # A symbol with commands under way may be about to get its book.
        if symbol not in self._router.routes:
            raise invalid(f"symbol {symbol} has no book")

    def _rebalance(self, command: Command) -> dict[str, object]:
        if not self.monitor.is_on:
            raise invalid("rebalance needs the measured load, and the setting `measure` is false")
        plan, directory, window = planner.plan(*self._loads()), self._directory, self.monitor.window
        moves = []
        for group, shard in plan.moves.items():
            symbols = sorted(directory.members[group])
            load = round(sum(window.of_symbol(symbol).busy for symbol in symbols), 5)
            moves.append(
                {"group": group, "symbols": symbols, "from": directory.owner(group), "to": shard, "load": load}
            )
        if plan.moves and not command.dry_run:
            self._carry_out(plan, "command")
        before, after = _balance(plan, plan.before), _balance(plan, plan.after)
        return {"dry_run": command.dry_run, "moves": moves, "before": before, "after": after}

    def _loads(self) -> tuple[dict[str, float], dict[str, int], list[int]]:
        """What a plan is made from."""
        directory = self._directory
        loads: dict[str, float] = defaultdict(float)
        for symbol, busy in self.monitor.window.busy_symbols().items():
            loads[directory.group_of(symbol)] += busy
        return loads, {group: directory.owner(group) for group in loads}, directory.placement.active

    def _carry_out(self, plan: MovePlan, cause: str) -> None:
        self.move(plan.moves)
        before, after = round(plan.imbalance(plan.before), 3), round(plan.imbalance(plan.after), 3)
        fields = event("rebalance", cause=cause, moves=plan.moves, before=before, after=after)
        _log.info("rebalancing %d groups, from imbalance %s to %s", len(plan.moves), before, after, extra=fields)

    def _move(self, command: Command) -> dict[str, object]:
        symbol, shard = str(command.symbol), self._known(command.shard)
        self._check_book(symbol)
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
        _log.info("shards %s %d", command.action, shard, extra=event("shards", action=command.action, shard=shard))
        return {"shard": shard}

    def _known(self, shard: int | None) -> int:
        shards = self._directory.placement.shards
        if shard is None or shard not in shards:
            known = (
                f"the only one is {min(shards)}"
                if len(shards) == 1
                else f"the shards are {', '.join(map(str, shards))}"
            )
            raise invalid(f"shard {shard} does not exist: {known}")
        return shard

    def _place(self, placement: Placement, groups: list[str] | None) -> None:
        try:
            self._save(placement)
        except OSError as error:
            raise Refusal("overloaded", f"the new placement could not be stored: {error}") from error
        self._router.place(placement, groups)
        # The automatic mode also leaves an operator's choice alone for a while.
        self._rebalancer.cool_down(self._clock.seconds())


def _public_status(status: dict[str, Any]) -> dict[str, object]:
    """What a trader needs: the symbols, and whether they are being served."""
    shards = [{name: shard[name] for name in ("id", "state", "symbols")} for shard in status["shards"]]
    return {"shards": shards, "out_of_service": status["out_of_service"], "version": status["version"]}


def _balance(plan: MovePlan, loads: dict[int, float]) -> dict[str, object]:
    shards = [{"id": shard, "load": round(max(load, 0.0), 5)} for shard, load in loads.items()]
    return {"imbalance": round(plan.imbalance(loads), 3), "shards": shards}
