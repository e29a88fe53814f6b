"""The venue rows beside the peer, an echo or the release, each against its target, and the chart of them."""

from functools import partial
from pathlib import Path

import msgspec
from benchmarks import nasdaq, targets
from benchmarks.consensus import usual_folders
from benchmarks.release import COMMIT, find_release, fix_orders, in_layout_1, rest_orders

from shardbook.cli.benchmark import chart as charts
from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.engines import describe_setup, own_engine
from shardbook.cli.benchmark.rates import no_collector
from shardbook.cli.benchmark.venue import (
    ECHO,
    ENGINE,
    RELEASE,
    ROWS,
    Build,
    Row,
    VenuePlan,
    measure_row,
    one_book,
    packed,
    pick_rows,
)

PEER = "peer"
# In the order of the table: what each row is set against, and how many times that it should be.
TARGETS = {
    "packed": (PEER, 6),
    "symbols-1000": (PEER, 2.5),
    "symbols-8000": (PEER, 1.5),
    "nasdaq": (PEER, None),
    "expiry": (PEER, 4),
    "stops": (PEER, 4),
    "watched": (PEER, 1.2),
    "json": (PEER, 1),
    "connections": (ECHO, 0.7),
    "curve": (ECHO, 0.7),
    "backtest": (PEER, 1),
    "depth": (PEER, 0.3),
    "embedded": (PEER, 2),
    "matcher": (PEER, 20),
    "rest": (RELEASE, 1.5),
    "fix": (RELEASE, 2),
}
# The most that the gateway and the scheduler together should spend on a command.
SERIAL_NS = {"packed": 100, "symbols-1000": 200}
SETUP = """\
Engine: shards {shards}, injectors {injectors}, journal synced to {data} ({file_system}).
Machine: {cores} cores, shared with the sender; Python {python}. Rates are medians of {repeats}.
The peer is the faster of litebook and liquibook, on one book and the plain mixed flow, in turns with each row."""


def more_rows(day, release):
    """Those that need more than an installed engine. Where that is missing, the reason stands for the row."""
    no_release = f"this checkout lacks the release's commit, {COMMIT}"
    day_row = Row("packed, a Nasdaq day on 1,000 symbols", partial(packed, partial(nasdaq.day_traffic, day)))
    return {
        "nasdaq": day_row if day else f"{nasdaq.FILE} was not found",
        "rest": Row("REST orders, 32 connections", partial(rest_orders, release), 40) if release else no_release,
        "fix": Row("FIX Day orders, one connection", partial(fix_orders, release), 25) if release else no_release,
    }


def beside_peers(row, flow):
    def set_up(rig):
        row.set_up(rig)
        for name, run in targets.load_peers().items():
            # Their flow has one size for every row.
            rig.trials[name] = lambda run=run: run(flow) * rig.commands / len(flow.steps)

    return row._replace(set_up=set_up)


def with_the_release(row):
    def set_up(rig):
        row.set_up(rig)
        if RELEASE in rig.trials:
            rig.trials[RELEASE] = in_layout_1(rig.trials[RELEASE])

    return row._replace(set_up=set_up)


def yardstick(name, row):
    """The trial that the row is set against."""
    against, _ = TARGETS[name]
    return targets.faster_peer(row.throughput) if against == PEER else against


def line_of(name, row):
    against = yardstick(name, row)
    rate, other = row.throughput[ENGINE], row.throughput[against]
    line = targets.rate_row(f"{row.label} / {against}", rate, other, TARGETS[name][1])
    if failure := report.cut_offs(rate):
        line = f"{line.rpartition(' ')[0]} FAILED: {failure}"
    if against != RELEASE and (earlier := row.throughput.get(RELEASE)):
        line = f"{line:<{len(targets.heads(''))}}{earlier.against(other):>9.2f}  {report.cut_offs(earlier)}"
    return line.rstrip()


def details(measured):
    runs = [report.rate_heads("every run, commands/s")]
    for row in measured.values():
        runs.append(f"{row.label}: {row.commands:,} commands")
        runs += [report.rate_row(f"  {trial}", rate) for trial, rate in row.throughput.items()]
    serial = [
        targets.row(row.label, row.cpu_ns[ENGINE]["serial"], most, row.cpu_ns[ENGINE]["serial"] / most, "at most", 1)
        for name, most in SERIAL_NS.items()
        if (row := measured.get(name))
    ]
    if serial:
        yield "\n".join([targets.heads("gateway and scheduler, ns a command", against="allowed"), *serial])
    for build, title in ((ENGINE, ""), (RELEASE, "The release:\n")):
        if costs := {row.label: row.cpu_ns[build] for row in measured.values() if build in row.cpu_ns}:
            yield title + report.describe_costs(costs)
    yield "\n".join(runs)


def draw(measured, setup):
    """The matcher's bar would dwarf the others, so rows that are in process have a scale of their own."""
    panels = {}
    for name, row in measured.items():
        against, target = TARGETS[name]
        rate = row.throughput[ENGINE]
        ratio = rate.against(row.throughput[yardstick(name, row)])
        text = f"{rate.median:,} a second, {ratio:.2f} times" + (f" (target {target})" if target else "")
        where = "In process" if against == PEER and not row.cpu_ns else "Over TCP with the journal synced"
        bars = panels.setdefault(f"{where}, as a multiple of the {against}", [])
        bars.append(charts.Bar(row.label, ratio, text, target=target or 0))
    title = "Shardbook on {cores} cores, Python {python}. A black tick marks the target.".format_map(setup)
    return charts.draw(title, [charts.Panel(*each) for each in panels.items()])


def main(
    rows: str | None = None,
    commands: int = 400_000,
    peer_commands: int = 100_000,
    repeats: int = 5,
    seed: int = 1,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
    release: Path | None = None,
    release_column: bool = False,
    folder: Path | None = None,
    chart: Path = Path("build/venue.svg"),
    output: Path = Path("build/venue.json"),
):
    """`rows` has names with commas between. `release` is a built checkout of it, and `folder` holds the Nasdaq day."""
    names = pick_rows(rows, TARGETS)
    earlier = find_release(release) if release_column or any(TARGETS[name][0] == RELEASE for name in names) else None
    days = [place / nasdaq.FILE for place in ([folder] if folder else usual_folders())]
    every_row = ROWS | more_rows(next(filter(Path.is_file, days), None), earlier)
    builds = {ENGINE: Build()} | ({RELEASE: earlier} if release_column and earlier else {})
    plan = VenuePlan(commands, repeats, seed, shards, injectors, data, builds)
    with own_engine(data, shards, injectors) as engine:
        setup = describe_setup(engine.orders, data) | {"repeats": repeats}
    print(SETUP.format_map(setup), report.VENUE_NOTE, "", sep="\n")
    if release_column and not earlier:
        print(f"There is no release column: {every_row['rest']}.\n")
    print(targets.heads("commands/s") + (f"{'release':>9}" if RELEASE in builds else ""), flush=True)
    measured = {}
    with no_collector():
        peers_flow = one_book(peer_commands, seed)
        for name in names:
            if isinstance(row := every_row[name], str):
                print(f"{name} is skipped: {row}")
                continue
            with report.progress_line() as progress:
                row = beside_peers(row, peers_flow) if TARGETS[name][0] == PEER else row
                measured[name] = measure_row(with_the_release(row), plan, progress)
            print(line_of(name, measured[name]), flush=True)
    print("", "\n\n".join(details(measured)), sep="\n")
    figures = msgspec.json.encode({"setup": setup, "venue": measured}).decode()
    for path, text in ((chart, draw(measured, setup)), (output, figures)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    print(f"\nThe chart is in {chart}, and the figures are in {output}. The round trip is in the section `latency`.")
