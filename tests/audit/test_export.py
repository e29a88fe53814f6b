"""`shardbook export` and `shardbook verify` on a real engine's folder."""

import csv
import io
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pyarrow.parquet
import pytest
from flows import mixed_commands, order
from harness import Engine, shardbook

from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.storage.disk import LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
RELEASED_COLUMNS = (
    "type,timestamp,symbol,seq,event,account,liquidity,order_id,client_order_id,side,order_type,status,reason,price,"
    "quantity,filled_quantity,remaining_quantity,post_only,hidden,stp,trigger_price,trail_amount,display_quantity,"
    "quote_quantity,expire_at,trade_id,trade_seq,aggressor_side,maker_order_id,taker_order_id,maker_fee,taker_fee"
)


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    """The engine is still running."""
    with Engine(tmp_path_factory.mktemp("export"), "--shards", 2) as engine:
        engine.ask([order("A", "sell", 5, 10, client_order_id="=1+1", account="m"), order("B", "buy", 1, 1)])
        engine.stop()
        engine.start()
        engine.trade = engine.ask(order("A", "buy", 2, 10))["trades"][0]
        engine.ask({"op": "cancel", "order_id": "A:1", "account": "m"})
        yield engine


def exported(engine, *flags):
    run = shardbook("export", "--data", engine.data, "--format", "jsonl", *flags)
    assert run.returncode == 0
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_every_event_and_trade_comes_out_in_order(traded):
    rows = exported(traded, "--symbol", "a")
    assert [(row.get("event"), row.get("order_id"), row.get("status")) for row in rows] == [
        ("accepted", "A:1", "open"),
        ("accepted", "A:2", "open"),
        (None, None, None),
        ("fill", "A:1", "partially_filled"),
        ("fill", "A:2", "filled"),
        ("ended", "A:1", "cancelled"),
    ]
    assert rows[2] == {"type": "trade", **traded.trade}


def test_a_time_range_includes_its_start_only(traded):
    time = traded.trade["timestamp"]
    assert len(exported(traded, "--since", time, "--until", time + 1)) == 4
    assert [row["symbol"] for row in exported(traded, "--until", time)] == ["A", "B"]


def test_csv_cannot_run_as_a_formula(traded):
    rows = list(csv.DictReader(io.StringIO(shardbook("export", "--data", traded.data).stdout)))
    assert (len(rows), rows[0]["client_order_id"], rows[0]["account"]) == (7, "'=1+1", "m")


def test_verify_prints_a_hash_for_each_book(traded):
    *books, summary = shardbook("verify", "--data", traded.data).stdout.splitlines()
    assert [(line.split()[0], len(line.split()[1]), line.split()[2:]) for line in books] == [
        ("A", 64, ["orders=0", "trades=1"]),
        ("B", 64, ["orders=1", "trades=0"]),
    ]
    assert summary == "ok: 4 commands replayed, 1 snapshots, 2 frames after the last"


def test_a_folder_with_no_journal_is_named(tmp_path):
    assert (
        shardbook("verify", "--data", tmp_path).stderr
        == f"shardbook: {tmp_path} is not a data folder: it has no journal\n"
    )


def test_an_entry_that_may_not_be_durable_yet_is_left_out(tmp_path):
    journal = FileJournal(LocalDisk(tmp_path), None, waits_for_sync=True)
    journal.append(Entry(1, FrameParser().read_commands([order("A", "buy", 1, 1)])))
    journal.settle()
    assert shardbook("export", "--data", tmp_path, "--format", "jsonl").stdout == ""
    assert len(shardbook("export", "--data", tmp_path).stdout.splitlines()) == 1
    assert shardbook("verify", "--data", tmp_path).stdout.startswith("A ")


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """Every kind of order, with fees."""
    with Engine(tmp_path_factory.mktemp("varied")) as engine:
        engine.ask([{"op": "configure", "symbol": "A", "taker_fee_rate": "0.001", "maker_fee_rate": "-0.0002"}])
        terms = [{}, {"hidden": True}, {"display_quantity": 1}, {"expire_at": 4 * 10**15}, {"stp": "decrement"}]
        terms += [{"order_type": "stop_limit", "trigger_price": 100}, {"post_only": True}, {"order_type": "ioc"}]
        for seed in range(8):
            flow = enumerate(mixed_commands(seed, 150, ("A", "B")))
            engine.ask([each | terms[at % len(terms)] if each["op"] == "new" else each for at, each in flow])
        engine.stop()
        yield engine


def test_csv_and_parquet_hold_what_json_lines_do(varied, command_line):
    expected = exported(varied)
    assert len(expected) > 500 and any("trigger_price" in row for row in expected)
    rows = list(csv.DictReader(io.StringIO(command_line("export", "--data", varied.data).out)))
    assert [{name: cell for name, cell in row.items() if cell} for row in rows] == [
        {name: str(value) for name, value in row.items() if value is not None} for row in expected
    ]
    assert ",".join(rows[0]).startswith(RELEASED_COLUMNS)
    assert command_line("export", "--data", varied.data, "--output", "all.parquet").status == 0
    for row, other in zip(pyarrow.parquet.read_table("all.parquet").to_pylist(), expected, strict=True):
        assert row.pop("timestamp") == EPOCH + timedelta(microseconds=other["timestamp"])
        for name, value in row.items():
            if not isinstance(value, datetime):
                assert value == (Decimal(other[name]) if isinstance(value, Decimal) else other.get(name))


def test_parquet_through_a_pipe(traded):
    command = [sys.executable, "-m", "shardbook", "export", "--data", traded.data, "--format", "parquet"]
    assert len(pyarrow.parquet.read_table(io.BytesIO(subprocess.check_output(command)))) == 7
