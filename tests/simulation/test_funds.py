"""Funds under crashes. SIMULATION_SEED=n replays one run; SIMULATION_SEEDS=n runs that many."""

import os
from collections import Counter

import pytest
from funded_world import FundedWorld

from shardbook.funds.clearinghouse import Clearinghouse
from shardbook.scheduler.admission.senders import Senders

SEEDS_A_TEST = 25
SEEDS = range(int(os.environ.get("SIMULATION_SEEDS", "75")))
if "SIMULATION_SEED" in os.environ:
    SEEDS = [int(os.environ["SIMULATION_SEED"])]
MUST_HAPPEN = (
    *(f"{role} killed between a frame's steps" for role in ("gateway", "scheduler", "shard")),
    *(f"{op} {outcome}" for op in ("new", "modify", "withdraw") for outcome in ("accepted", "insufficient_funds")),
    *("power lost", "crash in a write", "books saved", "move", "shards"),
)


def run(seed):
    try:
        return FundedWorld(seed).run()
    except BaseException as error:
        error.add_note(f"replay with: SIMULATION_SEED={seed} pytest tests/simulation -k never_overdraw")
        raise


@pytest.mark.parametrize("first", range(0, len(SEEDS), SEEDS_A_TEST))
def test_senders_never_overdraw_and_never_strand_a_hold(first):
    seeds = SEEDS[first : first + SEEDS_A_TEST]
    counts = sum(map(run, seeds), Counter())
    if len(seeds) == SEEDS_A_TEST:
        assert [what for what in MUST_HAPPEN if not counts[what]] == []


@pytest.mark.parametrize(
    "broken", [(Senders, "is_behind"), (Senders, "find"), (Clearinghouse, "remember")], ids=lambda each: each[1]
)
def test_the_simulation_catches_an_engine_without(broken, monkeypatch):
    monkeypatch.setattr(*broken, lambda *_: None)
    with pytest.raises(AssertionError):
        for seed in range(20):
            run(seed)
