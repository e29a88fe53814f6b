"""The matcher on two workloads of github.com/flash1-dev/matching-engine-benchmark, which this project does not ship.

A figure counts only if the outcome has the SHA-256 that the benchmark publishes.
"""

import hashlib
import lzma
import struct
import subprocess
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain, islice
from pathlib import Path

from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.script import COMMAND, Script, packed, result_records, section_of
from shardbook.client.batch import BATCH_COMMANDS
from shardbook.protocol import codes
from shardbook.protocol.packed.section import HEADER
from shardbook.runtime.errors import Failure

PUBLISHED = {
    "normal": "e9b2e3926854410b01a035aeb25dd05f1e597c233be8263de9eb49b6713d367e",
    "flash-crash": "cff8d3f94b709fc64a8b2058a6ca4fb6920364904796e46906895e362d2bb16b",
}
COLUMNS = "op,client_order_id,side,order_type,price,quantity"
OPS = {"new": codes.NEW, "cancel": codes.CANCEL, "modify": codes.MODIFY}
SYMBOL = "X"
# kind, side, status, id, price, quantity, number, filled
RESULT = struct.Struct("<BB2xB3xqqqqq")
ROOT = Path(__file__).resolve().parents[2]


def usual_folders():
    """Beside this checkout, or beside the one whose worktree this is."""
    yield ROOT.parent / "shared" / "data"
    if (ROOT / ".git").is_file():
        git = ["git", "-C", ROOT, "rev-parse", "--path-format=absolute", "--git-common-dir"]
        yield Path(subprocess.run(git, capture_output=True, text=True).stdout.strip()).parent.parent / "shared" / "data"


def record_of(row):
    op, name, side, order_type, price, quantity = row.rstrip().split(",")
    if op == "cancel":
        return COMMAND.pack(codes.CANCEL, 0, 0, codes.NUMERIC_ID, codes.ABSENT, codes.ABSENT, 0, int(name), 0, 0)
    kind = (codes.SIDES.index(side), codes.ORDER_TYPES.index(order_type)) if op == "new" else (0, 0)
    return COMMAND.pack(OPS[op], *kind, codes.NUMERIC_ID, 0, 0, 0, int(name), int(price), int(quantity))


def read_script(path, published):
    frames, count = [], 0
    with lzma.open(path, "rt") as rows:
        if rows.readline().strip() != COLUMNS:
            raise Failure(f"{path} does not have the columns {COLUMNS}")
        while records := list(map(record_of, islice(rows, BATCH_COMMANDS))):
            frames.append([section_of(SYMBOL, records)])
            count += len(records)
    opening = packed([{"op": "configure", "symbol": SYMBOL, "tick_size": 1, "lot_size": 1}])
    return Script(opening, frames, count, partial(check_hash, published, frames))


def reports(frames, sections):
    """The benchmark's lines: 0 accepted, 1 trade, 2 cancelled, 3 modified, 4 and 5 a refused cancel and modify."""
    commands = enumerate(chain.from_iterable(COMMAND.iter_unpack(each[HEADER.size :]) for (each,) in frames))
    results = chain.from_iterable(RESULT.iter_unpack(result_records(each)) for each in sections)
    names, after_trades = {}, []
    seq = name = None
    for kind, side, status, _, price, quantity, number, _ in results:
        if kind == codes.TRADE_RESULT:
            yield f"1,{seq},{price},{quantity},{names[number]},{name}"
        elif kind != codes.UNITS_RESULT:
            yield from after_trades
            after_trades = []
            seq, (op, _, _, _, _, _, _, name, _, asked) = next(commands)
            if kind != codes.ORDER_RESULT:
                yield f"{4 if op == codes.CANCEL else 5},{seq},{name}"
                continue
            names[number] = name
            order = f"{seq},{side},{name},{price}"
            if op == codes.NEW:
                yield f"0,{order},{asked}"
            if status == codes.CANCELLED:
                after_trades.append(f"2,{order}")
            if op == codes.MODIFY:
                after_trades.append(f"3,{order},{asked}")
    yield from after_trades


def check_hash(published, frames, who, sections):
    if hashlib.sha256("\n".join(reports(frames, sections)).encode()).hexdigest() != published:
        raise Failure(f"{who}'s outcome does not have the published hash, so no figure counts")


def prepare(folder, name):
    script = read_script(folder / f"consensus-{name}.csv.xz", PUBLISHED[name])
    return MatcherRig(script), script.commands


def main(repeats: int = 5, folder: Path | None = None):
    """`folder` holds consensus-normal.csv.xz and consensus-flash-crash.csv.xz."""
    for place in [folder] if folder else usual_folders():
        if all((place / f"consensus-{name}.csv.xz").is_file() for name in PUBLISHED):
            break
    else:
        print(f"Skipped: the workloads are not in {place}. --folder names another place.")
        return
    with no_collector(), report.progress_line() as progress:
        progress("reading the workloads, and checking their outcomes")
        with ProcessPoolExecutor(len(PUBLISHED)) as pool:
            prepared = list(pool.map(partial(prepare, place), PUBLISHED))
        rates = {}
        for name, (rig, commands) in zip(PUBLISHED, prepared, strict=True):
            rates |= take_turns({f"{name}, {commands:,} commands": rig.run}, commands, repeats, progress)
    print(report.rate_heads("matcher, commands/s"), *(report.rate_row(*each) for each in rates.items()), sep="\n")
    print("Both outcomes have the published hashes. There is no target: these figures are only reported.")
    print("Their cancels mostly hit the newest order, which flatters any engine: quote the mixed flow beside them.")
