import gzip
import json

import pytest

COMMANDS = [
    {"op": "new", "symbol": "X", "side": "sell", "quantity": 5, "price": 0.1, "client_order_id": 7, "timestamp": 9},
    {"op": "new", "symbol": "X", "side": "buy", "quantity": 2, "price": 0.3, "client_order_id": 'a"}],{\\'},
    {"op": "cancel", "symbol": "X", "client_order_id": 7},
]
GOOD = json.dumps({"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1})


def as_lines(commands):
    return "".join(json.dumps(command) + "\n" for command in commands)


@pytest.fixture
def results(replay):
    return lambda content, *flags: replay(content, "--results", *flags, name="orders")


def test_json_lines(results):
    _, taker, cancelled = results(as_lines(COMMANDS)).results
    assert [(trade["price"], trade["quantity"], trade["timestamp"]) for trade in taker["trades"]] == [("0.1", "2", 9)]
    assert cancelled["order"]["status"] == "cancelled"


SAME = {
    "array": json.dumps(COMMANDS),
    "indented array": json.dumps(COMMANDS, indent=2),
    "indented objects": "\n".join(json.dumps(command, indent=2) for command in COMMANDS),
    "an array a line": as_lines([COMMANDS[:2], COMMANDS[2:]]),
    "utf-16 and crlf": as_lines(COMMANDS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "byte-order mark": json.dumps(COMMANDS).encode("utf-8-sig"),
    "NaN in the gaps": as_lines(dict.fromkeys(COMMANDS[0], float("nan")) | each for each in COMMANDS),
    "false in every row": as_lines(each | {"post_only": False} for each in COMMANDS),
    "from a data frame": as_lines(dict.fromkeys(COMMANDS[0]) | each for each in COMMANDS).replace(": 7", ": 7.0"),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_results(results, form):
    assert results(SAME[form])[:2] == results(as_lines(COMMANDS))[:2]


def test_symbol_and_ignored_fields(results):
    bare = [{name: value for name, value in each.items() if name != "symbol"} | {"note": 1} for each in COMMANDS]
    run = results(as_lines([*bare, {"op": "clock", "timestamp": 10}]), "--symbol", "x", "--ignore-column", "note")
    assert run.results == [*results(as_lines(COMMANDS)).results, {"ok": True, "timestamp": 10}]


def test_a_text_that_stands_for_nothing(results):
    filled = as_lines(dict.fromkeys(COMMANDS[0], "NULL") | each for each in COMMANDS)
    assert results(filled, "--empty", "NULL")[:2] == results(as_lines(COMMANDS))[:2]


def test_a_null_setting_goes_back_to_its_default(results):
    run = results(as_lines({"op": "configure", "symbol": "X", "max_quantity": most} for most in (5, None)))
    assert [result["instrument"]["max_quantity"] for result in run.results] == ["5", None]


BAD = {
    "open brace": ("{", "not valid JSON"),
    "text": ("hello", "not valid JSON"),
    "list": ("[1, 2]", "must be a JSON object"),
    "by columns": ('{"op": {"0": "new"}, "symbol": {"0": "X"}}', 'orient="records"'),
    "split": ('{"columns": ["op"], "index": [0], "data": [["new"]]}', 'orient="records"'),
    "with a schema": ('{"schema": {"fields": []}, "data": [{"op": "new"}]}', 'orient="records"'),
    "deep": ("[" * 20_000, "nested too deeply"),
    "long": (GOOD.replace("X", "X" * 600_000), "longer than 65536"),
    "nan": (GOOD.replace('"price": 1', '"price": NaN'), "price is required"),
    "infinity": (GOOD.replace('"price": 1', '"price": Infinity'), "price must be"),
    "misspelt": (GOOD.replace("quantity", "quantiy"), "unknown field 'quantiy'"),
    "escape codes": (GOOD.replace("buy", "\\u001b[2J"), "side must be"),
    "time": (GOOD.replace("{", '{"timestamp": "soon",'), "column 'timestamp': 'soon' is not RFC 3339"),
}


@pytest.mark.parametrize("form", BAD)
def test_a_bad_line_fails_alone(results, form):
    line, cause = BAD[form]
    run = results(f"{line}\n{GOOD}\n\n{line}\n{GOOD}")
    assert (run.status, [result["ok"] for result in run.results]) == (1, [False, True, False, True])
    assert cause in run.results[0]["message"]
    assert "orders, line 1: " in run.err and "orders, line 4: " in run.err and "\x1b" not in run.err


def test_a_bad_element_fails_alone(results):
    run = results(f'[\n{GOOD},\n5,\n{{"op": new}},\n{GOOD}\n')
    assert [result["ok"] for result in run.results] == [True, False, False, True, False]
    assert "line 3: " in run.err and "line 4: op is not valid JSON" in run.err and "never closed" in run.err


def test_an_array_longer_than_any_line(results):
    run = results("[" + ",".join([GOOD] * 9000) + "]")
    assert (run.status, run.results[-1]["order"]["order_id"]) == (0, "X:9000")


def test_an_array_that_is_cut_short(results):
    run = results(f"[{GOOD},\n{GOOD[:30]}")
    assert (run.status, len(run.results)) == (1, 1)
    assert "line 2: the command is cut short" in run.err


def test_what_comes_before_damage_still_runs(replay):
    packed = gzip.compress(f"{GOOD}\n".encode() * 5000)
    run = replay(packed[:-4], name="orders.jsonl.gz")
    assert (run.status, run.summary["accepted"]) == (1, "5,000")
    assert "damaged or cut short from line 5001 on" in run.err


def test_times_in_another_unit(results):
    text = as_lines([{"op": "book", "symbol": "X", "timestamp": 1772616600000}] * 2)
    plain = results(text)
    assert plain.results[0]["timestamp"] == 1772616600000
    assert plain.err.count("looks like a date in ms; see --time-unit") == 1
    told = results(text, "--time-unit", "ms")
    assert (told.results[0]["timestamp"], "--time-unit" in told.err) == (1772616600000000, False)


def test_the_names_and_options_of_tables(results):
    when = {"Date": "2026-03-04", "Time": "09:30:00"}
    rows = [
        {"action": "created", "Ticker": "X", "order_id": 7, "side": -1, "px": 10.5, "volume": "1,500", **when},
        {"action": "cancel", "Ticker": "X", "order_id": 7, "side": -1, "px": 10.5, "volume": 500},
        {"Ticker": "X", "side": "B", "type": "MKT", "px": 0, "volume": 1},
    ]
    flags = ("--column", "volume=quantity", "--value", "created=new", "--cancel-quantity", "reduce")
    placed, reduced, bought = results(as_lines(rows), *flags, "--timezone", "UTC").results
    assert (placed["order"]["side"], placed["order"]["quantity"], reduced["order"]["quantity"]) == (
        "sell",
        "1500",
        "1000",
    )
    assert bought["trades"][0]["timestamp"] == 1772616600000000


def test_every_unknown_field_is_named_at_once(results):
    assert "unknown fields 'venue', 'desk'" in results(GOOD.replace("{", '{"venue": 1, "desk": 2,')).err


def test_an_exchange_s_own_messages_need_no_converter(results):
    order = {
        "product_id": "BTC-USD",
        "order_id": "1.0",
        "side": "sell",
        "time": "2026-03-04T09:30:00.5Z",
        "sequence": 1,
    }
    messages = [
        order | {"type": "received", "size": "2", "price": "10.50", "order_type": "limit"},
        order | {"type": "open", "remaining_size": "2", "price": "10.50"},
        order | {"type": "done", "remaining_size": "2", "price": "10.50", "reason": "canceled"},
    ]
    flags = [f"--column={each}" for each in ("type=op", "product_id=symbol", "remaining_size=quantity")]
    flags += [f"--value={each}" for each in ("received=skip", "open=new", "done=cancel")]
    run = results(as_lines(messages), *flags, "--ignore-column", "*", "--cancel-quantity", "ignore")
    assert [(each["order"]["client_order_id"], each["order"]["status"]) for each in run.results] == [
        ("1.0", "open"),
        ("1.0", "cancelled"),
    ]
