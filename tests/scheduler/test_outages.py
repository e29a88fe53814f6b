"""An entry that crashes a shard takes its own group out of service, and nothing else."""

import json
import os
import signal

import pytest
from flows import order
from harness import Engine, shardbook, wait_for

from shardbook.protocol import codes
from shardbook.protocol.commands.parsed_frame import ARRAY, FOR_BOOKS, ParsedFrame, Part
from shardbook.protocol.packed.section import text_section
from shardbook.server.launch import NotStarted
from shardbook.storage.disk import LocalDisk
from shardbook.storage.journal import FileJournal
from shardbook.storage.segment import Entry

POISON = order("A", "sell", 1, 10, client_order_id="POISON")
GROUPED = [{"op": "configure", "symbol": symbol, "group": "G"} for symbol in ("A", "A2")]


def bids(engine, symbol):
    return [(level["price"], level["quantity"]) for level in engine.ask({"op": "book", "symbol": symbol})["bids"]]


def repair(*words):
    return shardbook("repair", *words)


@pytest.mark.parametrize("manner", ["raise", "die"])
def test_the_rest_trade_and_the_entry_can_be_set_aside(tmp_path, planted, manner):
    planted.poison(manner)
    with Engine(tmp_path, "--shards", 1) as engine:
        engine.ask([*GROUPED, order("A", "buy", 3, 10), order("B", "buy", 1, 7)])
        engine.ask({"session": "gone", "seq": 1, "cancel_after_ms": 86_400_000, "commands": [order("A", "buy", 1, 9)]})
        frame = {"session": "s", "seq": 1, "commands": [order("B", "buy", 1, 7), POISON]}
        wire = engine.wire()
        for each in (frame, order("A2", "buy", 1, 1), order("B", "buy", 1, 7)):
            wire.send(each)
        first, grouped, other = (wire.receive() for _ in range(3))
        assert [result.get("code") for result in first["results"]] == [None, "out_of_service"]
        assert "entry 3 of the journal crashed book A" in grouped["message"]
        assert other["order"]["order_id"] == "B:3"
        engine.ask({"session": "gone", "seq": 2, "close": True, "commands": []})
        for restart in (
            lambda: os.kill(engine.pids()["shard-0"], signal.SIGKILL),
            lambda: engine.kill() or engine.start(),
        ):
            restart()
            assert engine.ask(frame) == first
            everything = engine.ask({"op": "orders"})
            assert (len(everything["orders"]), sorted(everything["out_of_service"])) == (3, ["A", "A2"])
            assert engine.ask(order("A", "buy", 1, 1))["code"] == "out_of_service"
            assert engine.ask({"op": "status"})["out_of_service"] == ["A", "A2"]
        shown = repair("--connect", engine.orders).stdout
        assert "entry 3 crashed book A" in shown and '"client_order_id":"POISON"' in shown
        assert "another engine is using" in repair("--data", engine.data, "--set-aside").stderr
        assert "set aside at" in repair("A2", "--set-aside", "--connect", engine.orders).stdout
        # The poisoned trade never happened, and the session that closed meanwhile has lost its order.
        assert bids(engine, "A") == [("10", "3")]
        assert engine.ask(order("A", "buy", 1, 8))["order"]["order_id"] == "A:3"
        os.kill(engine.pids()["shard-0"], signal.SIGKILL)
        assert bids(engine, "A") == [("10", "3"), ("8", "1")]
        engine.kill()
        assert engine.start().ask(frame) == first
        assert bids(engine, "A") == [("10", "3"), ("8", "1")]
    assert "entry 3 of the journal crashes book A" in engine.log.read_text()
    assert shardbook("verify", "--data", engine.data).returncode == 0
    assert "POISON" not in shardbook("export", "--data", engine.data).stdout
    (outage,) = json.loads(repair("--data", engine.data, "--json").stdout)["outages"]
    assert outage["set_aside_at"] >= outage["timestamp"]


@pytest.mark.parametrize("manner", ["raise", "die"])
def test_a_query_that_crashes_a_book_is_refused_and_the_book_stays_in_service(tmp_path, planted, manner):
    with Engine(tmp_path, "--shards", 1) as engine:
        engine.ask([order("A", "buy", 3, 10), order("SAFE", "buy", 1, 7)])
        planted.poison(manner)
        query = {"op": "order", "symbol": "A", "client_order_id": "POISON"}
        other, refusal = engine.ask([{"op": "book", "symbol": "SAFE"}, query])
        assert other["ok"] and "this query crashes book A" in refusal["message"]
        assert bids(engine, "A") == [("10", "3")]
        frame = {"session": "s", "seq": 1, "commands": [query, order("SAFE", "buy", 1, 7)]}
        first = engine.ask(frame)
        assert [result.get("code") for result in first["results"]] == ["out_of_service", None]
        engine.kill()
        assert engine.start().ask(frame) == first
        assert engine.ask(order("A", "buy", 1, 9))["ok"] and engine.ask({"op": "repair"})["outages"] == []
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_a_query_for_every_book_names_the_one_that_it_crashes(tmp_path, planted):
    with Engine(tmp_path, "--shards", 1) as engine:
        engine.ask([order(symbol, "buy", 1, 1, account="POISON") for symbol in ("A", "SAFE")])
        # A snapshot, so that the rebuild need not run the poisoned order.
        engine.stop()
        planted.poison("raise")
        result = engine.start().ask({"op": "orders", "account": "POISON"})
        assert ([each["symbol"] for each in result["orders"]], result["out_of_service"]) == (["SAFE"], ["A"])
        assert bids(engine, "A") == [("1", "1")] and engine.ask({"op": "status"})["out_of_service"] == []


def test_the_books_of_a_group_in_the_job_that_crashed_are_all_left_as_they_were(tmp_path, planted):
    with Engine(tmp_path, "--shards", 1) as engine:
        for symbol in ("SAFE", "A"):
            engine.ask(
                [{"op": "configure", "symbol": symbol, "group": "G"}, order(symbol, "buy", 1, 1, account="POISON")]
            )
        engine.stop()
        planted.poison("raise")
        result = engine.start().ask({"op": "cancel_all", "account": "POISON"})
        assert result == {"ok": True, "cancelled": 0, "out_of_service": ["SAFE", "A"]}
        engine.ask({"op": "repair", "action": "set_aside"})
        engine.kill()
        assert (bids(engine.start(), "SAFE"), bids(engine, "A")) == ([("1", "1")], [("1", "1")])


def test_many_such_entries_are_no_crash_loop(tmp_path, planted):
    planted.poison("die")
    with Engine(tmp_path, "--shards", 1) as engine:
        results = engine.ask([*(POISON | {"symbol": symbol} for symbol in "ABC"), order("D", "buy", 1, 1)])
        assert [result.get("code") for result in results] == [*["out_of_service"] * 3, None]


def test_an_entry_at_the_journals_end_is_found_at_the_start_and_repaired_in_the_folder(tmp_path):
    with Engine(tmp_path) as engine:
        engine.ask([order("A", "buy", 3, 10), order("B", "buy", 1, 7)])
        engine.kill()
        journal = FileJournal(LocalDisk(engine.data), None, waits_for_sync=True)
        unknown = text_section("A", codes.COMMAND_SIZE, codes.JSON_COMMAND, [b'{"op":"unheard_of"}'])
        journal.append(Entry(1, ParsedFrame(ARRAY, [Part(FOR_BOOKS, "", unknown, 1)])))
        journal.settle()
        assert "entry 2 of the journal crashes book A" in shardbook("verify", "--data", engine.data).stderr
        engine.start()
        assert bids(engine, "B") == [("7", "1")]
        watcher = engine.wire()
        assert watcher.ask({"op": "watch", "after_seq": {"A": 1}})["out_of_service"] == ["A"]
        engine.stop()
        assert '{"op":"unheard_of"}' in repair("--data", engine.data, "--set-aside").stdout
        assert "no entry to set aside" in repair("--data", engine.data, "--set-aside").stderr
        assert bids(engine.start(), "A") == [("10", "3")]
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_an_entry_that_was_answered_is_never_set_aside(tmp_path, planted):
    with Engine(tmp_path, "--shards", 1) as engine:
        assert engine.ask(POISON)["ok"]
        engine.ask(order("B", "buy", 1, 1))
        planted.poison("raise")
        os.kill(engine.pids()["shard-0"], signal.SIGKILL)
        wait_for(lambda: engine.process.poll() is not None, "the engine to stop")
        with pytest.raises(NotStarted):
            engine.start()
        assert engine.log.read_text().count("crashes book A (IndexError('planted')), but it ran before") == 2
        planted.poison("")
        assert engine.start().ask({"op": "order", "order_id": "A:1"})["order"]["status"] == "open"
