"""The whole vocabulary from a table, in this process and through a running engine."""

import json
import random
import re

import pytest
from flows import mixed_commands
from harness import Engine
from test_replay_lobster import GOOG

ORDERS = """\
op,symbol,id,side,type,price,qty,Stop Price,Post Only,display_quantity,expire_at,phase,taker_fee_rate,time
configure,{0},,,,,,,False,,,,1E-03,1772616600
new,{0},a,S,,10,5.0,,TRUE,2.0,,,,
new,{0},b,B,Stop Limit,10,1,10,False,,,,,
new,{0},c,B,MKT,,1,,,,,,,1772616601
new,{0},d,B,,10,1,,yes,,,,,
clock,,,,,,,,,,,,,1772616602
phase,{0},,,,,,,,,,auction,,
new,{0},e,B,,10,2,,0,,2090-01-01T00:00:00Z,,,
phase,{0},,,,,,,,,,open,,
trades,{0},,,,,,,,,,,,
new,{0},f,up,,10,1,,,,,,,
new,{0},g,B,,10,1,,,,,,,soon
"""
LEGS = [{"symbol": symbol, "side": "buy", "quantity": 1, "price": 0.5} for symbol in ("M1", "M2")]
MULTI = """\
op,symbol,group,side,price,qty,legs
configure,M1,G
configure,M2,G
new,M1,,S,0.5,1
new,M2,,S,0.5,1
multi,,,,,,"{}"
""".format(json.dumps(LEGS).replace('"', '""'))


@pytest.fixture(scope="module")
def connect(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("engine"), "--shards", 2, "--injectors", 2) as engine:
        yield "--connect", engine.orders


def timeless(text):
    return re.sub(r'"(timestamp|created_at)":\d+', "", text).splitlines()


def without_time(trade):
    cells = trade.split(",")
    return cells[:10] + cells[11:]


def test_trades_include_those_of_stops_and_auctions(replay):
    assert replay(ORDERS.format("X"), "--trades").out.splitlines()[1:] == [
        "X-1,1,X,10,1,buy,X:1,X:3,0,0.01,1772616601000000,a,c,default,default",
        "X-2,2,X,10,1,buy,X:1,X:2,0,0.01,1772616601000000,a,b,default,default",
        "X-3,3,X,10,2,,X:1,X:4,0,0.02,1772616602000000,a,e,default,default",
    ]
    summary = replay(ORDERS.format("X")).summary
    assert (summary["trades"], summary["refused"], summary["bad rows"]) == ("3", "1 (1 would_cross)", "2")


def test_a_running_engine_gives_the_same_results(replay, connect):
    here, there = replay(ORDERS.format("A"), "--results"), replay(ORDERS.format("A"), "--results", *connect)
    expected = timeless(here.out)
    expected[5] = '{"ok":true,"dropped":true}'
    assert (there.status, timeless(there.out)) == (1, expected)
    assert "line 12: side must be" in there.err and "line 13: column 'time'" in there.err


def test_the_summary_says_what_was_dropped(replay, connect):
    summary = replay(ORDERS.format("B"), *connect).summary
    assert summary["dropped"].startswith("2 timestamps and 1 clock commands")
    assert (summary["commands"], summary["trades"]) == ("12", "3")


def test_the_legs_of_a_multi(replay, connect):
    for flags in ((), connect):
        run = replay(MULTI, "--trades", "--symbol", "other", *flags)
        assert (run.status, [line[:15] for line in run.out.splitlines()[1:]]) == (
            0,
            ["M1-1,1,M1,0.5,1", "M2-1,1,M2,0.5,1"],
        )


def test_a_row_that_cannot_be_read_moves_no_clock(replay):
    rows = '{"op":"new","symbol":"X","side":"up","timestamp":99}\n{"op":"book","symbol":"X","timestamp":5}\n'
    refusal, book = replay(rows, "--results").results
    assert (refusal["code"], book["timestamp"]) == ("invalid", 5)


def test_a_file_with_nothing_to_send(replay, connect):
    run = replay('{"op":"clock","timestamp":1}\n{"op":"watch"}\n', "--results", *connect)
    assert [result.get("code") for result in run.results] == [None, "invalid"]


@pytest.mark.skipif(not GOOG.exists(), reason=f"needs LOBSTER's free sample at {GOOG}")
def test_a_day_of_nasdaq_through_the_engine(replay, connect):
    assert replay(None, *connect, name=GOOG).summary["same maker"] == "7,761 of 7,765 executions (99.95%)"


STOPS = """\
op,symbol,side,type,price,qty,stop_price,history
configure,{0}1,,,,,,{1}
new,{0}1,S,,10,9
new,{0}2,S,,20,9
new,{0}1,B,stop,,2,10
new,{0}2,B,stop,,3,20
new,{0}1,B,,10,1
new,{0}2,B,,20,1
new,{0}1,B,,10,4
"""


def test_a_running_engine_gives_the_trades_of_stops_and_not_those_of_other_senders(replay, connect):
    earlier = "symbol,side,price,qty\nS1,B,5,1\nS1,S,5,1\n"
    assert replay(earlier, *connect).summary["trades"] == "1"
    run = replay(STOPS.format("S", ""), "--trades", *connect)
    assert [line.split(",")[:5:4] for line in run.out.splitlines()[1:]] == [
        ["S1-2", "1"],
        ["S2-1", "1"],
        ["S1-3", "2"],
        ["S1-4", "4"],
        ["S2-2", "3"],
    ]


def test_trades_of_stops_that_the_book_has_forgotten_are_counted_and_fail_the_replay(replay, connect):
    run = replay(STOPS.format("T", 1), "--trades", *connect)
    assert (run.status, len(run.out.splitlines()[1:])) == (1, 4)
    assert "1 trades of stops could not be fetched" in run.err


def test_an_engine_that_is_not_there(replay, monkeypatch):
    monkeypatch.setattr("shardbook.replay.remote_engine.CONNECT_S", 0.2)
    run = replay(MULTI, "--connect", "ipc://nothing", "--trades")
    assert (run.status, run.out) == (1, "")
    assert "no engine answered at ipc://nothing within 0.2 s" in run.err


def test_an_engine_that_goes_away(replay, monkeypatch):
    monkeypatch.setattr("shardbook.replay.remote_engine.RemoteEngine.check_reachable", lambda self: None)
    run = replay(MULTI, "--connect", "ipc://nothing", "--timeout", 0.2)
    assert run.status == 1
    assert "no results from line 2 on: no engine answered at ipc://nothing" in run.err


def test_an_address_that_is_none(replay):
    run = replay(MULTI, "--connect", "nonsense")
    assert run.status == 1 and "nonsense" in run.err


def test_a_long_flow_with_stops_makes_the_same_trades_here_and_there(replay, connect):
    dice = random.Random(1)
    commands = list(mixed_commands(1, 6000, ("F1", "F2", "F3")))
    for command in commands:
        if command["op"] == "new" and dice.random() < 0.2:
            command |= {"order_type": "stop_limit", "trigger_price": dice.randint(98, 102)}
    flow = "\n".join(map(json.dumps, commands))
    here, there = (replay(flow, "--trades", *flags, name="flow.jsonl").out.splitlines()[1:] for flags in ((), connect))
    assert len(here) > sum(len(result.get("trades", ())) for result in replay(flow, "--results", name="f").results)
    for symbol in ("F1", "F2", "F3"):
        ours, theirs = ([without_time(row) for row in rows if row.startswith(symbol)] for rows in (here, there))
        assert ours == theirs
