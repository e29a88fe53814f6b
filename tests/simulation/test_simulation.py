"""Seeded runs of the whole engine under crashes. SIMULATION_SEED=n replays one; SIMULATION_SEEDS=n runs that many."""

import os
from collections import Counter

import pytest
from world import World

from shardbook.runtime.errors import Fatal
from shardbook.scheduler.admission.sessions import Sessions
from shardbook.scheduler.recovery.restart import Recovery
from shardbook.storage.journal import FileJournal

SEEDS_A_TEST = 50
SEEDS = range(int(os.environ.get("SIMULATION_SEEDS", "150")))
if "SIMULATION_SEED" in os.environ:
    SEEDS = [int(os.environ["SIMULATION_SEED"])]
MUST_HAPPEN = (
    *(f"{role} killed" for role in ("gateway", "injector", "scheduler", "shard")),
    *("scheduler killed in a move", "shard killed in a move", "power lost", "crash in a write"),
    *("source killed between chunks", "target killed between chunks"),
    *("books saved", "move", "shards", "round of several frames"),
    *("queries in a session", "queries with no session"),
)


def run(seed):
    try:
        return World(seed).run()
    except BaseException as error:
        error.add_note(f"replay with: SIMULATION_SEED={seed} pytest tests/simulation -k nothing_is_lost")
        raise


@pytest.mark.parametrize("first", range(0, len(SEEDS), SEEDS_A_TEST))
def test_nothing_is_lost_or_done_twice(first):
    seeds = SEEDS[first : first + SEEDS_A_TEST]
    counts = sum(map(run, seeds), Counter())
    if len(seeds) == SEEDS_A_TEST:
        assert [what for what in MUST_HAPPEN if not counts[what]] == []


def test_a_seed_replays_exactly():
    first, second = World(7), World(7)
    assert first.run() == second.run()
    assert first.dice.getstate() == second.dice.getstate()


def without_fsync(monkeypatch):
    use = FileJournal._use

    def use_without_sync(journal, *arguments):
        use(journal, *arguments)
        journal._file.sync = lambda: None

    monkeypatch.setattr(FileJournal, "_use", use_without_sync)


def without_the_sessions_duplicate_check(monkeypatch):
    class Forgetful(Sessions):
        def check(self, *arguments):
            super().check(*arguments)

    monkeypatch.setattr("shardbook.scheduler.scheduler.Sessions", Forgetful)


def without_recognising_the_gateways_resent_frames(monkeypatch):
    step = Recovery.step
    monkeypatch.setattr(Recovery, "step", lambda recovery: (recovery.unanswered.clear(), step(recovery))[1])


@pytest.mark.parametrize(
    "fault", [without_fsync, without_the_sessions_duplicate_check, without_recognising_the_gateways_resent_frames]
)
def test_the_simulation_catches_an_engine(fault, monkeypatch):
    fault(monkeypatch)
    with pytest.raises((AssertionError, Fatal)) as caught:
        for seed in range(100):
            run(seed)
    assert "SIMULATION_SEED=" in caught.value.__notes__[-1]
