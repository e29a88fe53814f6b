"""The venue rows: traffic as a venue or a backtest has it. Each row has engines of its own, and runs alone."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from ...runtime.errors import Failure
from . import embedded, traffic
from .connections import echoing, on_connections
from .engines import OwnEngine, own_engine
from .flow import Flow, mixed_flow
from .laps import Laps, Packer, Send, in_json_batches, in_packed_batches
from .matcher import MatcherRig
from .pipeline import sealed
from .rates import Progress, Rate, take_turns
from .stages import StageMeter
from .traffic import Traffic
from .watcher import watched

# The names of a row's trials.
ENGINE, ECHO, RELEASE = "engine", "echo", "release"
JSON_BATCH = 500
CONNECTIONS = 100

Trial = Callable[[], float]


class Build(NamedTuple):
    """An installed Shardbook: its interpreter, unless that is this one, and how batches are packed for it."""

    python: Path | None = None
    pack: Packer = sealed


class VenuePlan(NamedTuple):
    commands: int
    repeats: int
    seed: int = 1
    shards: int | None = None
    injectors: int | None = None
    data: Path | None = None
    # The pipeline rows run on each of these.
    builds: Mapping[str, Build] = {ENGINE: Build()}


class Rig(ExitStack):
    """What one row has set up. Each trial runs `commands` commands, and returns its seconds."""

    def __init__(self, plan: VenuePlan, commands: int) -> None:
        super().__init__()
        self.plan, self.commands = plan, commands
        self.trials: dict[str, Trial] = {}
        self.meters: dict[str, StageMeter] = {}

    def start(self, build: Build, *flags: str, keys_for: tuple[str, ...] = ()) -> OwnEngine:
        plan = self.plan
        engine = own_engine(plan.data, plan.shards, plan.injectors, python=build.python, flags=flags, keys_for=keys_for)
        return self.enter_context(engine)

    def add_laps(
        self, made: Traffic, sender: Callable[[OwnEngine, Build], Send], keys_for: tuple[str, ...] = ()
    ) -> OwnEngine:
        """On an engine of each build. Gives the last engine."""
        for name, build in self.plan.builds.items():
            engine = self.start(build, keys_for=keys_for)
            laps = Laps(made, engine, sender(engine, build), build.pack)
            self.trials[name], self.meters[name] = laps.run, laps.meter
        return engine


class Row(NamedTuple):
    label: str
    set_up: Callable[[Rig], None]
    # A slower row runs the plan's commands divided by this.
    divisor: int = 1


class Measured(msgspec.Struct):
    """Both tables are by trial. A run in which the watcher was cut off has a rate of 0."""

    label: str
    commands: int
    throughput: dict[str, Rate]
    cpu_ns: dict[str, dict[str, float]]


def packed(make: Callable[[int, int], Traffic], rig: Rig) -> None:
    made = make(rig.commands, rig.plan.seed)
    rig.add_laps(made, lambda _, build: in_packed_batches(build.pack(made.steps)))


def _watched(rig: Rig) -> None:
    made = traffic.plain(rig.commands, rig.plan.seed, accounts=50)

    def sender(engine: OwnEngine, build: Build) -> Send:
        return rig.enter_context(watched(made, engine.orders, in_packed_batches(build.pack(made.steps))))

    rig.add_laps(made, sender)


def _json(rig: Rig) -> None:
    made = traffic.with_uuids(rig.commands, rig.plan.seed, symbols=1000, resting=100)
    rig.add_laps(made, lambda engine, _: in_json_batches(made.steps, JSON_BATCH, engine.orders))


def _connections(rig: Rig, *, has_keys: bool = False) -> None:
    made = traffic.with_an_account_a_symbol(rig.commands, rig.plan.seed, symbols=CONNECTIONS, resting=100)
    keys_for = tuple(map(traffic.account_name, range(CONNECTIONS))) if has_keys else ()
    keys = rig.add_laps(made, lambda engine, _: on_connections(made.steps, engine), keys_for).keys
    rig.trials[ECHO] = rig.enter_context(echoing(made.steps, keys))


def one_book(commands: int, seed: int) -> Flow:
    return mixed_flow(commands, traffic.symbol_names(1), seed)


def _embedded(run: Callable[[Flow], float], rig: Rig) -> None:
    rig.trials[ENGINE] = partial(run, one_book(rig.commands, rig.plan.seed))


def _matcher(rig: Rig) -> None:
    rig.trials[ENGINE] = MatcherRig(one_book(rig.commands, rig.plan.seed)).run


ROWS = {
    "packed": Row("packed, 8 symbols", partial(packed, traffic.plain)),
    "symbols-1000": Row(
        "packed, 1,000 symbols, 1,000 accounts",
        partial(packed, partial(traffic.plain, symbols=1000, resting=100, accounts=1000)),
    ),
    "symbols-8000": Row(
        "packed, 8,000 symbols, 1,000 accounts",
        partial(packed, partial(traffic.plain, symbols=8000, resting=20, accounts=1000)),
    ),
    "expiry": Row("packed, every order with expire_at", partial(packed, traffic.expiring)),
    "stops": Row("packed, with icebergs and stops", partial(packed, traffic.with_icebergs_and_stops)),
    "watched": Row("packed, 50 accounts, all watched", _watched, 2),
    "json": Row(f"JSON batches of {JSON_BATCH}, 1,000 symbols, UUIDs", _json, 2),
    "connections": Row(f"{CONNECTIONS} connections, an order a frame", _connections, 16),
    "curve": Row(f"{CONNECTIONS} connections with CURVE keys", partial(_connections, has_keys=True), 16),
    "backtest": Row("embedded, timestamp, account, listener", partial(_embedded, embedded.run_backtest), 4),
    "depth": Row(
        "the same, and depth(10) after each call",
        partial(_embedded, partial(embedded.run_backtest, reads_depth=True)),
        8,
    ),
    "embedded": Row("embedded, plain calls", partial(_embedded, embedded.run_plain), 2),
    "matcher": Row("the matcher alone, one book", _matcher),
}


def pick_rows(text: str | None, rows: Mapping[str, Row]) -> list[str]:
    """The names that `--rows` gives."""
    if text is None or text == "none":
        return [] if text else list(rows)
    names = [each.strip() for each in text.split(",")]
    if not rows.keys() >= set(names):
        raise Failure(f"--rows takes none, or any of {', '.join(rows)} with commas between, not {text!r}")
    return list(dict.fromkeys(names))


def measure_row(row: Row, plan: VenuePlan, progress: Progress) -> Measured:
    with Rig(plan, max(1, plan.commands // row.divisor)) as rig:
        progress(f"{row.label}: setting up")
        row.set_up(rig)
        progress(f"{row.label}: warming up")
        for trial in rig.trials.values():
            trial()
        for meter in rig.meters.values():
            meter.forget()
        rates = take_turns(rig.trials, rig.commands, plan.repeats, lambda step: progress(f"{row.label}, {step}"))
    return Measured(row.label, rig.commands, rates, {name: meter.cpu_ns() for name, meter in rig.meters.items()})
