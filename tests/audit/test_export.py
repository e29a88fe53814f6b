"""`shardbook export` and `shardbook verify` on a real engine's folder."""

import csv
import io
import json

import pytest
from flows import order
from harness import Engine, shardbook

from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.storage.disk import LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry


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
    assert shardbook("verify", "--data", tmp_path).stdout.startswith("A ")
