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
SUMMARY = {
    "commands": "7",
    "accepted": "7",
    "refused": "0",
    "bad rows": "0",
    "trades": "3",
    "skipped": "4 (2 messages of incomplete orders, 1 hidden executions, 1 halt markers)",
    "same maker": "2 of 3 executions (66.67%)",
}


def test_the_summary(replay):
    run = replay(MESSAGES, name=NAME)
    assert (run.status, run.summary) == (0, SUMMARY)


def test_the_name_gives_the_symbol_and_the_day(replay):
    first = replay(MESSAGES, "--trades", name=NAME).out.splitlines()[1]
    assert first == "ACME-1,1,ACME,579.4,40,sell,ACME:1,ACME:3,0,0,1340285404100000"
    first = replay(MESSAGES, "--trades", "--symbol", "z").out.splitlines()[1]
    assert first == "Z-1,1,Z,579.4,40,sell,Z:1,Z:3,0,0,34204100000"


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


@pytest.mark.skipif(not GOOG.exists(), reason="needs LOBSTER's GOOG sample")
def test_a_day_of_nasdaq(replay):
    assert replay(None, name=GOOG).summary["same maker"] == "7,219 of 7,227 executions (99.89%)"
