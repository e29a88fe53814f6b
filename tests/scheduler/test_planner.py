"""The planner, and when the automatic mode acts on it."""

import random

import pytest

from shardbook.registry.directory import hashed_shard
from shardbook.scheduler.balancing.planner import MAX_MOVES, plan, standing
from shardbook.scheduler.balancing.rebalancer import Rebalancer
from shardbook.scheduler.settings import RebalanceSettings


def zipf(count, name="S"):
    return {f"{name}{rank}": 0.3 / rank for rank in range(1, count + 1)}


def hashed(loads, shards):
    return {group: hashed_shard(group, shards) for group in loads}


def automatic(loads_at, owners, shards, seconds, **settings):
    """The times and moves of the automatic mode, asked once a second."""
    rebalancer, acted = Rebalancer(RebalanceSettings(automatic=True, **settings)), []
    for now in range(seconds):
        loads = loads_at(now)
        if chosen := rebalancer.decide(now, loads, owners, shards):
            owners.update(chosen.moves)
            acted.append((now, chosen.moves))
    return acted


def noisy(loads, seed, spread):
    dice = random.Random(seed)
    return lambda _: {group: load * dice.uniform(1 - spread, 1 + spread) for group, load in loads.items()}


@pytest.mark.parametrize("count", [2, 3, 4, 6, 8, 16])
def test_a_skewed_load_comes_near_the_best_possible(count):
    shards = list(range(count))
    for name in "ABCDEFGHIJKLMNOPQRST":
        loads = zipf(100, name)
        owners = hashed(loads, shards)
        made = plan(loads, owners, shards)
        after = standing(loads, owners | made.moves, shards).before
        assert after == pytest.approx(made.after)
        assert max(after.values()) <= 1.1 * max(sum(loads.values()) / count, 0.3)
        assert len(made.moves) <= MAX_MOVES and all(owners[group] != shard for group, shard in made.moves.items())


def test_two_hot_symbols_are_parted_with_one_move():
    made = plan({"A": 0.5, "B": 0.4, "C": 0.01}, {"A": 0, "B": 0, "C": 1}, [0, 1])
    assert made.moves == {"B": 1}
    assert (made.imbalance(made.before), made.imbalance(made.after)) == pytest.approx((1.8, 1))


def test_light_symbols_make_room_for_a_heavy_one():
    loads = {"A": 0.3, "B": 0.3} | {f"L{number}": 0.02 for number in range(20)}
    made = plan(loads, {group: int(group.startswith("L")) for group in loads}, [0, 1])
    assert made.after == pytest.approx({0: 0.5, 1: 0.5})


@pytest.mark.parametrize(
    ("loads", "owners", "shards"),
    [
        ({}, {}, [0, 1]),
        ({"A": 0.0}, {"A": 0}, [0, 1]),
        ({"A": 1, "B": 1}, {"A": 0, "B": 0}, [0]),
        ({"A": 1, "B": 1, "C": 1}, {"A": 0, "B": 0, "C": 1}, [0, 1]),
    ],
)
def test_nothing_moves_when_nothing_would_be_gained(loads, owners, shards):
    assert plan(loads, owners, shards).moves == {}


@pytest.mark.parametrize("seed", range(5))
def test_steady_noisy_load_is_balanced_once_and_then_left_alone(seed):
    loads, shards = zipf(100), [0, 1, 2, 3]
    owners = dict.fromkeys(loads, 0) | hashed(list(loads)[10:], shards)
    assert len(automatic(noisy(loads, seed, 0.2), owners, shards, 1800)) == 1


def test_three_equal_symbols_on_two_shards_are_not_passed_back_and_forth():
    loads = dict.fromkeys("ABC", 0.3)
    assert automatic(noisy(loads, 1, 0.1), {"A": 0, "B": 0, "C": 1}, [0, 1], 3600) == []


def test_a_symbol_too_hot_for_any_shard_stays_while_its_neighbours_leave():
    loads = {"HOT": 0.9} | {f"S{number}": 0.05 for number in range(8)}
    owners = dict.fromkeys(loads, 0)
    acted = automatic(noisy(loads, 1, 0.1), owners, [0, 1, 2], 1800)
    assert len(acted) == 1
    assert [group for group, shard in owners.items() if shard == 0] == ["HOT"]


def test_a_short_burst_or_a_light_load_moves_nothing():
    owners = {"A": 0, "B": 0, "C": 1}
    assert automatic(lambda now: {"A": 0.3, "B": 0.3 * (now % 60 < 8), "C": 0.3}, owners, [0, 1], 600) == []
    assert automatic(lambda _: {"A": 0.01, "B": 0.01, "C": 0}, owners, [0, 1], 600) == []


def test_the_cool_down_parts_two_rounds():
    owners = {"A": 0, "B": 0, "C": 1}

    def loads_at(_):
        crowded = max((0, 1), key=list(owners.values()).count)
        return {group: 0.3 * (shard == crowded) for group, shard in owners.items()}

    assert [now for now, _ in automatic(loads_at, owners, [0, 1], 300, cooldown_seconds=100)] == [10, 110, 210]
