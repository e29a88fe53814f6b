"""The benchmark's flow and checks. Nothing here asserts a speed."""

import json
from collections import Counter

import msgspec
import pytest
from harness import shardbook

from shardbook.cli.benchmark.flow import RESTING_ORDERS, mixed_flow
from shardbook.cli.benchmark.latency import percentiles
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.report import describe
from shardbook.cli.benchmark.suite import Figures
from shardbook.cli.errors import Failure


def test_the_flow_has_the_stated_mix_and_keeps_its_book():
    flow = mixed_flow(50_000, ["A"])
    takers = {fill.taker for fill in flow.fills}
    kinds = Counter("cancel" if not s.quantity else "cross" if s.number in takers else "rest" for s in flow.steps)
    assert {kind: round(count / 50_000, 2) for kind, count in kinds.items()} == {
        "rest": 0.5,
        "cancel": 0.4,
        "cross": 0.1,
    }
    assert abs(len(flow.closing) - RESTING_ORDERS) < 300
    assert mixed_flow(100, ["A", "B"]) == mixed_flow(100, ["A", "B"]) != mixed_flow(100, ["A", "B"], seed=2)


def test_no_figure_comes_from_a_run_with_other_fills_or_a_refusal():
    flow = mixed_flow(2000, ["A"])
    assert MatcherRig(flow).run() > 0
    *fills, last = flow.fills
    for wrong in (fills, [*fills, last._replace(maker=last.maker + 1)], [*fills, last._replace(ticks=1)]):
        with pytest.raises(Failure, match="fills do not agree"):
            MatcherRig(flow._replace(fills=wrong))
    with pytest.raises(Failure, match="refused command 2002"):
        MatcherRig(flow._replace(steps=flow.steps + flow.closing[:1] * 2))


def test_the_peers_give_the_fills_of_the_flow():
    pytest.importorskip("litebook")
    pytest.importorskip("liquibook")
    from benchmarks.peers import PEERS

    flow = mixed_flow(2000, ["A", "B"])
    for name, run in PEERS.items():
        assert run(flow) > 0
        with pytest.raises(Failure, match=f"do not agree.*{name}"):
            run(flow._replace(fills=flow.fills[1:]))


def test_percentiles():
    took = percentiles(micros / 1e6 for micros in range(1, 1001))
    assert (took.orders, took.p50_us, took.p90_us, took.p99_us, took.p99_9_us, took.max_us) == (
        1000,
        500,
        900,
        990,
        999,
        1000,
    )


def test_bench_reports_every_row_as_json(tmp_path):
    sizes = "--commands", 3000, "--repeats", 1, "--latency-orders", 50
    bench = shardbook("bench", *sizes, "--shards", 2, "--injectors", 1, "--data", tmp_path, "--json")
    assert bench.returncode == 0, bench.stderr
    figures = json.loads(bench.stdout)
    assert (figures["setup"]["shards"], figures["setup"]["injectors"]) == (2, 1)
    assert figures["durable_share"].keys() == {"packed", "dicts", "json"} < figures["throughput"].keys()
    assert [took["orders"] for took in figures["latency"].values()] == [50] * 3
    assert list(tmp_path.iterdir()) == []
    assert f"{figures['throughput']['packed']['median']:,}" in describe(msgspec.convert(figures, Figures))
