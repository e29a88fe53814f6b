"""CSV as people save it gives the results of the clean file, or a refusal that names the cause."""

import bz2
import gzip
import importlib
import io
import lzma
import random
import sys
import tarfile
import zipfile

import pytest

zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")

CLEAN = """\
op,symbol,client_order_id,account,side,order_type,price,quantity,timestamp
new,BTC-USDT,100,Zoë,sell,limit,50000.5,100,1772616600000000
new,BTC-USDT,101,b,buy,limit,49999.25,0.00001,1772616601000000
new,BTC-USDT,102,b,buy,market,,2.125,1772616602000000
cancel,BTC-USDT,100,Zoë,,,,,1772616603000000
"""
HEADER, *ROWS = CLEAN.splitlines()


def zipped(*members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return data.getvalue()


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def with_times(form):
    return lines(HEADER, *(f"{row.rpartition(',')[0]},{form.format(second)}" for second, row in enumerate(ROWS)))


def one_order(replay, *flags, separator=",", **cells):
    cells = {"symbol": "X", "side": "buy", "price": "1", "quantity": "1"} | cells
    quoted = (f'"{cell}"' for cell in cells.values())
    return replay(lines(separator.join(cells), separator.join(quoted)), "--results", *flags)


def test_the_clean_file(replay):
    run = replay(CLEAN, "--results")
    _, bid, taker, cancelled = run.results
    assert run.status == 0
    assert (bid["order"]["price"], bid["order"]["quantity"]) == ("49999.25", "0.00001")
    assert [(trade["price"], trade["quantity"], trade["timestamp"]) for trade in taker["trades"]] == [
        ("50000.5", "2.125", 1772616602000000)
    ]
    assert (cancelled["order"]["status"], cancelled["order"]["client_order_id"]) == ("cancelled", "100")


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "big-endian utf-16": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": lines(*('"' + row.replace(",", '","') + '"' for row in (HEADER, *ROWS))),
    "header's case": lines(HEADER.title().replace("_", " "), *ROWS),
    "other names": lines("Op,Ticker,ID,account,Side,Type,px,Qty,Time", *ROWS),
    "other order": lines(*(",".join(reversed(row.split(","))) for row in (HEADER, *ROWS))),
    "letters for sides": CLEAN.replace("buy", "B").replace("sell", "S"),
    "bid and ask": CLEAN.replace("buy", "bid").replace("sell", "Ask"),
    "signs for sides": CLEAN.replace("buy", "1").replace("sell", "-1"),
    "action": CLEAN.replace("op,", "action,", 1),
    "the sender's order_id": CLEAN.replace("client_order_id", "order_id"),
    "a market order's zero": CLEAN.replace("market,,", "market,0.0,"),
    "thousands": CLEAN.replace("50000.5", '"50,000.50"'),
    "date and time": with_times("2026-03-04,9:30:0{}Z").replace("timestamp", "Date,Time"),
    "zstd": zstd.compress(CLEAN[:90].encode()) + zstd.compress(CLEAN[90:].encode()),
    "upper case": CLEAN.replace("buy", "BUY").replace("new", "NEW").replace("market", "Market"),
    "empty rows": lines("", HEADER, "", ",,,,,,,,", *ROWS, " "),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "title": lines("Orders, by price and size", "", HEADER, *ROWS),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "index": lines(f",{HEADER}", *(f"{index},{row}" for index, row in enumerate(ROWS))),
    "named index": lines(f"Unnamed: 0,{HEADER}", *(f"{index},{row}" for index, row in enumerate(ROWS))),
    "joined files": lines(HEADER, *ROWS[:2], f"\ufeff{HEADER}", *ROWS[2:]),
    **{
        f"{mark} in the gaps": lines(HEADER, *(",".join(cell or mark for cell in row.split(",")) for row in ROWS))
        for mark in ("NaN", "NA", "<NA>")
    },
    "a cancel that repeats its order": CLEAN.replace("Zoë,,,,,", "Zoë,sell,limit,50000.5,,"),
    "floats": CLEAN.replace(",100,", ",100.0,"),
    "floats with six places": CLEAN.replace("USDT,100,", "USDT,100.000000,", 1),
    "two indexes": lines(f"level_0,index,{HEADER}", *(f"{index},{index},{row}" for index, row in enumerate(ROWS))),
    "exponent": CLEAN.replace("0.00001", "1E-05"),
    "both marks": CLEAN.replace("50000.5", '"50,000.5"'),
    "seconds": with_times("177261660{}"),
    "seconds as floats": with_times("177261660{}.0"),
    "milliseconds": with_times("177261660{}000"),
    "nanoseconds": with_times("177261660{}000000999"),
    "rfc 3339": with_times("2026-03-04T09:30:0{}Z"),
    "offset": with_times("2026-03-04 10:30:0{}+01:00"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "xz": lzma.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(("day/orders.csv", CLEAN), ("__MACOSX/day/._orders.csv", "x")),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_results(replay, form):
    assert replay(SAME[form], "--results")[:2] == replay(CLEAN, "--results")[:2]


SETTLED = {
    "day first": (with_times("04/03/2026 09:30:0{}Z"), "day or the month", "--time-format", "%d/%m/%Y %H:%M:%S%z"),
    "no zone": (with_times("2026-03-04 04:30:0{}"), "no time zone", "--timezone", "America/New_York"),
    "no offset": (with_times("2026-03-04 04:30:0{}"), "no time zone", "--timezone", "-05:00"),
    "notes": (lines(f"{HEADER},Notes", *(f'{row},"a\nb"' for row in ROWS)), "'Notes'", "--ignore-column", "notes"),
    "no name": (lines(f"{HEADER},", *(f"{row},1" for row in ROWS)), "column 10", "--ignore-column", "10"),
    "twice": (lines(f"{HEADER},size", *(f"{row},1" for row in ROWS)), "both mean quantity", "--ignore-column", "size"),
    "cancel's quantity": (CLEAN.replace("Zoë,,,,,", "Zoë,,,,100,"), "is ambiguous", "--cancel-quantity", "ignore"),
    "own name": (CLEAN.replace("quantity", "volume"), "unknown column 'volume'", "--column", "Volume=quantity"),
    "no symbol": (CLEAN.replace("symbol,", "").replace("BTC-USDT,", ""), "no symbol column", "--symbol", "btc-usdt"),
}


@pytest.mark.parametrize("form", SETTLED)
def test_a_refusal_names_the_option_that_settles_it(replay, form):
    text, cause, *option = SETTLED[form]
    refused = replay(text)
    assert refused.status == 1
    assert "orders.csv, line " in refused.err and cause in refused.err and option[0] in refused.err
    assert replay(text, "--results", *option)[:2] == replay(CLEAN, "--results")[:2]


@pytest.mark.parametrize(
    ("cell", "separator", "as_point", "as_comma"),
    [("1,234", ",", "1234", "1.234"), ("1,234", ";", "1234", "1.234"), ("1.234", ";", "1.234", "1234")],
)
def test_an_ambiguous_number_waits_for_the_decimal_mark(replay, cell, separator, as_point, as_comma):
    refused = one_order(replay, separator=separator, quantity=cell)
    assert refused.status == 1
    assert f"line 2: column 'quantity': '{cell}' is ambiguous" in refused.err
    for mark, expected in (("point", as_point), ("comma", as_comma)):
        run = one_order(replay, "--decimal", mark, separator=separator, quantity=cell)
        assert run.results[0]["order"]["quantity"] == expected


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1.234", "1.234"), ("0,001", "0.001"), ("1,234,567", "1234567"), ("1.234,5", "1234.5"), ("1 234", "1234")],
)
def test_a_number_with_one_reading(replay, cell, value):
    assert one_order(replay, quantity=cell).results[0]["order"]["quantity"] == value


@pytest.mark.parametrize(
    ("cells", "flags", "cause"),
    [
        ({"quantity": "1,234", "price": "10.5", "display_quantity": "0,5"}, (), "is ambiguous"),
        ({"quantity": "10,5"}, ("--decimal", "point"), "decimal mark"),
        ({"quantity": "12,34,5"}, (), "quantity must be a decimal number"),
        ({"quantity": "NaN"}, (), "quantity is required"),
        ({"display_quantity": "#N/A"}, (), "display_quantity must be a decimal number"),
        ({"id": "1.23457E+17"}, (), "lost digits"),
        ({"time": "1.77262E+15"}, (), "lost digits"),
        ({"time": "34200.5"}, (), "--time-unit"),
        ({"time": "20260304093000"}, (), "--time-unit"),
        ({"time": "1e999999999"}, (), "column 'time'"),
        ({"time": "2026-10-25 01:30:00"}, ("--timezone", "Europe/London"), "change of the clocks"),
    ],
)
def test_a_doubtful_cell_is_a_bad_row(replay, cells, flags, cause):
    run = one_order(replay, *flags, **cells)
    assert (run.status, run.results[0]["code"]) == (1, "invalid")
    assert cause in run.results[0]["message"]


@pytest.mark.parametrize(
    ("flags", "times", "expected"),
    [((), (0, 5, 2_000_000_000), 2_000_000_000), (("--time-unit", "s"), (0, 1, "34200.5"), 34_200_500_000)],
)
def test_a_clock_that_starts_near_zero(replay, flags, times, expected):
    run = replay(lines("op,symbol,time", *(f"book,X,{time}" for time in times)), "--results", *flags)
    assert run.results[-1]["timestamp"] == expected
    assert ("read as microseconds" in run.err) == (not flags)


@pytest.mark.parametrize(("cell", "value"), [("WAHR", True), ("FALSCH", False), ("VRAI", True), ("FAŁSZ", False)])
def test_a_flag_in_the_spreadsheet_s_language(replay, cell, value):
    assert one_order(replay, post_only=cell).results[0]["order"].get("post_only", False) is value


def test_na_is_a_name_where_it_can_be_one_and_a_note_says_so(replay):
    text = lines("symbol,side,price,qty,id,time", "NA,B,1,1,nan,NaT", "NA,B,1,1,nan,NaT")
    run = replay(text, "--results")
    assert (run.results[0]["order"]["order_id"], run.results[0]["order"]["client_order_id"]) == ("NA:1", "nan")
    assert run.err.count("column 'symbol': 'NA' is read as a name") == run.err.count("--empty 'nan'") == 1
    run = replay(text, "--results", "--empty", "nan")
    assert [result["order"]["client_order_id"] for result in run.results] == [None, None]


def test_rows_that_change_an_order_may_repeat_its_terms(replay):
    rows = ["new,X,a,B,LMT,5,10", "modify,X,a,B,LMT,6,9", "cancel,X,a,B,LMT,6,2", "modify,X,a,B,MKT,,1"]
    run = replay(lines("op,symbol,id,side,type,price,qty", *rows), "--results", "--cancel-quantity", "reduce")
    assert (run.results[2]["order"]["price"], run.results[2]["order"]["quantity"]) == ("6", "7")
    assert "the side in cancel rows is skipped" in run.err and "line 5: a modify cannot change" in run.err


def test_a_small_time_among_dates_is_refused(replay):
    run = replay(lines("op,symbol,time", "book,X,1772616600", "book,X,5"))
    assert run.status == 1 and "line 3: column 'time': '5' is ambiguous" in run.err


def test_a_code_page_is_never_assumed_silently(replay):
    text = lines("symbol,side,price,qty,id", "X,B,1,1,Łódź").encode("cp1250")
    assert "read as Windows-1252" in replay(text).err
    assert replay(text, "--results", "--encoding", "cp1250").results[0]["order"]["client_order_id"] == "Łódź"


def test_a_broken_byte_in_utf_8_costs_only_its_row(replay):
    run = replay(lines("symbol,side,price,qty,id", "X,B,1,1,é").encode() + b"X,B,1,1,\xe9\nX,B,1,1,a\n", "--results")
    assert [result["ok"] for result in run.results] == [True, False, True]


def test_with_no_op_column_every_row_is_a_new_order(replay):
    run = replay(lines("order_id,side,amount,price", "7,S,5,10", "8,B,2,10"), "--symbol", "x", "--results")
    assert [(each["order"]["client_order_id"], each["order"]["status"]) for each in run.results] == [
        ("7", "open"),
        ("8", "filled"),
    ]


def test_an_unknown_column_stops_everything(replay):
    run = replay(CLEAN.replace("quantity", "quantiy"), "--trades")
    assert (run.status, run.out) == (1, "")
    assert "line 1: unknown column 'quantiy' (did you mean quantity?); --ignore-column 'quantiy'" in run.err


def test_bad_rows_are_reported_by_line_and_the_rest_run(replay):
    rows = ["new,X,buy,1,1", "", "new,X,up,1,1", "new,X,buy,1,5,1", ",X,buy,1,1", "x" * 70_000, "new,X,sell,1,1"]
    run = replay(lines("Title", "op,symbol,side,price,quantity", *rows, 'new,"X,buy,1,1', "new,X,buy,1,1"))
    assert (run.status, run.summary["accepted"], run.summary["bad rows"], run.summary["trades"]) == (1, "2", "5", "1")
    for report in ("5: side must", "6: the row has 6 cells", "7: op is required", "8: the line is longer"):
        assert f"orders.csv, line {report}" in run.err
    assert "line 10: the row, which runs on to line 11, has a stray or missing quote" in run.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n", "has no header"),
        (zipped(("a.csv", CLEAN), ("b.csv", CLEAN)), "holds 'a.csv', 'b.csv'"),
        (zipped(("xl/workbook.xml", "")), "save the sheet as CSV"),
        (zipped(("mimetype", ""), ("content.xml", "")), "save the sheet as CSV"),
        (tarfile.TarInfo("orders.csv").tobuf() + CLEAN.encode(), "is a tar archive"),
        (zipped(("a.csv", CLEAN))[:-30], "damaged"),
        (lzma.compress(CLEAN.encode())[:40], "damaged"),
        (zstd.compress(CLEAN.encode())[:-9], "damaged"),
        (None, "cannot read orders.csv: No such file"),
    ],
    ids=["no header", "two members", "workbook", "open document", "tar", "cut zip", "cut xz", "cut zstd", "absent"],
)
def test_a_file_that_cannot_be_read(replay, content, cause):
    run = replay(content)
    assert (run.status, run.out) == (1, "")
    assert cause in run.err


@pytest.mark.parametrize(("quantity", "price"), [("1,500", "10.5"), ("1.500", "10,5")])
def test_the_file_s_decimal_mark_shows_that_the_other_sets_off_thousands(replay, quantity, price):
    run = one_order(replay, quantity=quantity, price=price)
    assert run.results[0]["order"]["quantity"] == "1500"
    assert f"'{quantity}' is read as 1500" in run.err


def test_values_are_mapped_and_rows_skipped(replay):
    rows = ["Created,7,0,10,5,0", "seen,,,,,", "created,8,1,11,5,1", "changed,7,0,10,3,0", "deleted,8,1,11,,0"]
    words = ["created=new", "changed=modify", "deleted=cancel", "seen=skip", "0=buy", "kind:1=sell"]
    flags = ["--symbol", "X", "--column", "event=op", "--column", "3=side", *(f"--value={word}" for word in words)]
    text = lines("event,id,kind,price,qty,hidden", *rows)
    orders = [result["order"] for result in replay(text, "--results", *flags).results]
    assert [(each["side"], each["status"], each["quantity"], each.get("hidden")) for each in orders] == [
        ("buy", "open", "5", None),
        ("sell", "open", "5", True),
        ("buy", "open", "3", None),
        ("sell", "cancelled", "5", True),
    ]
    assert replay(text, *flags).summary["skipped"] == "1 (1 rows by --value)"


def test_an_order_id_with_a_colon_is_the_engine_s(replay):
    run = replay(lines("op,symbol,order_id,side,price,qty", "new,X,,B,1,1", "cancel,,X:1,,,"), "--results")
    assert run.results[1]["order"]["status"] == "cancelled"


def test_every_unknown_column_is_named_at_once(replay):
    run = replay(lines("symbol,side,venue,price,qty,trader,desk", "X,B,a,1,1,b,c"))
    assert (run.status, len(run.err.splitlines())) == (1, 1)
    assert "--ignore-column 'venue' --ignore-column 'trader' --ignore-column 'desk' skips them" in run.err


def test_bad_rows_are_capped_and_counted(replay):
    run = replay(lines("symbol,side,price,qty", *["X,up,1,1"] * 500))
    assert (run.summary["bad rows"], run.err.count("side must be"), len(run.err.splitlines())) == ("500", 20, 22)


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_fill_the_record_give_what_the_parser_gives(replay, monkeypatch, seed):
    dice = random.Random(seed)
    cells = {
        "op": ["new"] * 6 + ["cancel", "modify", "reduce", "NEW", "order", ""],
        "symbol": ["X"] * 9 + ["y", "", "a b"],
        "id": ["1", "2", "3", "03", "3.0", "order-1", "NaN", "", "1.23457E+17", '"a""b"'],
        "account": [""] * 4 + ["é", "7"],
        "side": ["buy", "sell"] * 4 + ["B", "-1", " S", ""],
        "type": [""] * 12 + ["ioc", "MKT", "limit"],
        "price": ["10", "11", "9.50", '"10"'] * 3 + ["", "0", "-1", "1e1", "1.", ".", "1" * 19],
        "qty": ["1", "2", "0.5"] * 3 + ["", "", "0", "NA", '"1,500"'],
        "post_only": [""] * 9 + ["0", "TRUE", "maybe"],
        "expire_at": [""] * 20 + ["1772616700", "2026-03-04T09:31:00.5Z"],
        "time": ["", "1772616601", "1772616602500", "5", "2026-03-04T09:30:03.25Z", "2026-03-04 10:30:61+01:00"],
    }
    text = lines(",".join(cells), *(",".join(map(dice.choice, cells.values())) for _ in range(1500)))
    flags = ("--results", "--cancel-quantity", "ignore")
    filled = replay(text, *flags)
    monkeypatch.setattr("shardbook.replay.table_reader.RowFiller", lambda *_: None)
    assert filled.out.splitlines() == replay(text, *flags).out.splitlines()
    assert sum(result["ok"] for result in filled.results) > 50


@pytest.mark.parametrize("text", ["id,side,price,qty\n100,1,10,5\n", "time,id,account,qty,price,side\n0,1,7,5,10,1\n"])
def test_a_table_that_is_all_numbers_is_not_taken_for_lobster(replay, text):
    (result,) = replay(text, "--symbol", "X", "--results").results
    assert (result["order"]["price"], result["order"]["quantity"]) == ("10", "5")


def test_time_in_force_is_passed_on(replay):
    rows = ["new,a,S,10,5,GTC", "new,b,B,10,9,IOC", "new,c,B,9,1,Day", "cancel,c,B,9,,Day", "new,d,B,9,1,soon"]
    run = replay(lines("op,id,side,price,qty,TIF", *rows), "--symbol", "X", "--results")
    assert [each["order"]["status"] for each in run.results[:4]] == ["open", "cancelled", "open", "cancelled"]
    assert run.results[2]["order"]["time_in_force"] == "day" and "line 6: time_in_force must be" in run.err


def test_an_amount_is_a_transfer_s_own_and_an_order_s_quantity(replay):
    rows = ["deposit,,,,50,USD,t1,a", "new,X,B,10,2,,,a", "withdraw,,,,20,USD,t2,a"]
    _, placed, taken = replay(
        lines("op,symbol,side,price,amount,asset,transfer_id,account", *rows), "--results"
    ).results
    assert (placed["order"]["quantity"], taken["balance"]["total"]) == ("2", "30")


@pytest.mark.parametrize("fraction", [".0", ",0", ".00"])
@pytest.mark.parametrize(
    ("flags", "sides"), [((), ["buy", "sell"]), (("--value", "1=sell", "--value", "-1=buy"), ["sell", "buy"])]
)
def test_signs_that_were_saved_as_floats_keep_their_meaning(replay, fraction, flags, sides):
    text = lines("symbol;side;price;qty", f"X;1{fraction};1;1", f"Y;-1{fraction};1;1")
    assert [result["order"]["side"] for result in replay(text, "--results", *flags).results] == sides
