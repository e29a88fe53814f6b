"""The benchmarks' parts run, and their checks can fail. Nothing here asserts a speed."""

import hashlib
import lzma
from functools import partial

import pytest
from benchmarks import classic, consensus, floor, growth, run, soak, targets
from benchmarks.in_process import run_embedded
from benchmarks.listener import check_feed, subscribed
from benchmarks.scaling import matching_in

from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.flow import Fill, Flow, Shape, mixed_flow
from shardbook.cli.benchmark.latency import at_rate
from shardbook.cli.benchmark.matcher import MatcherRig, jobs_of
from shardbook.cli.benchmark.pipeline import PipelineRig, single_frames
from shardbook.cli.benchmark.script import script_of
from shardbook.runtime.errors import Failure
from shardbook.shard.book_set import BookSet

FLOW = mixed_flow(2000, ["A", "B"], shape=Shape(100))


@pytest.mark.parametrize("name", ["OrderBook", "litebook", "liquibook"])
def test_a_book_in_process_counts_only_with_the_fills_of_the_flow(name):
    trial = run_embedded if name == "OrderBook" else pytest.importorskip("benchmarks.peers").PEERS[name]
    assert trial(FLOW) > 0
    with pytest.raises(Failure, match=f"do not agree.*{name}"):
        trial(FLOW._replace(fills=FLOW.fills[1:]))


def test_the_floor_writes_every_frame_and_gives_it_back(tmp_path):
    frames = single_frames(FLOW)
    with floor.running_floor(tmp_path) as address:
        assert floor.pipelined(frames, address) > 0
        trips = floor.on_floor(frames[:50], address, partial(at_rate, 2000))
        (journal,) = [path.read_bytes() for path in tmp_path.rglob("*.log")]
    assert all(frame in journal for frame in frames)
    assert [took > late >= 0 for took, late in zip(trips.took, trips.late, strict=True)] == [True] * 50


def test_the_subscriber_gets_a_whole_flow(tmp_path):
    with own_engine(tmp_path) as engine, subscribed(engine, FLOW, PipelineRig(FLOW)) as trial:
        assert trial() > 0


def test_a_gap_in_the_feed_is_noticed():
    flow = Flow(["A"], [], [], [], [Fill("A", 1, 2, 100, 7)] * 2)
    feed = {
        "depth|A|": [b'[{"prev_seq":%d,"seq":%d}]' % pair for pair in ((1, 3), (3, 4), (4, 9))],
        "trades|A|": [b'[{"trade_seq":%d,"quantity":"7"}]' % seq for seq in (5, 6)],
    }
    check_feed(flow, feed, {"A": 1}, {"A": 9})
    for topic, payloads in feed.items():
        for lost in range(len(payloads)):
            with pytest.raises(Failure, match=f"missed {topic[:-3]}"):
                check_feed(flow, feed | {topic: payloads[:lost] + payloads[lost + 1 :]}, {"A": 1}, {"A": 9})


def test_two_processes_each_match_their_share_of_the_books():
    with matching_in(2, FLOW) as trial:
        assert trial() > 0


def test_a_consensus_workload_counts_only_with_its_hash(tmp_path):
    rows = "new,7,sell,limit,10,5", "new,8,buy,ioc,11,6", "cancel,7,,,,", "new,9,buy,limit,9,1", "modify,9,,,8,2"
    lines = "0,0,1,7,10,5", "0,1,0,8,11,6", "1,1,10,5,7,8", "2,1,0,8,11", "4,2,7", "0,3,0,9,9,1", "3,4,0,9,8,2"
    path = tmp_path / "workload.csv.xz"
    path.write_bytes(lzma.compress("\n".join((consensus.COLUMNS, *rows)).encode()))
    assert MatcherRig(consensus.read_script(path, hashlib.sha256("\n".join(lines).encode()).hexdigest())).run() > 0
    with pytest.raises(Failure, match="published hash"):
        MatcherRig(consensus.read_script(path, consensus.PUBLISHED["normal"]))


def test_the_matcher_agrees_with_the_model_of_the_classic_flow():
    script = classic.classic_script(5001, ["A", "B"])
    assert MatcherRig(script).run() > 0
    with pytest.raises(Failure, match="do not agree"):
        MatcherRig(script._replace(frames=classic.classic_script(5001, ["A", "B"], seed=2).frames))


def test_growth_flows_are_what_they_are_called():
    for label, shape in growth.book_shapes(30, 10).items():
        flow = growth.warm_flow(400, ["A"], shape, warm_up=100)
        takers = {fill.taker for fill in flow.fills}
        prices = [step.ticks for step in flow.steps if step.quantity and step.number not in takers]
        assert (len(set(prices)) == len(prices)) == label.startswith("a new level")
        assert MatcherRig(flow).run() > 0
    for ids in growth.client_ids(800).values():
        assert len(set(map(ids, range(1, 801)))) == 800
        assert MatcherRig(script_of(flow, ids)).run() > 0


def test_the_soak_tells_flat_memory_from_growing(capsys):
    book_set, sizes = BookSet(), iter(range(1000, 9000, 1000))

    def send(frames):
        return [book_set.run(job).results for job in jobs_of(frames)]

    soak.soak("the matcher", soak.Laps(100), 1, send, lambda: {"flat": 1000, "growing": next(sizes)})
    assert [line.split()[::7] for line in capsys.readouterr().out.strip().splitlines()[-2:]] == [
        ["flat", "met"],
        ["growing", "MISSED"],
    ]


def test_verdicts_and_sections():
    assert [targets.verdict(2, bound, 2) for bound in ("at least", "at most", "under")] == ["met", "met", "MISSED"]
    assert run.requests(["speed", "--repeats", "5", "soak"]) == [["speed", "--repeats", "5"], ["soak"]]
    assert all((run.HERE / f"{section}.py").is_file() for section in run.SECTIONS)
