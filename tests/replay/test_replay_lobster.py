import csv
import io
import random
import subprocess
import sys
from pathlib import Path

import pytest
from test_replay_tables import zipped

NAME = "ACME_2012-06-21_34200000_57600000_message_10.csv"
GOOG = Path(__file__).parents[3] / "shared/data/GOOG_2012-06-21_34200000_57600000_message_10.csv.gz"
# Order 10 is older than the file, and 13 leaves it unseen. The exchange passes over 11 to execute 12.
MESSAGES = """\
34200.000001999,3,10,5,5794000,1
34200.5,1,13,7,5794100,1
34201.25,1,11,100,5794000,1
34202,1,12,50,5794000,1
34203.1,5,0,1,5795100,1
34204.1,4,11,40,5794000,1
34205.1,2,11,10,5794000,1
34206.1,4,12,20,5794000,1
34207.1,3,11,50,5794000,1
34208.1,4,12,30,5794000,1
34209.1,7,0,0,-1,-1
"""
LEVEL_COLUMNS = ("ask_price", "ask_quantity", "bid_price", "bid_quantity")
SUMMARY = {
    "commands": "13",
    "accepted": "13",
    "refused": "0",
    "bad rows": "0",
    "trades": "3",
    "skipped": "2 (1 hidden executions, 1 halt markers)",
    "inferred": "1 orders that arrived unseen",
    "same maker": "2 of 3 executions (66.67%)",
}


def test_the_summary(replay):
    run = replay(MESSAGES, name=NAME)
    assert (run.status, run.summary) == (0, SUMMARY)


def test_the_name_gives_the_symbol_and_the_day(replay):
    first = replay(MESSAGES, "--trades", name=NAME).out.splitlines()[1]
    assert first == "ACME-1,1,ACME,579.4,40,sell,ACME:3,ACME:5,0,0,1340285404100000,11,,default,default"
    first = replay(MESSAGES, "--trades", "--symbol", "z").out.splitlines()[1]
    assert first == "Z-1,1,Z,579.4,40,sell,Z:3,Z:5,0,0,34204100000,11,,default,default"


SAME = {
    "header": "Time,Type,Order ID,Size,Price,Direction\n" + MESSAGES,
    "header of other names": "Messages of 2012-06-21\nt,k,o,s,p,d\n" + MESSAGES,
    "seventh column": MESSAGES.replace("\n", ",null\n"),
    "index": ",time,type,id,size,price,direction\n" + "".join(f"1,{row}\n" for row in MESSAGES.split()),
    "from a data frame": ",0,1,2,3,4,5\n" + "".join(f"1,{row}\n" for row in MESSAGES.split()),
    "semicolons": MESSAGES.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
    "floats": MESSAGES.replace(",100,", ",100.0,").replace("5794000", "5.794E+06"),
    "empty column": MESSAGES.replace(",579", ",,579").replace(",-1,", ",,-1,"),
    "archive": zipped((NAME, MESSAGES), (NAME.replace("message", "orderbook"), "1"), ("ReadMe.txt", "")),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_results(replay, form):
    assert replay(SAME[form], "--results", name=NAME)[:2] == replay(MESSAGES, "--results", name=NAME)[:2]


@pytest.mark.parametrize("content", [MESSAGES.encode(), SAME["archive"]], ids=["text", "zip"])
def test_from_a_pipe(content):
    run = subprocess.run([sys.executable, "-m", "shardbook", "replay", "-"], input=content, capture_output=True)
    assert SUMMARY["same maker"] in run.stdout.decode()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("n/a,1,20,1,100,1", "column time"),
        ("1,9,20,1,100,1", "column type"),
        ("1,1,20,1.5,100,1", "column size"),
        ("1,1,20,1,100,0", "column direction"),
        ("1,1,20,1", "the row has 4 cells"),
    ],
)
def test_a_bad_row_is_reported_also_when_it_is_the_first(replay, row, cause):
    run = replay(f"{row}\n{MESSAGES}")
    assert (run.status, run.summary["bad rows"], run.summary["same maker"]) == (1, "1", SUMMARY["same maker"])
    assert f"line 1: {cause}" in run.err


@pytest.mark.skipif(not GOOG.exists(), reason=f"needs LOBSTER's free sample at {GOOG}")
def test_a_day_of_nasdaq(replay):
    assert replay(None, name=GOOG).summary["same maker"] == "7,761 of 7,765 executions (99.95%)"


def test_an_order_that_is_only_partly_executed_trades_and_stays(replay):
    run = replay("34200,1,5,100,1000000,-1\n34201,4,5,40,1000000,-1\n", "--write-depth", "-", "--levels", "1")
    assert [line.split(",")[-2:] for line in run.out.splitlines()[1:]] == [["100", "100"], ["100", "60"]]
    assert replay(None).summary["same maker"] == "1 of 1 executions (100.00%)"


def test_a_second_day_starts_with_an_empty_book(replay, tmp_path):
    later = NAME.replace("06-21", "06-22")
    (tmp_path / later).write_text("34200,1,5,10,990000,1\n")
    run = replay("34200,1,5,100,1000000,1\n", later, "--write-depth", "-", "--levels", "1", name=NAME)
    assert [line.split(",")[3:5] for line in run.out.splitlines()[1:]] == [["100", "100"], ["99", "10"]]


def exchange_day(seed, levels):
    """A price-time book's messages within its best levels, and those levels after each, as LOBSTER gives them."""
    dice, orders, messages, books = random.Random(seed), {}, [], []

    def best(direction):
        return sorted({price for side, price, _ in orders.values() if side == direction}, reverse=direction == 1)

    def shown():
        sides = [[(price, sum(o[2] for o in orders.values() if o[1] == price)) for price in best(d)] for d in (-1, 1)]
        empty = [[(9999999999, 0)] * levels, [(-9999999999, 0)] * levels]
        return [n for rank in range(levels) for s, e in zip(sides, empty, strict=True) for n in (s + e)[rank]]

    for number in range(1, 1500):
        before, direction = shown(), dice.choice((1, -1))
        if dice.random() < 0.45 or not best(direction):
            touch = (best(-direction) or [1000000 + direction * 100])[0]
            kind, key, size = 1, number, dice.randint(1, 9)
            orders[key] = [direction, touch - direction * 100 * dice.randint(1, 6), 0]
        else:
            kind = dice.choice((2, 3, 3, 4, 4))
            key = (
                dice.choice(list(orders)) if kind < 4 else min(k for k in orders if orders[k][1] == best(direction)[0])
            )
            size = orders[key][2] if kind == 3 else min(dice.randint(1, 12), orders[key][2])
        direction, price, _ = orders[key]
        orders[key][2] += size if kind == 1 else -size
        if not orders[key][2]:
            del orders[key]
        if number > 100 and shown() != before:
            messages.append(f"{34200 + number},{kind},{key},{size},{price},{direction}\n")
            books.append(shown())
    return "".join(messages), books


@pytest.mark.parametrize("levels", [1, 3])
@pytest.mark.parametrize("given", ["no", "option", "file", "zip"])
def test_every_execution_of_a_shallow_file_is_kept(replay, tmp_path, levels, given):
    messages, books = exchange_day(levels, levels)
    name = NAME.replace("_10.", f"_{levels}.")
    other, rows = name.replace("message", "orderbook"), "".join(",".join(map(str, row)) + "\n" for row in books)
    (tmp_path / other).write_text(rows)
    content = zipped((name, messages), (other, rows)) if given == "zip" else messages
    flags = {"option": ("--orderbook", other), "file": (other,)}.get(given, ())
    run = replay(content, *flags, "--write-depth", "depth.csv", "--levels", levels, name=name)
    executions = sum(line.split(",")[1] == "4" for line in messages.splitlines())
    assert run.summary["same maker"] == f"{executions} of {executions} executions (100.00%)"
    if given != "no":
        names = [f"{each}_{rank + 1}" for rank in range(levels) for each in LEVEL_COLUMNS]
        depth = csv.DictReader(io.StringIO((tmp_path / "depth.csv").read_text()))
        ours = [[round(float(row[n]) * (10_000 if "price" in n else 1)) for n in names if row[n]] for row in depth]
        assert ours == [[n for n in row if 0 < n < 9999999999] for row in books]


def test_an_orderbook_file_that_is_short_or_alone(replay, tmp_path):
    (tmp_path / "levels.csv").write_text("5795000,1,5794000,5\n")
    assert "levels.csv has fewer rows" in replay(MESSAGES, "--orderbook", "levels.csv").err
    assert "is LOBSTER's orderbook file" in replay(None, name="levels.csv").err
