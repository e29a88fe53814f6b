"""Funds in a real engine with several shards."""

import csv
import io
import json
from collections import Counter
from fractions import Fraction

import pytest
from flows import in_frames, timeless, undisturbed
from funded_flows import funded_commands
from harness import Engine, shardbook

from shardbook.client import Client


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("funded"), "--shards", 3, "--injectors", 2) as engine:
        yield engine


def as_packed(engine, commands):
    with Client(engine.orders) as client:
        return [json.loads(line) for line in client.stream_json(commands, batch_size=40)]


def as_arrays(engine, commands):
    wire, frames = engine.wire(), in_frames(commands, 25)
    for frame in frames:
        wire.send(frame)
    return [result for _ in frames for result in wire.receive()]


def one_a_frame(engine, commands):
    wire = engine.wire()
    for command in commands:
        wire.send(command)
    return [wire.receive() for _ in commands]


@pytest.mark.parametrize("send", [as_packed, as_arrays, one_a_frame])
def test_one_connection_gets_the_results_of_the_embedded_engine(engine, send):
    name = send.__name__.upper()
    commands = funded_commands(name, 800, name)
    results = engine.ask(commands[:3])
    for symbol, shard in (("A", 0), ("C", 1)):
        assert engine.ask({"op": "move", "symbol": name + symbol, "shard": shard})["ok"]
    results += send(engine, commands[3:])
    assert timeless(results) == undisturbed(commands)
    assert Counter(result.get("code") for result in results)["insufficient_funds"] > 20


def test_a_watch_is_told_of_its_own_balances_alone(engine):
    with Client(engine.orders) as operator, Client(engine.orders) as watcher:
        watcher.watch("told")
        operator.configure("WATCHED", base_asset="GOLD", quote_asset="CHF")
        operator.deposit("untold", "GOLD", 5, "w1")
        operator.deposit("told", "CHF", 100, "w2")
        operator.limit("WATCHED", "buy", 4, 10, account="told")
        operator.market("WATCHED", "sell", 3, account="untold")
        latest = {}
        while latest != {("told", "CHF"): (70, 10), ("told", "GOLD"): (3, 0)}:
            changes = watcher.balance_changes(timeout=30)
            assert changes, latest
            latest |= {(each.account, each.asset): (each.total, each.held) for each in changes}
        assert [report.event for report in watcher.reports(timeout=0.2)] == ["accepted", "fill"]


def test_funds_outlast_moves_resizes_and_crashes_and_the_ledger_adds_up(tmp_path):
    commands = funded_commands(5, 600, "L")
    commands += [{"op": "balances", "account": account} for account in ("L", "Lann", "Lbo", "fees")]
    results = []
    with Engine(tmp_path, "--shards", 2, settings="[store]\nkeep_journal = true\n") as engine:
        upsets = [
            lambda: engine.ask([{"op": "move", "symbol": "LA", "shard": shard} for shard in (0, 1)]),
            lambda: (engine.kill(), engine.start()),
            lambda: engine.ask({"op": "shards", "action": "add"}),
            lambda: (engine.stop(), engine.start("--shards", 1)),
            lambda: (engine.kill(), engine.start()),
        ]
        for frame, upset in zip(in_frames(commands, len(commands) // 5 + 1), upsets, strict=True):
            results += engine.ask(frame)
            upset()
        assert timeless(results) == undisturbed(commands)
        assert engine.ask(commands[-4:]) == results[-4:]
    verified = shardbook("verify", "--data", engine.data)
    assert verified.returncode == 0, verified.stderr
    rows = list(csv.DictReader(io.StringIO(shardbook("export", "--ledger", "--data", engine.data).stdout)))
    assert {row["type"] for row in rows} == {"deposit", "withdraw", "trade", "fee"}
    for debit, credit in in_frames(rows, 2):
        assert (debit["account"], debit["asset"]) == (credit["counterparty"], credit["asset"])
        assert Fraction(debit["amount"]) == -Fraction(credit["amount"])
    totals = Counter()
    for row in rows:
        totals[row["account"], row["asset"]] += Fraction(row["amount"])
    balances = [each for result in results[-4:] for each in result["balances"]]
    assert len(balances) > 9
    assert all(totals[each["account"], each["asset"]] == Fraction(each["total"]) for each in balances)
