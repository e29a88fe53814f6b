"""Tables through `send`, and recordings."""

import asyncio
import csv
import random
import struct
from datetime import UTC, datetime
from decimal import Decimal

import pandas
import polars
import pyarrow
import pytest
from flows import mixed_commands

from shardbook import AsyncEngine, Engine, ListenerError, OrderBook, Refusal
from shardbook.embedded.runner import Runner
from shardbook.embedded.tables.row_filler import ColumnPlan, RowFiller
from shardbook.embedded.tables.row_runner import RowRunner
from shardbook.protocol.tables.cells import LineCells
from shardbook.protocol.tables.table_intrinsics import split_line

TERMS = [{}, {}, {"hidden": True}, {"display_quantity": 1}, {"expire_at": 900}, {"stp": "decrement"}, {"price": 0}]
TERMS += [{"order_type": "stop_limit", "trigger_price": 100}, {"account": "é"}, {"side": "BUY"}, {"side": "up"}]


def varied_commands():
    dice = random.Random(1)
    commands = [{"op": "configure", "symbol": "A", "taker_fee_rate": "0.001"}]
    for time, command in enumerate(mixed_commands(1, 1200, ("A", "B"))):
        commands.append(command | {"timestamp": time} | (dice.choice(TERMS) if command["op"] == "new" else {}))
    return commands


KINDS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: polars.from_pandas(frame.astype("string")),
    "arrow in chunks": lambda frame: pyarrow.Table.from_batches(pyarrow.table(frame.astype("string")).to_batches(97)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("validators", [(), (lambda command: None,)], ids=["plain", "validated"])
def test_a_table_gives_what_its_dicts_do(kind, validators):
    commands, by_dicts, by_table, heard = varied_commands(), Engine(), Engine(validators=validators), ([], [])
    for engine, trades in zip((by_dicts, by_table), heard, strict=True):
        engine.subscribe("trades", trades.append)
    expected = by_dicts.send(commands)
    with by_table.record(exact=True) as recording:
        rows = by_table.send(KINDS[kind](pandas.DataFrame(commands, dtype=object)), exact=True).to_pylist()
    assert [(row["ok"], row["code"]) for row in rows] == [(each.ok, each.code) for each in expected]
    unknown = [at for at, each in enumerate(expected) if each.code == "unknown_order"]
    assert [rows[at]["message"] for at in unknown] == [expected[at].message for at in unknown] != []
    for row, result in zip(rows, expected, strict=True):
        if result.order:
            names = row.keys() & set(result.order.__struct_fields__)
            assert {name: row[name] for name in names} == {name: getattr(result.order, name) for name in names}
            assert row["trades"] == len(result.trades)
    assert heard[0] == heard[1] and len(heard[0]) > 20
    names = [name for name in heard[0][0].__struct_fields__ if name != "timestamp"]
    assert recording.trades().select(names).to_pylist() == [{n: getattr(t, n) for n in names} for t in heard[0]]


def test_the_types_that_columns_come_in():
    frame = pandas.DataFrame(
        {
            "side": pandas.Categorical(["sell", "buy", "buy"]),
            "price": pandas.array([0.1, 0.3, 1e-8], "float32"),
            "quantity": [Decimal("123456789.12345678"), Decimal(1), Decimal("0.5")],
            "client_order_id": [1234567890123456.0, float("nan"), 7.0],
            "post_only": [True, False, False],
        },
        index=pandas.DatetimeIndex(["2026-03-04 09:30:00.000001999"] * 3, tz="Europe/Paris", name="timestamp"),
    )
    book = OrderBook("X")
    results = book.send(frame).to_pydict()
    assert (results["price"], results["quantity"]) == ([0.1, 0.3, 1e-8], [123456789.12345678, 1, 0.5])
    assert (results["client_order_id"], book.now) == (["1234567890123456", None, "7"], 1772613000000001)
    assert book.engine.depth_table(levels=1, exact=True).to_pylist() == [
        {"timestamp": datetime(2026, 3, 4, 8, 30, 0, 1, UTC), "symbol": "X", "line": None}
        | {"bid_price_1": Decimal("1e-8"), "bid_quantity_1": Decimal("0.5")}
        | {"ask_price_1": Decimal("0.1"), "ask_quantity_1": Decimal("123456788.12345678")}
    ]


def test_a_table_with_no_rows_or_with_unknown_columns():
    engine = Engine()
    assert engine.send(pandas.DataFrame({"op": []})).to_pandas().shape == (0, 16)
    with pytest.raises(Refusal, match="'qty', 'px'"):
        engine.send(pyarrow.table({"symbol": ["X"], "qty": [1], "px": [1]}))


def test_other_results_are_whole_and_a_listener_s_error_carries_them():
    table = pyarrow.table({"op": ["new", "book"], "symbol": ["X"] * 2, "side": ["buy", None], "price": [1, None]})
    table = table.append_column("quantity", [[1, None]])
    assert '"best_bid":"1"' in asyncio.run(AsyncEngine().send(table))["json"][1].as_py()
    engine = Engine()
    engine.subscribe("reports", lambda report: 1 / 0)
    with pytest.raises(ListenerError) as raised:
        engine.send(table)
    assert raised.value.results["ok"].to_pylist() == [True, True]


def test_a_recording_follows_single_calls_and_expiries_until_it_closes():
    book = OrderBook("X")
    with book.engine.record(depth=1, events=True) as recording:
        book.limit("buy", 1, 10, expire_at=5)
        book.limit("buy", 1, 9)
        assert len(recording.depth()) == 1
        book.clock(7)
    book.limit("buy", 1, 11)
    depth = recording.depth()
    assert (depth["timestamp"].cast("int64").to_pylist(), depth["bid_price_1"].to_pylist()) == ([0, 5], [10, 9])
    assert recording.events()["event"].to_pylist() == ["accepted", "accepted", "ended"]
    with pytest.raises(ValueError, match="no candles"):
        recording.candles()


def test_text_that_arrow_keeps_under_a_null_is_not_read():
    texts = pyarrow.array(["a", "b"], pyarrow.large_string())
    masked = pyarrow.Array.from_buffers(
        texts.type, 2, [pyarrow.array([True, False]).buffers()[1], *texts.buffers()[1:]]
    )
    table = pyarrow.table({"side": ["buy"] * 2, "price": [1, 1], "quantity": [1, 1], "client_order_id": masked})
    assert polars.from_arrow(OrderBook().send(table))["client_order_id", "reason"].rows() == [("a", None), (None, None)]


def test_the_compiled_splitter_and_its_twin_agree():
    dice = random.Random(1)
    lines = ["".join(dice.choices('0019,,,"a ', k=dice.randrange(9))) for _ in range(1000)] + ["1" * 18, "1" * 19]
    for line in lines:
        cells = [], [], []
        plans = [ColumnPlan(index, "(any)", seen.append) for index, seen in enumerate(cells)]
        cursor, spans = LineCells(",", 3, 99), bytearray(72)
        cursor.restart(f"{line}\n".encode())
        RowFiller(RowRunner(Runner()), cursor, plans, None).run()
        expected = [[], [], []]
        if split_line(line.encode(), 0, len(line), ord(","), spans):
            expected = [[line[start:stop]] * (stop > start) for start, stop, _ in struct.iter_unpack("<3q", spans)]
            assert [cell for cell in next(csv.reader([line]), []) if cell] == [
                cell for each in expected for cell in each
            ]
        assert list(cells) == expected, line


def test_pairs_funds_and_a_delist_in_a_table():
    order = {"op": "new", "symbol": "X", "quantity": 2, "price": 10}
    commands = [
        {"op": "configure", "symbol": "X", "base_asset": "X", "quote_asset": "USD"},
        {"op": "deposit", "asset": "X", "amount": 9, "transfer_id": "1", "account": "default"},
        {"op": "deposit", "asset": "USD", "amount": 25, "transfer_id": "2", "account": "b"},
        order | {"op": "oco", "side": "sell", "trigger_price": 5},
        order | {"side": "buy", "account": "b", "quantity": 1, "take_profit_price": 12, "time_in_force": "ioc"},
        order | {"side": "buy", "account": "b"},
        {"op": "delist", "symbol": "X"},
    ]
    engine, other, reports = Engine(), Engine(), []
    other.subscribe("reports", reports.append)
    expected = other.send(commands)
    with engine.record(events=True, depth=1) as recording:
        results = engine.send(pandas.DataFrame(commands)).to_pydict()
    assert results["code"] == [each.code for each in expected] == [None] * 5 + ["insufficient_funds", None]
    assert '"legs":[' in results["json"][3] and engine.balances(account="b") == other.balances(account="b")
    events = [row for row in recording.events().to_pylist() if row["type"] == "order"]
    assert [(row["order_id"], row["event"], row["reason"], row["parent_order_id"]) for row in events] == [
        (each.order.order_id, each.event, each.order.reason, each.order.parent_order_id) for each in reports
    ]
    assert (recording.depth()["ask_price_1"][-1].as_py(), len(engine.depth_table())) == (None, 0)
