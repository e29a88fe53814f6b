"""The summary, the trades, and `replay` among pipes and terminals."""

import contextlib
import csv
import io
import json
import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from shardbook.replay.csv_writer import CsvOutput

REPLAY = (sys.executable, "-m", "shardbook", "replay")
ORDERS = """\
op,symbol,side,price,quantity,id,min_price
configure,B,,,,,-10
new,A,sell,10,5,=1+1
new,B,sell,-2.5,5
new,A,buy,10,1
new,B,buy,0,2
new,A,buy,10,3
cancel,A,,,,nobody
trades,A
"""
BOOK = b'{"op":"book","symbol":"X"}\n'


def test_a_refusal_by_the_book_is_a_normal_outcome(replay):
    run = replay(ORDERS)
    expected = {"commands": "8", "accepted": "7", "refused": "1 (1 unknown_order)", "bad rows": "0", "trades": "3"}
    assert (run.status, run.summary) == (0, expected)


def test_trades_come_in_the_order_that_they_happened(replay):
    assert replay(ORDERS, "--trades").out.splitlines() == [
        "trade_id,trade_seq,symbol,price,quantity,aggressor_side,"
        "maker_order_id,taker_order_id,maker_fee,taker_fee,timestamp,"
        "maker_client_order_id,taker_client_order_id,maker_account,taker_account",
        "A-1,1,A,10,1,buy,A:1,A:2,0,0,0,'=1+1,,default,default",
        "B-1,1,B,-2.5,2,buy,B:1,B:2,0,0,0,,,default,default",
        "A-2,2,A,10,3,buy,A:1,A:3,0,0,0,'=1+1,,default,default",
    ]


FORMULAS = ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\uff1d1", "-1\n=2", "a\r=1", "a;=1", "a\t@b", 'a;"=1']


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_exported_cell_is_a_formula_however_a_spreadsheet_splits_the_rows(capfd, separator):
    CsvOutput(("id", "text")).write({"id": "x", "text": text} for text in FORMULAS)
    rows = list(csv.reader(io.StringIO(capfd.readouterr().out, newline=""), delimiter=separator))
    assert len(rows) > len(FORMULAS)
    assert [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@\uff1d"))] == []


def test_other_exported_text_is_unchanged(capfd):
    texts = ["-2.5", "a-b=c", 'say "a,b"', "a\rb", "a\nb", "a;b", "Łódź", ""]
    CsvOutput(("id", "text")).write({"id": 1, "text": text} for text in texts)
    assert [row["text"] for row in csv.DictReader(io.StringIO(capfd.readouterr().out, newline=""))] == texts


@pytest.mark.parametrize(
    "flags", [("--results", "--trades"), ("--encoding", "hex"), ("--timezone", "Mars"), ("--symbol", "a b")]
)
def test_a_wrong_option_is_named(replay, flags):
    run = replay(ORDERS, *flags)
    assert (run.status, run.out) == (1, "")
    assert flags[0] in run.err


def test_standard_input_is_answered_line_by_line():
    with subprocess.Popen([*REPLAY, "-", "--results"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        for _ in range(3):
            run.stdin.write(BOOK)
            run.stdin.flush()
            assert json.loads(run.stdout.readline())["symbol"] == "X"
    assert run.returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_does_not_grow_with_the_input():
    padding = b" " * 1_000_000
    with subprocess.Popen([*REPLAY, "-", "--results"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:

        def memory_after(megabytes):
            run.stdin.writelines([BOOK.strip(), *[padding] * megabytes, b"\n"])
            run.stdin.flush()
            assert b"longer than" in run.stdout.readline()
            return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{run.pid}/status").read_text())[1]) * 1024

        before = memory_after(1)
        assert memory_after(100) - before < 20_000_000


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    (tmp_path / "many.jsonl").write_bytes(BOOK * 20_000)
    line = f"{shlex.join(REPLAY)} many.jsonl --results | head -1"
    run = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(run.stdout)["ok"]
    assert [line for line in run.stderr.splitlines() if "uncompiled" not in line] == []


def test_the_progress_bar_shows_only_on_a_terminal(tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    command, options = [*REPLAY, "orders.csv"], {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}}
    screen, terminal = pty.openpty()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, **options) as watched:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as output:
            while text := output.read(4096):
                shown += text
        summary = watched.stdout.read()
    piped = subprocess.run(command, capture_output=True, **options)
    assert b"100%" in shown and b"8 commands" in shown
    assert summary == piped.stdout and b"%" not in piped.stderr


def test_the_manual_shows_what_it_prints(replay):
    page = (Path(__file__).parents[2] / "docs/replay.md").read_text()
    orders = re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1]
    shown = re.findall(r"\$ shardbook replay orders.csv(.*)\n([^$`]+)", page)
    assert len(shown) == 2
    for flags, output in shown:
        assert replay(orders, *flags.split()).out == output
