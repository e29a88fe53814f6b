"""The operator's commands, statistics, metrics and logs, on real processes."""

import asyncio
import json
import os
import re
import signal
from pathlib import Path

import pytest
import yaml
from flows import order
from harness import Engine, is_running, shardbook, wait_for
from prometheus_client.parser import text_string_to_metric_families

from shardbook.client import AsyncClient, Client
from shardbook.gateway.http import metrics
from shardbook.protocol.refusal import Refusal

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("operated"), "--shards", 2, settings='log_format = "json"') as engine:
        yield engine


@pytest.fixture
def client(engine):
    with Client(engine.orders, session=False, timeout=60) as client:
        yield client


def run(engine, *arguments):
    done = shardbook(*arguments, "--connect", engine.orders)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def stats_after(client, symbol, commands):
    """A symbol's statistics, once they cover this many commands."""
    wait_for(lambda: client.stats(symbol)["symbols"][0]["commands"] >= commands, "the shard's report")
    return client.stats(symbol)["symbols"][0]


def owners(client):
    return {symbol: shard["id"] for shard in client.status()["shards"] for symbol in shard["symbols"]}


def logged(engine, name):
    return [line for line in map(json.loads, engine.log.read_text().splitlines()) if line.get("event") == name]


def scraped(client):
    text = metrics.render(client.status(), client.stats(limit=1000)).decode()
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def churn(symbol):
    return [order(symbol, side, 1, 5) for _ in range(500) for side in ("buy", "sell")]


def test_market_quality_follows_a_book_through_a_move_and_a_crash(engine, client):
    asks = [order("Q", "sell", 2, 101 + step) for step in range(8)]
    hidden = order("Q", "buy", 50, 100, hidden=True)
    client.send([*asks, order("Q", "buy", 4, 99), hidden])
    client.limit("Q", "buy", 3, 104)
    source = owners(client)["Q"]
    assert run(engine, "move", "q", "--to", 1 - source) == f"Q is on shard {1 - source}\n"
    client.market("Q", "buy", 1)
    expected = {
        "shard": 1 - source,
        "commands": 12,
        "orders": 12,
        "resting_orders": 8,
        "trades": 3,
        "volume": "4",
        "vwap": "101.5",
        "price_improvement": "2.66666666667",
        "fill_ratio": 0.3333,
        "best_bid": "99",
        "best_ask": "103",
        "spread": "4",
        "bid_depth": "4",
        "ask_depth": "10",
    }
    stats = stats_after(client, "Q", 12)
    assert {name: stats[name] for name in expected} == expected
    assert 0 < stats["queue_time_mean_us"] <= stats["queue_time_max_us"]
    (move,) = (line for line in logged(engine, "move") if line["group"] == "Q")
    assert (move["process"], move["symbols"], move["source"], move["target"]) == (
        "scheduler",
        ["Q"],
        source,
        1 - source,
    )

    os.kill(engine.pids()[f"shard-{1 - source}"], signal.SIGKILL)
    client.market("Q", "buy", 1)
    stats = stats_after(client, "Q", 13)
    assert (stats["commands"], stats["orders"], stats["trades"], stats["volume"]) == (13, 13, 4, "5")
    assert client.status()["shards"][1 - source]["restarts"] == 1
    assert [(line["child"], line["status"]) for line in logged(engine, "restart")] == [(f"shard-{1 - source}", -9)]

    with Client(engine.orders, timeout=60) as in_session:
        in_session.market("Q", "buy", 1)
        os.kill(engine.pids()["scheduler"], signal.SIGKILL)
        wait_for(lambda: logged(engine, "recovered"), "the recovery")
        in_session.market("Q", "buy", 2)
    stats = stats_after(client, "Q", 1)
    assert (stats["commands"], stats["trades"], stats["vwap"], stats["resting_orders"]) == (1, 1, "104", 6)


def test_each_leg_of_a_multi_leg_order_is_counted(client):
    for symbol in ("LEG1", "LEG2"):
        client.configure(symbol, group="LEGS")
        client.limit(symbol, "sell", 3, 10)
    stats_after(client, "LEG2", 2)
    client.multi({"symbol": symbol, "side": "buy", "quantity": 2, "price": 10} for symbol in ("LEG1", "LEG2"))
    assert stats_after(client, "LEG1", 3)["volume"] == stats_after(client, "LEG2", 2)["volume"] == "2"


def test_looking_writes_nothing_to_the_journal(engine, client):
    client.send(churn("SEEN"))
    stats_after(client, "SEEN", 1000)
    position = client.status()["journal"]["position"]
    status = json.loads(run(engine, "status", "--json"))
    assert all(each["memory_bytes"] > 10**6 for each in (status["gateway"], *status["shards"], *status["injectors"]))
    assert re.search(r"^shard \d .* up .* SEEN", run(engine, "status"), re.MULTILINE)
    assert re.search(r"^SEEN .* 500 +5 *$", run(engine, "stats", "seen"), re.MULTILINE)
    page = run(engine, "top", "--seconds", 0)
    assert all(word in page for word in ("shard 1", "fsync", "SEEN")) and "\x1b" not in page
    assert client.rebalance(dry_run=True)["dry_run"]
    assert client.status()["journal"]["position"] == position


def test_metrics_have_every_stage_bounded_labels_and_all_that_alerts_and_docs_name(engine, client):
    feed = engine.subscriber("trades|M0|")
    client.send([order(f"M{number}", side, 1, 5) for number in range(250) for side in ("buy", "sell")])
    feed.event()
    wait_for(lambda: all(each["count"] for each in client.stats()["latency_us"].values()), "a timing of each stage")
    wait_for(
        lambda: sum(each["trades"] for each in client.stats(limit=999)["symbols"] if each["symbol"][0] == "M") == 250
    )
    samples = scraped(client)
    assert len({each.labels["symbol"] for each in samples if "symbol" in each.labels}) == metrics.MAX_SYMBOLS
    assert sum(each.value for each in samples if each.name == "shardbook_shard_books") == len(owners(client))
    stages = [each.labels["stage"] for each in samples if each.name == "shardbook_stage_seconds_count" and each.value]
    assert stages == ["gateway", "parse", "route", "match", "fsync", "publish"]
    group, _ = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"]
    named = set(re.findall(r"shardbook_(?!history)\w+", " ".join(rule["expr"] for rule in group["rules"])))
    assert len(named) > 5 and named <= {each.name for each in samples}
    manual = (ROOT / "docs/operations.md").read_text()
    fields = {*client.stats()["symbols"][0], *client.status()["shards"][0]}
    assert [name for name in fields if f"`{name}`" not in manual] == []


def test_shards_are_added_drained_and_removed(engine, client):
    client.send([order(f"R{number}", "buy", 1, 1) for number in range(20)])
    assert run(engine, "shards", "add") == "shard 2 is at work\n"
    assert 2 in owners(client).values()
    assert run(engine, "shards", "drain", 2) == "shard 2 is drained\n"
    assert 2 not in owners(client).values()
    assert run(engine, "shards", "remove", 2) == "shard 2 is removed\n"

    async def shard_count():
        async with AsyncClient(engine.orders) as other:
            return len((await other.status())["shards"]), (await other.stats(limit=0))["symbols"]

    assert asyncio.run(shard_count()) == (2, [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("move", "NONE", "--to", 0), "symbol NONE has no book"),
        (("shards", "remove", 9), "shard 9 does not exist"),
        (("stats", "NONE"), "symbol NONE has no book"),
    ],
)
def test_a_mistake_is_one_line(engine, arguments, cause):
    done = shardbook(*arguments, "--connect", engine.orders)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1) and cause in done.stderr


def overload_one_shard(client):
    """Two busy symbols on one shard."""
    for symbol in ("HOT", "WARM"):
        client.send(churn(symbol))
        client.move(symbol, 0)


def keep_busy(client, condition):
    wait_for(lambda: all(client.send(churn(symbol)) for symbol in ("HOT", "WARM") * 3) and condition())


def test_a_dry_run_shows_the_plan_that_rebalance_carries_out(tmp_path):
    settings = "[rebalance]\nwindow_seconds = 300"
    with Engine(tmp_path, "--shards", 2, settings=settings) as engine, Client(engine.orders, timeout=60) as client:
        overload_one_shard(client)
        keep_busy(client, lambda: client.status()["rebalance"]["imbalance"] > 1.5)
        plan = run(engine, "rebalance", "--dry-run")
        assert re.search(r"^(HOT|WARM) +0 +1 ", plan, re.MULTILINE) and re.search(r"imbalance +[12]\.\d\d +1\.00", plan)
        assert owners(client) == {"HOT": 0, "WARM": 0}
        (move,) = json.loads(run(engine, "rebalance", "--json"))["moves"]
        assert owners(client) == {"HOT": 0, "WARM": 0} | {move["group"]: 1}
        assert client.rebalance()["moves"] == []


def test_the_automatic_mode_parts_two_hot_symbols(tmp_path):
    settings = (
        'log_format = "json"\n[rebalance]\nautomatic = true\nwindow_seconds = 1\ncooldown_seconds = 0\nmin_load = 0'
    )
    with Engine(tmp_path, "--shards", 2, settings=settings) as engine, Client(engine.orders, timeout=60) as client:
        overload_one_shard(client)
        keep_busy(client, lambda: set(owners(client).values()) == {0, 1})
    assert [line["cause"] for line in logged(engine, "rebalance")] == ["automatic"]
    assert logged(engine, "snapshot")[-1]["position"] > 0


def test_books_reach_a_shard_that_was_removed_and_added_again_with_no_journal_and_no_measuring(tmp_path):
    flags = "--shards", 2, "--journal", "off"
    with Engine(tmp_path, *flags, settings="measure = false") as engine, Client(engine.orders, timeout=60) as client:
        client.send([order(f"S{number}", "buy", 1, 1) for number in range(20)])
        removed = engine.pids()["shard-1"]
        client.shards("remove", 1)
        wait_for(lambda: not is_running(removed), "the removed shard to end")
        client.shards("add")
        assert len(client.orders().orders) == 20 and set(owners(client).values()) == {0, 1}
        stats = client.stats()
        assert not any(each["count"] for each in stats["latency_us"].values()) and not stats["symbols"][0]["commands"]
        with pytest.raises(Refusal, match="`measure` is false"):
            client.rebalance()
