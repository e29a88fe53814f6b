"""The benchmarks' parts run, and their checks can fail. Nothing here asserts a speed."""

import hashlib
import lzma
from functools import partial

import pytest
from benchmarks import classic, consensus, floor, growth, nasdaq, release, run, soak, targets, venue
from benchmarks.listener import check_feed, subscribed
from benchmarks.scaling import matching_in

from shardbook.cli.benchmark import traffic
from shardbook.cli.benchmark.embedded import run_plain
from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.flow import Flow, ModelFill, Shape, mixed_flow
from shardbook.cli.benchmark.latency import at_rate
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.pipeline import PipelineRig, single_frames
from shardbook.cli.benchmark.rates import Rate
from shardbook.cli.benchmark.script import script_of
from shardbook.cli.benchmark.venue import Measured, Row, VenuePlan, measure_row, packed
from shardbook.protocol.packed.frame import MAGIC
from shardbook.runtime.errors import Failure
from shardbook.shard.book_set import BookSet

FLOW = mixed_flow(2000, ["A", "B"], shape=Shape(100))

NEEDS_PEERS = "needs the other engines: .venv/bin/pip install liquibook litebook, or `make bench`"


@pytest.mark.parametrize("name", ["OrderBook", "litebook", "liquibook"])
def test_a_book_in_process_counts_only_with_the_fills_of_the_flow(name):
    trial = (
        run_plain if name == "OrderBook" else pytest.importorskip("benchmarks.peers", reason=NEEDS_PEERS).PEERS[name]
    )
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
    flow = Flow(["A"], [], [], [], [ModelFill("A", 1, 2, 100, 7)] * 2)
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
    send = partial(soak.match, book_set)
    soak.soak("the matcher", soak.Laps(100), 1, send, lambda: {"flat": 1000, "growing": next(sizes)})
    assert [line.split()[::7] for line in capsys.readouterr().out.strip().splitlines()[-2:]] == [
        ["flat", "met"],
        ["growing", "MISSED"],
    ]


def test_stretches_of_a_lobster_day_run_on_their_own_symbols(tmp_path):
    # Order 1 is reduced and then executed, order 2 is executed in part and cancelled, and order 3 is never seen to end.
    messages = (1, 1, 10), (1, 2, 5), (1, 3, 1), (2, 1, 3), (4, 1, 7), (4, 2, 2), (3, 2, 3)
    path = tmp_path / "day.csv"
    path.write_text("".join(f"34200.1,{kind},{order},{size},5000100,-1\n" for kind, order, size in messages))
    made = nasdaq.day_traffic(path, 8, 1, symbols=2)
    assert sorted(made.flow.fills) == [("S0", 1, 3, 50001, 7), ("S1", 1, 3, 50001, 7), ("S1", 2, 4, 50001, 2)]
    assert [each["op"] for each in made.steps if each["symbol"] == "S1"] == ["new", "reduce", "new", "new"]
    row = Row("a day", partial(packed, lambda *_: made))
    assert measure_row(row, VenuePlan(8, 1, data=tmp_path), print).throughput["engine"].median > 0


def test_the_release_is_sent_only_the_layout_that_it_knows():
    commands = traffic.expiring(100, 1).steps
    (batch,) = release.pack_in_layout_1(commands)
    assert (len(batch), release.in_layout_1(batch._frame)(None)[:4]) == (100, MAGIC)


def test_a_checkout_without_the_commit_has_no_release(tmp_path, monkeypatch):
    monkeypatch.setattr(release, "ROOT", tmp_path)
    monkeypatch.setattr(release, "COMMIT", "0" * 40)
    assert release.find_release() is None
    assert "lacks" in venue.more_rows(None, None)["rest"]


def test_a_row_is_set_against_the_faster_peer_and_fails_if_its_watcher_was_cut_off():
    pytest.importorskip("benchmarks.peers", reason=NEEDS_PEERS)

    def line(*runs):
        rates = {"engine": Rate(130, runs), "litebook": Rate(50, [50] * 3), "liquibook": Rate(100, [100] * 3)}
        return venue.line_of("watched", Measured("watched", 1, rates, {}))

    assert line(130, 130, 130).split()[2:] == ["liquibook", "130", "100", "1.30", "at", "least", "1.2", "met"]
    assert line(130, 0, 130).endswith(" FAILED: the watcher was cut off in 1 of 3 runs")
    assert venue.TARGETS.keys() == venue.ROWS.keys() | venue.more_rows(None, None).keys()


def test_verdicts_and_sections():
    assert [targets.verdict(2, bound, 2) for bound in ("at least", "at most", "under")] == ["met", "met", "MISSED"]
    assert run.requests(["speed", "--repeats", "5", "soak"]) == [["speed", "--repeats", "5"], ["soak"]]
    assert all((run.HERE / f"{section}.py").is_file() for section in run.SECTIONS)
