"""Every matching rule through real processes: by each endpoint, and across snapshots and kill -9."""

import asyncio
import json
import random
import time

import pytest
from benchmarks import venue_costs
from flows import order
from harness import PATIENCE_SECONDS, Engine, shardbook, wait_for
from reference_flow import ACCOUNTS, SYMBOLS, Flow

from shardbook.client import AsyncClient, Client
from shardbook.embedded.runner import Runner
from shardbook.shard.market_data.publisher import Subscribers

TIMES = ("timestamp", "created_at", "reopens_at")
YEAR_3000 = 32_503_680_000_000_000


@pytest.fixture
def engine(tmp_path):
    with Engine(tmp_path, "--shards", 3, "--injectors", 2) as engine:
        yield engine


def untimed(value):
    if isinstance(value, dict):
        return {name: untimed(each) for name, each in value.items() if name not in TIMES}
    return [untimed(each) for each in value] if isinstance(value, list) else value


def by_json(engine, commands):
    return engine.ask(commands)


def by_client(engine, commands):
    with Client(engine.orders, timeout=PATIENCE_SECONDS) as client:
        return [json.loads(result) for result in client.stream_json(commands, batch_size=37)]


def by_async_client(engine, commands):
    async def run():
        async with AsyncClient(engine.orders, timeout=PATIENCE_SECONDS) as client:
            return await asyncio.gather(*map(client.execute_json, commands))

    return [json.loads(result) for result in asyncio.run(run())]


def by_send(engine, commands):
    run = shardbook("send", "--connect", engine.orders, "-", input="\n".join(map(json.dumps, commands)))
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_every_endpoint_gives_what_an_undisturbed_engine_does_across_crashes(engine):
    flow = Flow(random.Random(4))
    # Nothing may fall due by the real clock.
    flow.now, flow.history = YEAR_3000, 10_000
    runner, reports = Runner(), []
    runner.listen(Subscribers(all_reports=True), lambda each: reports.extend(json.loads(b"[%b]" % each.reports[b""])))
    commands = flow.setup()
    for endpoint, end in ((by_json, "kill"), (by_client, "stop"), (by_async_client, "kill"), (by_send, "kill")):
        commands += [flow.command() for _ in range(700)]
        commands += [{"op": "position", "symbol": symbol, "account": name} for symbol in SYMBOLS for name in ACCOUNTS]
        # A symbol beside the legs must not send a multi to that one book.
        commands = [each | {"symbol": "A"} if "legs" in each else each for each in commands]
        commands = [each | {"breaker_seconds": 10**6} if each["op"] == "configure" else each for each in commands]
        assert untimed(endpoint(engine, commands)) == untimed([json.loads(each) for each in runner.run(commands)])
        commands = []
        getattr(engine, end)()
        engine.start()
    watcher = engine.wire()
    watcher.send({"op": "watch", "account": "ann", "after_seq": {"A": 0}})
    expected = [each for each in reports if (each["symbol"], each["account"]) == ("A", "ann")]
    heard = []
    while len(heard) < len(expected):
        heard += [each for each in watcher.receive().get("reports", ()) if each["symbol"] == "A"]
    assert untimed(heard) == untimed(expected)
    assert {"triggered", "fill", "ended", "modified"} <= {each["event"] for each in heard}


def test_an_idle_book_expires_orders_and_reopens_after_a_crash_too(engine):
    breaker = {"op": "configure", "symbol": "X", "reference_price": 10, "breaker_percent": 1, "breaker_seconds": 3}
    lapsing = order("Y", "buy", 1, 5, expire_at=int((time.time() + 3) * 1e6))
    status = engine.subscriber("status|X|")
    assert all(
        each["ok"] for each in engine.ask([lapsing, breaker, order("X", "sell", 2, 20), order("X", "buy", 3, 20)])
    )
    paused, indicative = status.event()[1]
    assert (paused["reason"], indicative["indicative_price"], indicative["indicative_volume"]) == ("breaker", "20", "2")
    engine.kill()
    engine.start()
    # A resumed watch hears of both, whether they come before it or after, with no other command to prompt them.
    watcher = engine.wire()
    watcher.send({"op": "watch", "after_seq": {"X": 0, "Y": 0}})
    times = {}
    while not {"expired", "filled"} <= times.keys():
        times |= {each["order"]["status"]: each["timestamp"] for each in watcher.receive().get("reports", ())}
    assert (times["expired"], times["filled"]) == (lapsing["expire_at"], paused["reopens_at"])


def test_a_silent_sessions_orders_and_stops_are_cancelled_after_a_crash(engine):
    guarded = [order("X", "buy", 1, 5), order("Y", "buy", 1, 5, order_type="stop_limit", trigger_price=9)]
    engine.ask(order("X", "buy", 1, 4))
    assert len(engine.ask({"session": "s", "seq": 1, "cancel_after_ms": 1500, "commands": guarded})["results"]) == 2
    engine.kill()
    engine.start()
    wait_for(lambda: [each["order_id"] for each in engine.ask({"op": "orders"})["orders"]] == ["X:1"])
    assert engine.ask({"op": "order", "order_id": "Y:1"})["order"]["reason"] == "disconnected"


def test_options_in_the_words_of_send(engine):
    words = "sell 9 X @ 5 display_quantity=2 post_only=true stp=decrement expire_at=2999-01-01T00:00:00Z"
    sent = json.loads(shardbook("send", "--connect", engine.orders, *words.split()).stdout)["order"]
    assert (sent["display_quantity"], sent["post_only"], sent["stp"]) == ("2", True, "decrement")


def test_the_benchmark_of_the_rules_costs_runs(capsys):
    venue_costs.main(count=2000)
    assert len(capsys.readouterr().out.splitlines()) == 7
