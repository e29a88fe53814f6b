"""The history store: how fast it takes events in, what it costs the engine, and how long a page of fills takes."""

import importlib.util
import random
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import psutil
from benchmarks.targets import verdict
from harness import Engine, wait_for

from shardbook.cli.benchmark.flow import Shape, commands_of, mixed_flow
from shardbook.client import Client
from shardbook.client.batch import batches_of
from shardbook.history.database import FOLDER, Database
from shardbook.history.rows import SPAN_ROWS
from shardbook.protocol.commands.command import Command
from shardbook.runtime.errors import Failure

ON = "[history]\nenabled = true\n"
FLAGS = ("--shards", 1, "--injectors", 1)
FEES = {"maker_fee_rate": "0.0002", "taker_fee_rate": "0.0005"}
# Each flow's symbols, accounts, and resting orders in a book.
FLOWS = {"8 symbols, 1 account": (8, 1, 3000), "1,000 symbols and accounts": (1000, 1000, 30)}
SYMBOLS = ACCOUNTS = 1000
PAGES = 100


def show(label, value, unit, bound=None, target=None):
    judged = "" if target is None else f"   {bound} {target:,}: {verdict(value, bound, target)}"
    print(f"{label:<72}{value:>12,.1f} {unit}{judged}", flush=True)


def traffic(commands, symbols, accounts, resting):
    """Batches that leave the books empty, and how many events they cause: one for each command, two for each trade."""
    flow = mixed_flow(commands, [f"S{number}" for number in range(symbols)], shape=Shape(resting))
    steps = [*flow.opening, *flow.steps, *flow.closing]
    owners = ({"account": f"a{(step.number * 7919 + int(step.symbol[1:]) * 31) % accounts}"} for step in steps)
    orders = [command | owner for command, owner in zip(commands_of(steps), owners, strict=True)]
    batches = list(batches_of([*(each | FEES for each in flow.settings()), *orders], 2000))
    return batches, len(steps), len(steps) + 2 * len(flow.fills)


def send(engine, batches):
    with Client(engine.orders, timeout=120) as client:
        if any(results.tally().refusals for results in client.pipeline(batches)):
            raise Failure("the engine refused part of the flow")


def processor_seconds(engine):
    """The history process's, and all the others'."""
    seconds = {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in engine.pids().items()}
    return seconds.pop("history", 0.0), sum(seconds.values())


def catch_up(engine):
    wire = engine.wire()

    def is_level():
        status = wire.ask({"op": "status"})
        if status["history"]["error"]:
            raise Failure(status["history"]["error"])
        return status["history"]["position"] == status["journal"]["position"]

    wait_for(is_level, "the history store")


def under_load(folder, name, commands, laps):
    """Two engines take the same laps in turns. The first lap fills their memory, and is not counted."""
    batches, count, events = traffic(commands, *FLOWS[name])
    with Engine(folder / "off", *FLAGS) as off, Engine(folder / "on", *FLAGS, settings=ON) as on:
        costs, intakes, rates = [], [], []
        for _ in range(laps + 1):
            before = processor_seconds(off)[1]
            send(off, batches)
            plain = processor_seconds(off)[1] - before
            store_before, before = processor_seconds(on)
            started = time.monotonic()
            send(on, batches)
            costs.append((plain, processor_seconds(on)[1] - before))
            catch_up(on)
            rates.append(events / (time.monotonic() - started))
            intakes.append(events / (processor_seconds(on)[0] - store_before))
        size = on.ask({"op": "status"})["history"]["size_bytes"]
    shutil.rmtree(folder)
    plain, with_store = (sum(each) / (laps * count) * 1e9 for each in zip(*costs[1:], strict=True))
    print(f"{name}, with fees; {laps} laps of {count:,} commands")
    show("  taken in, from the first order until no lag", statistics.median(rates[1:]), "events/s", "at least", 100_000)
    show("  the same, by the store's processor time", statistics.median(intakes[1:]), "events/s")
    growth = f"  the engine's own time for a command: {plain:,.0f} ns, and {with_store:,.0f} ns with the store"
    show(growth, 100 * (with_store / plain - 1), "% more", "under", 10)
    show("  the store's files", size / ((laps + 1) * count), "bytes a command")


def made_up_fills(first, count, chance):
    """Rows of a fill's usual size, a millisecond apart."""
    for seq in range(first, first + count):
        account, symbol = f"a{chance.randrange(ACCOUNTS)}", f"S{chance.randrange(SYMBOLS)}"
        yield account, seq * 1000, symbol, seq, f'{{"trade_seq":{seq},"padding":"{"x" * 300}"}}'


def fill_store(folder, fills):
    """One span goes in as the store writes it. SQLite copies that, with later times, which is several times quicker."""
    database, size = Database(folder), min(fills, SPAN_ROWS)
    database.fills.add(list(made_up_fills(0, size, random.Random(1))))
    spans = -(-fills // size)
    for span in range(1, spans):
        later = f"{span}, account, time + {span * size * 1000}, symbol, seq + {span * size}, json"
        database._sql.execute(f"INSERT INTO fills SELECT {later} FROM fills WHERE rowid <= {size}")
        times = span * size * 1000, ((span + 1) * size - 1) * 1000
        database._sql.execute("INSERT INTO fills_spans VALUES (?, ?, ?, ?)", (span, size, *times))
        database.commit()
    database.commit()
    database.close()
    return spans * size


def pages(folder, fills):
    fills, chance = fill_store(folder / "data" / FOLDER, fills), random.Random(2)
    kinds = {
        "100 of an account's, from any time": lambda: {"since": chance.randrange(fills * 500)},
        "1,000 of them": lambda: {"since": chance.randrange(fills * 500), "limit": 1000},
        "its latest 100": lambda: {"newest_first": True},
        "its first 100 in one symbol, which looks through all the time": lambda: {
            "symbol": f"S{chance.randrange(SYMBOLS)}"
        },
    }
    print(f"a page from {fills:,} fills of {ACCOUNTS:,} accounts in {SYMBOLS:,} symbols; round trips over TCP")
    with Engine(folder, *FLAGS, settings=ON) as engine:
        wire = engine.wire()
        catch_up(engine)
        for label, fields in kinds.items():
            trips, found = [], 0
            for _ in range(PAGES):
                query, started = (
                    {"op": "fills", "account": f"a{chance.randrange(ACCOUNTS)}", **fields()},
                    time.monotonic(),
                )
                wire.send(query)
                reply = wire.socket.recv()
                trips.append((time.monotonic() - started) * 1000)
                found += reply.count(b"trade_seq")
            if not found:
                raise Failure(f"no fills were found: {reply[:200]}")
            show(f"  {label}: median", statistics.median(trips), f"ms, longest {max(trips):.1f}", "under", 20)


def databases(folder, fills):
    """The same rows in each, committed 10,000 at a time, by the quickest way that each has."""
    import duckdb
    import pyarrow

    chance, names = random.Random(3), ("account", "time", "symbol", "seq", "json")
    batches = [list(made_up_fills(first, 10_000, chance)) for first in range(0, fills, 10_000)]
    ours, other = Database(folder), duckdb.connect(folder / "duck.db", config={"threads": 1})
    other.execute("CREATE TABLE fills (account TEXT, time BIGINT, symbol TEXT, seq BIGINT, json TEXT)")
    page = "SELECT json FROM fills WHERE account = ? AND symbol = coalesce(?, symbol) ORDER BY time, seq LIMIT 101"
    ways = {
        "SQLite": (
            lambda rows: (ours.fills.add(rows), ours.commit()),
            lambda account, symbol: ours.fills.page(account, Command("fills", symbol)),
        ),
        "DuckDB": (
            lambda rows: other.from_arrow(pyarrow.table(list(zip(*rows, strict=True)), names)).insert_into("fills"),
            lambda account, symbol: other.execute(page, (account, symbol)).fetchall(),
        ),
    }
    print(f"the two databases on {fills:,} fills, by processor time on one thread")
    for name, (add, select) in ways.items():
        started = time.process_time()
        for rows in batches:
            add(rows)
        show(f"  {name} takes in", fills / (time.process_time() - started), "rows/s")
        for label, symbol in (("an account's first page", None), ("the same in one symbol", "S1")):
            started = time.process_time()
            for account in range(10):
                select(f"a{account}", symbol)
            show(f"  {name} gives {label} in", (time.process_time() - started) * 100, "ms")


def main(commands: int = 200_000, laps: int = 3, fills: int = 10_000_000, compared_fills: int = 1_000_000):
    """`fills` take about 450 bytes of disk each. The databases are compared if duckdb and pyarrow are installed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for flow in FLOWS if commands else ():
            under_load(folder / "load", flow, commands, laps)
        if fills:
            pages(folder / "pages", fills)
        if compared_fills and importlib.util.find_spec("duckdb") and importlib.util.find_spec("pyarrow"):
            databases(folder / "compared", compared_fills)
