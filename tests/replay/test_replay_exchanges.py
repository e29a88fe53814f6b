"""Databento and ITCH data: small days that are written here, and the samples where they are present."""

import csv
import gzip
import io
import struct
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import databento_dbn as dbn
import pandas
import pytest
from harness import Engine
from test_replay_lobster import GOOG
from test_replay_tables import zstd

from shardbook.replay import Replay

SAMPLES = GOOG.parent
START = 1772616600 * 10**9
# action, side, price, size, id
DAY = [
    ("R", "N", None, 0, 0),
    # The book is crossed until its opening auction.
    ("A", "B", "10.25", 5, 1),
    ("A", "A", "10", 3, 2),
    ("F", "B", "10.25", 3, 1),
    ("F", "A", "10.25", 3, 2),
    ("M", "B", "10.25", 2, 1),
    ("C", "A", "10", 3, 2),
    ("M", "A", "10.500000001", 4, 2**64 - 5),
    ("A", "A", "10.500000001", 6, 4),
    # An iceberg fills more than it shows, and comes back.
    ("T", "B", "10.500000001", 9, 0),
    ("F", "A", "10.500000001", 9, 2**64 - 5),
    ("M", "A", "10.500000001", 4, 2**64 - 5),
    ("F", "A", "10.500000001", 2, 4),
    ("C", "A", "10.500000001", 2, 4),
    ("C", "A", "10.500000001", 1, 4),
    ("A", "B", "-1", 7, 5),
]


def raw(price):
    return dbn.UNDEF_PRICE if price is None else int(Decimal(price) * 10**9)


def as_dbn(schema=dbn.Schema.MBO):
    def mapping(name, number):
        span = SimpleNamespace(start_date=date(2026, 3, 4), end_date=date(2026, 3, 5), symbol=number)
        return SimpleNamespace(raw_symbol=name, intervals=[span])

    mappings = [mapping("ESH6", "7"), mapping("ES:BF H6", "8")]
    head = dbn.Metadata("GLBX.MDP3", START, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, schema, mappings=mappings)
    records = [
        dbn.MBOMsg(1, instrument, START + at, order, raw(price), size, dbn.Action(action), dbn.Side(side), START + at)
        for at, (action, side, price, size, order) in zip(range(0, 10**6, 1000), DAY, strict=False)
        for instrument in (7, 8)
    ]
    return head.encode() + b"".join(map(bytes, records))


def as_csv(is_pretty):
    text = "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,price,size,order_id,flags,symbol\n"
    for at, (action, side, price, size, order) in enumerate(DAY):
        time = f"2026-03-04T09:30:00.{at:06}999Z" if is_pretty else START + 1000 * at
        for name in ("ESH6", "ES:BF H6"):
            cell = (price or "") if is_pretty else raw(price)
            text += f"{time},{time},160,1,7,{action},{side},{cell},{size},{order},0,{name}\n"
    return text


def as_parquet():
    frame = pandas.read_csv(io.StringIO(as_csv(True)), parse_dates=["ts_recv", "ts_event"])
    return frame.set_index("ts_recv").to_parquet()


FORMS = {
    "dbn": as_dbn,
    "dbn.zst": lambda: zstd.compress(as_dbn()),
    "pretty": lambda: as_csv(True),
    "raw": lambda: as_csv(False),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_day_of_databento(replay, tmp_path, form):
    run = replay(FORMS[form](), "--symbol", "esh6", "--write-trades", "t.csv", "--write-depth", "d.csv", "--levels", 2)
    assert (run.status, run.summary["refused"], run.summary["same maker"]) == (0, "0", "2 of 4 executions (50.00%)")
    assert run.summary["skipped"] == "3 (2 executions in auctions, 1 trade summaries)"
    trades = [line.split(",") for line in (tmp_path / "t.csv").read_text().splitlines()[1:]]
    assert [(*each[2:6], *each[10:12]) for each in trades] == [
        ("ESH6", "10.500000001", "4", "buy", "1772616600000010", str(2**64 - 5)),
        ("ESH6", "10.500000001", "2", "buy", "1772616600000012", "4"),
    ]
    assert (tmp_path / "d.csv").read_text().endswith(",10.25,2,10.500000001,7,-1,7,,\n")
    assert replay(None).summary["trades"] == "4"
    assert "has no 'NQH6' for --symbol; it has ESH6, ES_BF_H6" in replay(None, "--symbol", "NQH6").err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_dbn(dbn.Schema.TRADES), "is Databento's trades data"),
        (as_dbn()[:-9], "is cut short in message 32"),
        (as_dbn()[:50], "cut short in its metadata"),
        (as_dbn() + bytes(60), "is damaged from message 33 on"),
        (b"DBN\x09" + as_dbn()[4:], "databento-dbn cannot read"),
        (as_csv(True).replace(",T,", ",Z,"), "line 20: the action must be"),
        (as_csv(True).replace(",-1,", ",cheap,"), "line 32: column price"),
    ],
    ids=range(7),
)
def test_databento_data_that_cannot_be_read(replay, content, cause):
    run = replay(content)
    assert run.status == 1 and cause in run.err


def itch(kind, stock, layout, *values):
    body = (
        kind.encode() + struct.pack(">HH", stock, 0) + (34200 * 10**9).to_bytes(6) + struct.pack(f">{layout}", *values)
    )
    return len(body).to_bytes(2) + body


ITCH = b"".join(
    [
        itch("S", 0, "c", b"O"),
        itch("R", 1, "8s20x", b"ACME    "),
        itch("R", 2, "8s20x", b"ACME+   "),
        itch("A", 1, "QcI8sI", 1, b"S", 100, b"ACME    ", 105000),
        itch("F", 1, "QcI8sI4s", 2, b"S", 50, b"ACME    ", 105000, b"MPID"),
        itch("A", 2, "QcI8sI", 3, b"B", 9, b"ACME+   ", 100),
        itch("z", 1, "Q", 0),
        itch("U", 1, "QQII", 1, 4, 80, 105000),
        itch("E", 1, "QIQ", 2, 20, 1),
        itch("X", 1, "QI", 4, 5),
        itch("C", 1, "QIQcI", 4, 10, 2, b"Y", 106000),
        itch("P", 1, "QcI8sIQ", 0, b"B", 1, b"ACME    ", 104000, 3),
        itch("D", 1, "Q", 2),
        itch("E", 1, "QIQ", 99, 1, 4),
    ]
)


@pytest.mark.parametrize("name", ["01302019.NASDAQ_ITCH50", "S013019-v50.txt", "20190130.BX_ITCH_50"])
def test_a_day_of_itch(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(ITCH))
    with Replay(tmp_path / name, symbol="ACME") as day:
        summary = day.run()
    assert (summary.executions, summary.same_maker, summary.skipped["executions of unknown orders"]) == (3, 1, 1)
    (trade,), (order,) = day.engine.trades("ACME").trades, day.engine.orders().orders
    assert (trade.price, trade.quantity, trade.timestamp) == (Decimal("10.5"), 20, 1548858600000000)
    assert (order.client_order_id, order.side, order.remaining_quantity) == ("4", "sell", 65)


def test_itch_with_every_symbol_no_day_or_damage(replay):
    run = replay(ITCH, "--write-events", "-", name="feed")
    assert ",34200000000,ACME_2B," in run.out and "see --date" in run.err
    assert "cut short in message 14" in replay(ITCH[:-3]).err
    assert "from message 15 on" in replay(ITCH + b"\0\3A12").err


def sample(name):
    if not (SAMPLES / name).exists():
        pytest.skip(f"needs the vendor's sample file at {SAMPLES / name}")
    return SAMPLES / name


def test_the_book_equals_databento_s_ten_levels():
    orders, levels = sample("xnas-ARL-20250717.mbo.csv.gz"), sample("xnas-ARL-20250717.mbp-10.csv.gz")
    with Replay(orders) as day, day.engine.record(depth=10) as recording:
        summary = day.run()
    assert (summary.same_maker, summary.executions) == (11, 11)
    changes, book, ours = {row["line"]: row for row in recording.depth().to_pylist()}, {}, {}
    with gzip.open(orders, "rt") as file:
        for line, row in enumerate(csv.DictReader(file), 2):
            book = ours[row["sequence"]] = changes.get(line, book)
    with gzip.open(levels, "rt") as file:
        theirs = {row["sequence"]: row for row in csv.DictReader(file)}
    assert len(theirs) == 3360
    names = {
        f"{side}_{short}_{rank:02}": f"{side}_{name}_{rank + 1}"
        for side in ("bid", "ask")
        for short, name in (("px", "price"), ("sz", "quantity"))
        for rank in range(10)
    }
    for sequence, row in theirs.items():
        assert [float(row[name] or 0) for name in names] == [ours[sequence].get(name) or 0 for name in names.values()]


def test_the_other_samples():
    with Replay(sample("ex20101224.TEST_ITCH_50.gz")) as day:
        summary = day.run()
    assert (summary.executions, summary.skipped["executions of unknown orders"], summary.bad_rows) == (198, 18, 0)
    with Replay(sample("test_data.mbo.v3.dbn"), symbol="ESH1") as day:
        assert day.run().skipped == {"messages of unknown orders": 2}


def test_a_whole_market_keeps_short_histories_and_complete_tables(tmp_path):
    adds = [itch("A", stock, "QcI8sI", stock, b"S", 500, b"S%-7d" % stock, 100) for stock in range(1, 102)]
    (tmp_path / "day").write_bytes(b"".join(adds + [itch("E", 101, "QIQ", 101, 1, 0)] * 300))
    with Replay(tmp_path / "day") as day, day.engine.record() as recording:
        assert (day.run().same_maker, len(recording.trades())) == (300, 300)
    assert len(day.engine.trades("S101", limit=1000).trades) == 100


def test_an_exchange_s_data_on_a_running_engine(replay, tmp_path):
    with Engine(tmp_path / "engine") as engine:
        here, there = (replay(ITCH, *flags).summary for flags in ((), ("--connect", engine.orders)))
    assert there.pop("dropped") and there == here and here["same maker"].startswith("1 of 3")
