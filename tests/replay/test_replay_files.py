"""Kinds of file in, several at once, and the tables and the chart that come out."""

import io
import pickle
import subprocess
import sys
from decimal import Decimal

import pandas
import polars
import pyarrow.parquet
import pytest
from test_replay_tables import CLEAN, lines, zstd

TIMED = lines(
    "op,id,account,side,price,qty,time",
    "new,a,m,sell,10.5,5,2026-03-04T09:30:00.5Z",
    "new,b,m,sell,12,5,2026-03-04T09:30:00.6Z",
    "new,c,t,buy,10.5,2,2026-03-04T09:30:01Z",
    "new,d,t,buy,12,4,2026-03-04T09:30:03.2Z",
    "cancel,e,t,,,,2026-03-04T09:30:03.3Z",
)


def frame():
    table = pandas.read_csv(io.StringIO(CLEAN))
    return table.assign(timestamp=pandas.to_datetime(table.timestamp, unit="us", utc=True))


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def workbook(file):
    with pandas.ExcelWriter(file) as book:
        pandas.DataFrame().to_excel(book, sheet_name="Empty")
        frame().assign(timestamp=frame().timestamp.dt.tz_localize(None)).to_excel(book, sheet_name="Orders", startrow=2)


FORMS = {
    "parquet": lambda: frame().to_parquet(),
    "parquet with an index": lambda: frame().set_axis([9, 3, 5, 1]).to_parquet(),
    "parquet by time": lambda: frame().set_index("timestamp").astype({"side": "category"}).to_parquet(),
    "parquet, packed": lambda: zstd.compress(frame().to_parquet()),
    "decimals": lambda: saved(
        polars.from_pandas(frame()).cast({"price": str}).cast({"price": polars.Decimal(38, 20)}).write_parquet
    ),
    "no zone": lambda: frame().assign(timestamp=frame().timestamp.dt.tz_localize(None)).to_parquet(),
    "feather": lambda: saved(frame().to_feather),
    "arrow from polars": lambda: saved(polars.from_pandas(frame()).write_ipc),
    "arrow stream": lambda: saved(polars.from_pandas(frame()).write_ipc_stream),
    "xlsx": lambda: saved(workbook),
}


@pytest.mark.parametrize("form", FORMS)
def test_another_kind_of_file_gives_the_same_results(replay, form):
    assert replay(FORMS[form](), "--results", "--timezone", "UTC", name="f")[:2] == replay(CLEAN, "--results")[:2]


def test_a_sheet_by_name(replay):
    assert replay(saved(workbook), "--sheet", "Empty").summary["commands"] == "0"
    assert "no sheet 'x'; it has 'Empty', 'Orders'" in replay(None, "--sheet", "x").err


OTHERS = {
    "a Python pickle": pickle.dumps([1]),
    "HDF5": b"\x89HDF\r\n" + bytes(100),
    "is not text": bytes(range(256)) * 50,
    "a web page": "<!DOCTYPE html>\n<p>Not found\n" * 50,
    "a log of FIX": "8=FIX.4.4\x019=5\x0135=0\x01\n" * 50,
    "has no header": "Dear reader,\nhello.\n" * 50,
    "Tardis's updates": "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount\n",
    "candles": "time,open,high,low,close\n",
    "Parquet that is damaged": frame().to_parquet()[:-20],
    "Arrow that is damaged": saved(frame().to_feather)[:-20],
}


@pytest.mark.parametrize("what", OTHERS)
def test_a_file_that_cannot_be_replayed_gets_one_line(replay, what):
    run = replay(OTHERS[what], name="file")
    assert (run.status, run.out, len(run.err.splitlines())) == (1, "", 1)
    assert what in run.err


@pytest.mark.parametrize(
    ("form", "module"), [("parquet", "pyarrow"), ("xlsx", "python_calamine"), ("parquet, packed", zstd.__name__)]
)
def test_a_missing_library_names_the_extra(replay, monkeypatch, form, module):
    content = FORMS[form]()
    monkeypatch.setitem(sys.modules, module, None)
    assert "needs the extra `research`: pip install 'shardbook[research]'" in replay(content).err


def test_heavy_libraries_are_loaded_only_when_they_are_used():
    code = "import sys, shardbook.cli.main as m; m.build_app(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "shardbook.replay.chart" in loaded
    assert loaded.isdisjoint({"pyarrow", "pandas", "numpy", "matplotlib", "databento_dbn", "python_calamine"})


def test_files_are_merged_by_time_and_one_with_none_waits(replay, tmp_path):
    for name, times in (("b.csv", (2, 3, 6)), ("c.csv", ("",))):
        (tmp_path / name).write_text(lines("op,symbol,time", *(f"book,{name[0]},{time}" for time in times)))
    text = "".join(f'{{"op":"book","symbol":"A","timestamp":{time}}}\n' for time in (1, 4, 5))
    run = replay(text, "b.csv", "c.csv", "--results", name="a.jsonl")
    assert " ".join(f"{each['symbol']}{each['timestamp']}" for each in run.results) == "A1 B2 B3 A4 A5 B6 C6"
    (tmp_path / "c.csv").write_text("op,symbol,colour\n")
    assert replay(text, "c.csv", "--results", name="a.jsonl")[:2] == (1, "")


def written(replay, *flags):
    return replay(TIMED, "--symbol", "X", *flags).out.replace("17726166", "").splitlines()


def test_depth_at_every_change(replay):
    assert written(replay, "--write-depth", "-", "--levels", 1) == [
        "timestamp,symbol,line,bid_price_1,bid_quantity_1,ask_price_1,ask_quantity_1",
        "00500000,X,2,,,10.5,5",
        "01000000,X,4,,,10.5,3",
        "03200000,X,5,,,12,4",
    ]


def test_depth_on_an_interval(replay):
    assert written(replay, "--write-depth", "-", "--levels", 1, "--depth-interval", "1s")[1:] == [
        "01000000,X,,,,10.5,5",
        "02000000,X,,,,10.5,3",
        "03000000,X,,,,10.5,3",
        "04000000,X,,,,12,4",
    ]


def test_candles(replay):
    assert written(replay, "--write-candles", "-", "--candle-interval", "2s") == [
        "time,symbol,open,high,low,close,volume,trades",
        "00000000,X,10.5,10.5,10.5,10.5,2,1",
        "02000000,X,10.5,12,10.5,12,4,2",
    ]


@pytest.mark.parametrize("table", ["trades", "events", "depth", "candles", "results"])
@pytest.mark.parametrize("exact", [(), ("--exact",)])
def test_parquet_holds_what_csv_does(replay, table, exact):
    assert replay(TIMED, "--symbol", "X", f"--write-{table}", "t.parquet", *exact).summary["trades"] == "3"
    expected = pandas.read_csv(io.StringIO(replay(TIMED, "--symbol", "X", f"--write-{table}", "-").out), dtype=str)
    stored = pyarrow.parquet.read_table("t.parquet")
    assert stored.column_names == list(expected) and len(stored) == len(expected) > 0
    for name in expected:
        is_time = pyarrow.types.is_timestamp(stored[name].type)
        for value, cell in zip(stored[name].cast("int64") if is_time else stored[name], expected[name], strict=True):
            value = value.as_py()
            assert not isinstance(value, float if exact else Decimal)
            assert pandas.isna(cell) if value is None else value == type(value)(cell if cell != "False" else "")


def test_the_chart_shows_the_book(replay, tmp_path):
    assert replay(TIMED, "--symbol", "ACME", "--chart", "day.svg").status == 0
    assert all(f"<!-- {text} -->" in (tmp_path / "day.svg").read_text() for text in ("ACME", "best ask", "trades"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--write-trades", "./orders.csv"), "would be written over"),
        (("--write-trades", "t.xlsx"), "is neither"),
        (("--write-depth", "-", "--trades"), "only one table"),
        (("--write-depth", "no/d.csv"), "cannot write no/d.csv"),
        (("--depth-interval", "0s"), "--depth-interval must be a length of time"),
        (("--chart", "day.csv"), "--chart draws"),
        (("--column", "qty=volume"), "no command's field"),
        (("--value", "new"), "two words"),
    ],
)
def test_an_output_or_a_mapping_that_cannot_be(replay, tmp_path, flags, cause):
    run = replay(CLEAN, *flags)
    assert (run.status, run.out, (tmp_path / "orders.csv").read_text()) == (1, "", CLEAN)
    assert cause in run.err
