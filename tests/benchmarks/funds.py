"""What funds cost: funded flow beside unfunded, a sender that is always refused, and a million accounts."""

import threading
import time
from functools import partial
from pathlib import Path

import psutil
from benchmarks import targets
from harness import Engine, wait_for
from pauses import Probes

from shardbook.cli.benchmark import report, traffic
from shardbook.cli.benchmark.engines import own_engine, scratch_folder
from shardbook.cli.benchmark.laps import Laps, in_packed_batches
from shardbook.cli.benchmark.pipeline import exchange_packed, sealed
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.client import Client

SYMBOLS = ACCOUNTS = 1000
PLENTY = 10**12


def deposit(account, asset, amount=PLENTY):
    return {"op": "deposit", "account": account, "asset": asset, "amount": amount, "transfer_id": f"{account} {asset}"}


def listing(symbol):
    return {"op": "configure", "symbol": symbol, "base_asset": symbol, "quote_asset": "USD", "taker_fee_rate": "0.001"}


def apply(engine, commands):
    with Client(engine.orders, timeout=120) as client:
        assert all(result.ok for result in client.stream(commands))


def funding(made):
    sells = {(each["account"], each["symbol"]) for each in made.opening + made.steps if each.get("side") == "sell"}
    yield from map(listing, made.flow.symbols)
    yield from (deposit(account, "USD") for account in ("rich", *map(traffic.account_name, range(ACCOUNTS))))
    yield from (deposit(*pair) for pair in sorted(sells))


class Neighbour:
    """A second connection, which sends as many orders as the flow has. They never trade."""

    def __init__(self, made, engine):
        self.account, self._engine, self._send = None, engine, in_packed_batches(sealed(made.steps))
        order = {"op": "new", "symbol": "OTHER", "side": "buy", "order_type": "ioc", "quantity": 1, "price": 1}
        self._batches = {name: sealed([order | {"account": name}] * len(made.steps)) for name in ("rich", "poor")}
        apply(engine, [listing("OTHER")])

    def send(self, client, timing):
        if self.account is None:
            return self._send(client, timing)
        received = []
        with self._engine.client() as own:
            thread = threading.Thread(
                target=lambda: received.extend(exchange_packed(own, self._batches[self.account])[0])
            )
            thread.start()
            sent = self._send(client, timing)
            thread.join()
        tallies = [results.tally() for results in received]
        assert tallies and all(each.refusals == each[0] * (self.account == "poor") for each in tallies)
        return sent


def throughput(commands, repeats):
    made = traffic.plain(commands, 1, symbols=SYMBOLS, resting=100, accounts=ACCOUNTS)
    with own_engine(None) as plain, own_engine(None) as beside, own_engine(None) as funded:
        fees = [{"op": "configure", "symbol": symbol, "taker_fee_rate": "0.001"} for symbol in made.flow.symbols]
        apply(plain, fees)
        apply(beside, [*fees, listing("OTHER")])
        apply(funded, funding(made))
        neighbour = Neighbour(made, funded)
        laps = {
            "unfunded": Laps(made, plain, in_packed_batches(sealed(made.steps))),
            "beside": Laps(made, beside, in_packed_batches(sealed(made.steps))),
            "funded": Laps(made, funded, neighbour.send),
        }

        def with_neighbour(account):
            neighbour.account = account
            return laps["funded"].run()

        trials = {name: each.run for name, each in laps.items()} | {"funded": partial(with_neighbour, None)}
        for trial in trials.values():
            trial()
        rates = take_turns(trials, commands, repeats, lambda _: None)
        costs = {name: each.meter.cpu_ns() for name, each in laps.items()}
        shared = {name: partial(with_neighbour, name) for name in ("rich", "poor")}
        rates |= take_turns(shared, commands, repeats, lambda _: None)
    print(targets.heads(f"{SYMBOLS:,} symbols, {ACCOUNTS:,} accounts, commands/s"))
    print(targets.rate_row("funded / unfunded", rates["funded"], rates["unfunded"], 0.6))
    print(
        targets.rate_row(
            "unfunded, in an engine with a funded book / with none", rates["beside"], rates["unfunded"], 0.97
        )
    )
    print(targets.rate_row("funded, beside a refused sender / an ordinary one", rates["poor"], rates["rich"], 0.83))
    print("", report.describe_costs(costs), "", sep="\n", flush=True)


def snapshots_of(engine):
    return engine.log.read_bytes().count(b"took a snapshot")


def many_accounts(accounts):
    with (
        scratch_folder(None) as folder,
        Engine(Path(folder), "--shards", 1, settings="[store]\nsnapshot_frames = 1000\n") as engine,
    ):
        scheduler = psutil.Process(engine.pids()["scheduler"])
        before, started = scheduler.memory_info().rss, time.perf_counter()
        apply(engine, (deposit(traffic.account_name(number), "USD", 1000) for number in range(accounts)))
        print(f"{accounts:,} accounts, each with one deposit, in {time.perf_counter() - started:.1f} s")
        print(f"  the scheduler grew by {(scheduler.memory_info().rss - before) / accounts:,.0f} bytes an account")
        with Probes(engine.orders) as probes:
            earlier = snapshots_of(engine)
            wait_for(lambda: snapshots_of(engine) > earlier, "a snapshot")
            print(f"  an order's longest wait across a snapshot: {max(probes.longest().values()) * 1e3:,.0f} ms")
        size = sum(each.stat().st_size for each in (engine.data / "snapshots").iterdir())
        engine.kill()
        started = time.perf_counter()
        engine.start()
        (balance,) = engine.ask({"op": "balances", "account": traffic.account_name(accounts - 1)})["balances"]
        assert balance["total"] == "1000"
        print(f"  after kill -9 it answers in {time.perf_counter() - started:.1f} s, from {size / 1e6:,.0f} MB")


def main(commands: int = 200_000, repeats: int = 5, accounts: int = 1_000_000):
    """Zero leaves out the part that a size is for."""
    with no_collector():
        if commands:
            throughput(commands, repeats)
        if accounts:
            many_accounts(accounts)
