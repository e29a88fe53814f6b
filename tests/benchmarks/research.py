"""Files and tables through the matcher, against the peer on one book, and `export` against the release."""

import csv
import gzip
import lzma
import shutil
import subprocess
import sys
import time
from datetime import datetime
from functools import partial
from itertools import count, islice
from pathlib import Path

import databento_dbn as dbn
import pandas
from benchmarks import nasdaq, targets
from benchmarks.consensus import usual_folders
from benchmarks.release import find_release

from shardbook import Engine
from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.engines import own_engine, scratch_folder
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.venue import one_book
from shardbook.runtime.errors import Failure

CONSENSUS, DATABENTO = "consensus-normal.csv.xz", "xnas-ARL-20250717.mbo.csv.gz"
# As in the other sections.
PEER_COMMANDS = 100_000
DAY_SECONDS = 86_400


def write_consensus(folder, path, rows):
    with lzma.open(folder / CONSENSUS) as lines, path.open("wb") as out:
        out.writelines(islice(lines, rows + 1))


def write_lobster(folder, path, rows):
    """The sample day again and again, each time a day later and with higher ids."""
    with gzip.open(folder / nasdaq.FILE, "rt") as lines:
        day = [(*line.split(",", 3),) for line in lines]
    repeated = (
        f"{float(second) + lap * DAY_SECONDS:.9f},{kind},{int(key) + lap * 10**9},{rest}"
        for lap in count()
        for second, kind, key, rest in day
    )
    with path.open("w") as out:
        out.writelines(islice(repeated, rows))


def write_dbn(folder, path, rows):
    """Likewise. Each day starts by clearing the book."""
    with gzip.open(folder / DATABENTO, "rt") as lines:
        day = [
            (
                round(datetime.fromisoformat(row["ts_event"]).timestamp() * 10**6) * 1000,
                int(row["order_id"]),
                int(row["price"].replace(".", "") or dbn.UNDEF_PRICE),
                int(row["size"]),
                dbn.Action(row["action"]),
                dbn.Side(row["side"]),
            )
            for row in csv.DictReader(lines)
        ]
    repeated = (
        bytes(dbn.MBOMsg(2, 1108, at + lap * DAY_SECONDS * 10**9, *rest, at + lap * DAY_SECONDS * 10**9))
        for lap in count()
        for at, *rest in day
    )
    with path.open("wb") as out:
        out.write(dbn.Metadata("XNAS.ITCH", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.MBO).encode())
        out.writelines(islice(repeated, rows))


def run(python, *words, out=subprocess.PIPE):
    started = time.perf_counter()
    done = subprocess.run([python, "-P", "-m", "shardbook", *map(str, words)], stdout=out, text=True, check=True)
    return time.perf_counter() - started, done.stdout


def replay(path, *flags):
    seconds, printed = run(sys.executable, "replay", path, *flags)
    summary = {line[:12].strip(): line[12:] for line in printed.splitlines()}
    same, _, executions = summary.get("same maker", "1 of 1").replace(",", "").split()[:3]
    if summary["trades"] == "0" or int(same) < 0.99 * int(executions):
        raise Failure(f"the replay of {path.name} went wrong:\n{printed}")
    return seconds


def send(frame):
    started = time.perf_counter()
    results = Engine().send(frame)
    seconds = time.perf_counter() - started
    if len(results) != len(frame) or set(results["code"].unique().to_pylist()) - {None, "unknown_order"}:
        raise Failure("the table's results are wrong")
    return seconds


def export(python, data, path):
    with path.open("w") as out:
        return run(python, "export", "--data", data, out=out)[0]


def export_rates(folder, scratch, release, rows, progress):
    """The release writes the journal, so that both can read it."""
    write_consensus(folder, scratch / "journaled.csv", rows)
    with own_engine(scratch, 1, 1, python=release.python) as engine:
        run(release.python, "replay", scratch / "journaled.csv", "--symbol", "X", "--connect", engine.orders)
        # One more entry, by which those before it are known to be durable.
        run(release.python, "send", "buy", 1, "Y", "@", 1, "--connect", engine.orders)
        shutil.copytree(engine.log.parent / "data" / "journal", scratch / "data" / "journal")
    ours, theirs = scratch / "ours.csv", scratch / "theirs.csv"
    trials = {
        "export": partial(export, sys.executable, scratch / "data", ours),
        "release": partial(export, release.python, scratch / "data", theirs),
    }
    rates = take_turns(trials, rows, 1, progress)
    with ours.open() as new, theirs.open() as old:
        for row, released in zip(csv.DictReader(new), csv.DictReader(old), strict=True):
            if not released.items() <= row.items():
                raise Failure(f"the exports differ at {released}")
    return rates


def main(
    rows: int = 1_996_097,
    export_rows: int = 1_000_000,
    repeats: int = 3,
    folder: Path | None = None,
    release: Path | None = None,
):
    """`folder` holds the consensus workload and the LOBSTER and Databento samples. `release` is a built checkout."""
    for place in [folder] if folder else usual_folders():
        if all((place / name).is_file() for name in (CONSENSUS, DATABENTO, nasdaq.FILE)):
            break
    else:
        print(f"Skipped: the samples are not in {place}. --folder names another place.")
        return
    earlier = find_release(release) if export_rows else None
    with scratch_folder(None) as name, no_collector(), report.progress_line() as progress:
        progress("writing the files")
        scratch, flow = Path(name), one_book(min(rows, PEER_COMMANDS), 1)
        table, lobster, binary = (scratch / each for each in ("orders.csv", "GOOG_2012-06-21_message_10.csv", "a.dbn"))
        for write, path in ((write_consensus, table), (write_lobster, lobster), (write_dbn, binary)):
            write(place, path, rows)
        frame = pandas.read_csv(table).assign(symbol="X")
        trials = {
            "replay of the consensus CSV, a whole process": partial(replay, table, "--symbol", "X"),
            "the same rows as a DataFrame through Engine.send": partial(send, frame),
            "replay of LOBSTER, a whole process": partial(replay, lobster),
            "replay of DBN, a whole process": partial(replay, binary),
        }
        # The peers run fewer commands, so their seconds are scaled to the same count.
        share = len(frame) / min(rows, PEER_COMMANDS)
        peers = {name: lambda peer=peer: peer(flow) * share for name, peer in targets.load_peers().items()}
        rates = take_turns(trials | peers, len(frame), repeats, progress)
        exports = earlier and export_rates(place, scratch, earlier, export_rows, progress)
    peer = rates[targets.faster_peer(rates)]
    print(targets.heads("rows/s, against the peer's commands/s"))
    for label, target in zip(trials, (3, 3, 2, 2), strict=True):
        print(targets.rate_row(label, rates[label], peer, target))
    if exports:
        print(targets.rate_row("export as CSV, commands/s / the release", exports["export"], exports["release"], 10))
    elif export_rows:
        print("There is no row for export: this checkout lacks the release's commit.")
