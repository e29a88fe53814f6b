"""Seeded runs of terms, fencing and takeover, and of an engine whose shards change hosts under it."""

from collections import Counter
from itertools import pairwise

import pytest
from elections import Elections, FakeStream
from test_simulation import SEEDS
from world import World

from shardbook.cluster import election, membership
from shardbook.cluster.term import Member
from shardbook.runtime.errors import Fatal
from shardbook.runtime.messages import SCHEDULER, ClusterView, NodeView, Roster

# These runs are longer, so they take a part of the seeds.
FEWER_SEEDS = SEEDS[: max(1, len(SEEDS) // 5)]
MUST_HAPPEN = (
    *("kill", "freeze", "cut", "cut one way", "cut from NATS", "no quorum", "takeover", "put out"),
    *("writer fenced", "late write stored", "late write refused", "query under a lease"),
)


def run(make, seed):
    try:
        return make(seed)
    except BaseException as error:
        error.add_note(f"replay with: SIMULATION_SEED={seed} pytest tests/simulation/test_takeover.py")
        raise


def with_faults(seed):
    with Elections(seed) as world:
        return world.run_with_faults()


def test_one_node_leads_and_nothing_acknowledged_is_lost():
    counts = sum((run(with_faults, seed) for seed in FEWER_SEEDS), Counter())
    assert len(FEWER_SEEDS) == 1 or [what for what in MUST_HAPPEN if not counts[what]] == []


def test_a_dead_nodes_late_write_is_not_taken_for_a_twin():
    me = Member("a", "new", "1", "a", 1, 1)
    mine, other = election.Election(me, 2.5), election.Presence("a", "old", "1", "a", 1, 1)
    for revision in (1, 2):
        mine.observe((revision, revision), 0, [(revision, other)], ())
        assert not mine.may_write(has_joined=False)
    mine.observe((3, 3), 0, [(3, other)], ())
    with pytest.raises(Fatal, match="another node is named a"):
        mine.may_write(has_joined=False)


def test_a_seed_replays_exactly():
    assert with_faults(3) == with_faults(3)


def test_the_simulation_catches_a_journal_that_does_not_fence(monkeypatch):
    is_expected = FakeStream.is_expected
    monkeypatch.setattr(FakeStream, "is_expected", lambda self, *rest: self.keeps_history or is_expected(self, *rest))
    with pytest.raises(AssertionError, match=r"twice|mixed"):
        for seed in range(30):
            with_faults(seed)


def test_the_simulation_catches_a_lease_that_outlasts_a_takeover(monkeypatch):
    monkeypatch.setattr(membership, "SURE_SECONDS", 4 * election.SURE_SECONDS)
    with pytest.raises(AssertionError, match="has a lease, and does not lead"):
        for seed in range(100):
            with_faults(seed)


@pytest.fixture
def whole():
    with Elections(1) as world:
        world.run(5)
        assert len(world.members()) == 3
        yield world


@pytest.mark.parametrize("seed", range(5))
def test_neither_load_nor_a_pause_of_everything_nor_trouble_in_nats_changes_the_term(seed):
    with Elections(seed) as world:
        world.run(5)
        term, world.longest_delay = world.stored_term(), 0.4
        for _ in range(6):
            for host in world.hosts.values():
                host.frozen_until = world.now + world.dice.uniform(0, 1)
            world.run(4)
            until = world.now + world.dice.uniform(1, 9)
            for host in world.hosts.values():
                host.frozen_until = until
            world.run(12)
            world.no_quorum_until = world.now + world.dice.uniform(1, 15)
            world.run(20)
        assert world.stored_term() == term


@pytest.mark.parametrize(("harm", "seconds"), [("killed", 1.6), ("frozen", 3.1), ("cut from NATS", 6.7)])
def test_the_next_node_takes_over_and_keeps_the_third(whole, harm, seconds):
    leader, *others = whole.members()
    if harm == "killed":
        whole.kill(leader)
    elif harm == "frozen":
        whole.hosts[leader].frozen_until = whole.now + 60
    else:
        whole.cuts[leader, "nats"] = whole.now + 60
    whole.run(seconds)
    assert whole.members() == others
    whole.run(10)
    assert whole.members() == others and list(whole.stored_term().out) == [leader]


@pytest.mark.parametrize("way", ["there", "back"])
def test_a_standby_that_is_cut_off_is_put_out_and_waits_longer_each_time(whole, way):
    whole.cuts_refuse = False
    leader, standby, third = whole.members()
    cut, waits = (leader, standby) if way == "there" else (standby, leader), []
    for _ in range(4):
        whole.cuts[cut] = whole.now + 3.2
        whole.run(3.2)
        assert whole.members() == [leader, third] and "cannot reach each other" in whole.stored_term().out[standby]
        since = whole.now
        while standby not in whole.members():
            whole.run(0.1)
        waits.append(whole.now - since)
    assert all(later > 1.7 * earlier for earlier, later in pairwise(waits))


class ChangingHosts(World):
    """Nodes come and go. A shard that was cut off runs on beside its successor, and is heard from again."""

    def __init__(self, seed):
        super().__init__(seed)
        self.offered, self.cut_off = [0], []

    def pass_time(self):
        dice = self.dice
        if self.kill_rate and dice.random() < 0.1:
            self.offered = sorted(dice.sample(range(4), dice.randint(1, 3)))
            for name in [each for each in self.nodes if each.startswith("shard") and dice.random() < 0.4]:
                self.cut_off.append(self.nodes[name])
                self.kill(name)
                self.counts["shard cut off"] += 1
        super().pass_time()
        for shard in self.cut_off[-3:]:
            shard.tick()
            shard.flush()
        if SCHEDULER in self.nodes:
            view = ClusterView(1, [NodeView("a", "", None, 0)], {}, 0.0, 0.0, None, self.offered)
            self.on(SCHEDULER, lambda node: node.handle("supervisor", Roster({SCHEDULER: (1, 0)}, [], view)))

    def deliver(self, sender, receiver):
        for shard in self.cut_off[-3:]:
            if shard.name == receiver and self.dice.random() < 0.5:
                rate, self.write_crash_rate = self.write_crash_rate, 0
                shard.receive(self.network.queues[sender, receiver][0])
                self.write_crash_rate = rate
        super().deliver(sender, receiver)

    def lose_power(self):
        self.cut_off.clear()
        super().lose_power()


def test_nothing_is_lost_or_done_twice_while_shards_change_hosts():
    counts = sum((run(lambda seed: ChangingHosts(seed).run(), seed) for seed in FEWER_SEEDS[::2]), Counter())
    assert len(FEWER_SEEDS) == 1 or (counts["shard cut off"] and counts["shard killed in a move"])
