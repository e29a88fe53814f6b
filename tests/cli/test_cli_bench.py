"""The benchmark's flow and checks. Nothing here asserts a speed."""

import json
import math
import multiprocessing
from collections import Counter
from functools import partial
from xml.etree import ElementTree

import msgspec
import pytest
import zmq
from harness import shardbook

from shardbook.cli.benchmark import traffic
from shardbook.cli.benchmark.chart import Bar, Panel, draw
from shardbook.cli.benchmark.flow import RESTING_ORDERS, commands_of, mixed_flow
from shardbook.cli.benchmark.latency import percentiles
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.report import describe
from shardbook.cli.benchmark.script import frames_of, packed
from shardbook.cli.benchmark.stages import Projection, project
from shardbook.cli.benchmark.suite import BenchPlan, Figures
from shardbook.cli.benchmark.venue import ROWS, Row, VenuePlan, measure_row
from shardbook.cli.benchmark.venue import packed as packed_row
from shardbook.cli.benchmark.watcher import read_reports
from shardbook.runtime.errors import Failure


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
    with pytest.raises(Failure, match=r"refused a command.*unknown_order"):
        MatcherRig(flow._replace(steps=flow.steps + flow.closing[:1] * 2))


def test_steps_are_packed_as_the_client_packs_them():
    steps = mixed_flow(3000, ["A", "B"]).steps
    assert frames_of(steps) == packed(commands_of(steps))


def test_a_projection_splits_the_cores_and_names_the_slowest_stage():
    costs = {"gateway": 20, "injectors": 100, "scheduler": 40, "shards": 200}
    assert project("packed", costs, 8) == Projection("packed", 8, 4, 2, 20_000_000, "injectors")
    assert project("packed", costs, 32) == Projection("packed", 32, 20, 10, 25_000_000, "scheduler")


def test_text_in_a_chart_stays_text():
    nasty = '<script>&"'
    chart = ElementTree.fromstring(draw(nasty, [Panel(nasty, [Bar(nasty, 0, nasty)], [nasty])]))
    assert [each.text for each in chart if each.text] == [nasty] * 6


@pytest.mark.parametrize(
    ("flag", "value"), [("--sweep-shards", "1,x"), ("--rows", "packed,x"), ("--chart", "/no/such/folder/chart.svg")]
)
def test_a_bad_flag_is_refused_before_any_run(flag, value):
    bench = shardbook("bench", flag, value)
    assert (bench.returncode, bench.stderr.count("\n"), flag in bench.stderr) == (1, 1, True)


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
    data, output, chart = tmp_path / "data", tmp_path / "figures.json", tmp_path / "chart.svg"
    data.mkdir()
    sizes = "--commands", 3000, "--repeats", 1, "--latency-orders", 50, "--shards", 2, "--injectors", 1
    sizes += "--rows", "packed,connections"
    bench = shardbook("bench", *sizes, "--data", data, "--json", "--output", output, "--chart", chart)
    assert bench.returncode == 0, bench.stderr
    figures = json.loads(bench.stdout)
    assert (figures["setup"]["shards"], figures["setup"]["injectors"]) == (2, 1)
    assert figures["durable_share"].keys() == {"packed", "dicts", "json"} < figures["throughput"].keys()
    assert [took["orders"] for took in figures["latency"].values()] == [50] * 3
    (point,) = figures["sweep"]
    assert (point["shards"], point["injectors"]) == (2, 1)
    assert list(point["cpu_ns"]["packed"]) == ["sender", "gateway", "injectors", "scheduler", "shards", "serial"]
    assert all(point["cpu_ns"]["packed"].values())
    assert [each["cores"] for each in figures["projection"]] == [8, 32] * 2
    assert {name: list(row["throughput"]) for name, row in figures["venue"].items()} == {
        "packed": ["engine"],
        "connections": ["engine", "echo"],
    }
    assert list(figures["venue"]["packed"]["cpu_ns"]["engine"]) == list(point["cpu_ns"]["packed"])
    assert json.loads(output.read_text()) == figures
    assert "Projection, not measured" in "".join(ElementTree.parse(chart).getroot().itertext())
    assert list(data.iterdir()) == []
    assert f"{figures['throughput']['packed']['median']:,}" in describe(msgspec.convert(figures, Figures))


@pytest.mark.parametrize("name", ["symbols-1000", "expiry", "stops", "watched", "json", "curve", "backtest", "depth"])
def test_a_venue_row_gives_the_fills_of_its_flow_lap_after_lap(name, tmp_path):
    row = measure_row(ROWS[name], VenuePlan(8000, 1, shards=1, injectors=1, data=tmp_path), print)
    assert all(rate.median > 0 for rate in row.throughput.values())


def test_a_venue_row_with_other_fills_gives_no_figure(tmp_path):
    made = traffic.plain(500, 1, resting=10)
    wrong = made._replace(flow=made.flow._replace(fills=made.flow.fills[1:]))
    with pytest.raises(Failure, match="fills do not agree"):
        measure_row(Row("wrong", partial(packed_row, lambda *_: wrong)), VenuePlan(500, 1, data=tmp_path), print)


def test_icebergs_refill_and_stops_trigger_in_their_flow():
    made = traffic.with_icebergs_and_stops(8000, 1)
    entered = [each for each in made.opening + made.steps if each["op"] == "new"]
    stops = {(each["symbol"], each["client_order_id"]) for each in entered if "trigger_price" in each}
    icebergs = {(each["symbol"], each["client_order_id"]) for each in entered if "display_quantity" in each}
    cancelled = {step[:2] for step in made.flow.steps + made.flow.closing if not step.quantity}
    assert stops - cancelled
    assert max(Counter(fill[:2] for fill in made.flow.fills if fill[:2] in icebergs).values()) >= 4


def test_the_watcher_counts_reports_and_notices_that_it_was_cut_off():
    reports, cut_off = b'{"reports":[{"event":"fill"},{"event":"ended"}]}', b'{"reports":[],"code":"overloaded"}'
    ours, theirs = multiprocessing.Pipe()
    with zmq.Context() as context, context.socket(zmq.PAIR) as engine, context.socket(zmq.PAIR) as watcher:
        engine.bind("inproc://reports")
        watcher.connect("inproc://reports")
        outcomes = []
        for frames in ([reports, reports], [reports, cut_off]):
            for frame in frames:
                engine.send(frame)
            ours.send(4)
            outcomes.append(read_reports(watcher, theirs))
    assert outcomes[0][0] == 4
    assert outcomes[0][1] < outcomes[1][1] == math.inf


def test_the_sweep_covers_every_pair_of_counts():
    assert BenchPlan(sweep_shards=[1, 4], sweep_injectors=[1, 2]).counts() == [(1, 1), (1, 2), (4, 1), (4, 2)]
    assert BenchPlan(injectors=3).counts()[:2] == [(1, 3), (2, 3)]
