"""`send`, `watch` and `demo`, run as a user runs them."""

import json
import os
import pty
import re
import signal
import socket
import subprocess

import httpx
import psutil
import pytest
from flows import order
from harness import PATIENCE_SECONDS, SHARDBOOK, Engine, is_running, shardbook

from shardbook.cli.commands.demo import free
from shardbook.cli.commands.send import read_words
from shardbook.client import Client
from shardbook.runtime.errors import Failure
from shardbook.server.launch import ANY_PORTS


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("cli"), "--shards", 1, "--injectors", 1) as engine:
        yield engine


BUY = {"op": "new", "side": "buy", "quantity": "1.5", "symbol": "A/B"}


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("buy 1.5 A/B @ 10 post-only=true", BUY | {"price": "10", "post_only": "true"}),
        ("buy 1.5 A/B @-10", BUY | {"price": "-10"}),
        ("buy 1.5 A/B at market account=a@b", BUY | {"order_type": "market", "account": "a@b"}),
        ("buy 1.5 A/B", BUY),
        ("cancel A:1", {"op": "cancel", "order_id": "A:1"}),
        ("cancel A client_order_id=null", {"op": "cancel", "symbol": "A", "client_order_id": "null"}),
        ("configure A min_price=null", {"op": "configure", "symbol": "A", "min_price": None}),
        ("phase A halted", {"op": "phase", "symbol": "A", "phase": "halted"}),
        ('multi legs=[{"symbol":"A"}]', {"op": "multi", "legs": [{"symbol": "A"}]}),
        ('{"op": "status"}', {"op": "status"}),
    ],
)
def test_short_forms(words, fields):
    assert read_words(words.split()) == read_words([words]) == [fields]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("buy 1", "an order is"),
        ("reduce A:1 2", "field's name"),
        ("buy 1 A 5 price=6", "twice"),
        ("multi legs=[", "JSON"),
    ],
)
def test_mistakes_in_short_forms(words, complaint):
    with pytest.raises(Failure, match=complaint):
        read_words(words.split())


def test_send_prints_results_and_fails_on_a_refusal(engine):
    sent = shardbook("send", "sell", "2", "send", "@", "0.1", "--connect", engine.orders)
    assert (sent.returncode, json.loads(sent.stdout)["order"]["price"]) == (0, "0.1")
    lines = '{"op":"cancel","order_id":"SEND:1"}\n\n{"op":\n{"op":"book","symbol":"SEND"}\n'
    sent = shardbook("send", "-", "--connect", engine.orders, input=lines)
    assert (sent.returncode, [json.loads(line)["ok"] for line in sent.stdout.splitlines()]) == (1, [True, False, True])


def test_no_engine_or_a_bad_address_is_one_line():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        sent = shardbook("send", "status", "--timeout", 0.1, "--connect", f"127.0.0.1:{unused.getsockname()[1]}")
    assert sent.returncode == 1
    assert re.fullmatch(r"shardbook: no engine answered at .*; nothing was applied\n", sent.stderr)
    watched = shardbook("watch", "--connect", "nonsense")
    assert (watched.returncode, watched.stderr) == (
        1,
        "shardbook: 'nonsense' is not an address such as tcp://127.0.0.1:5555\n",
    )


def test_watch_draws_a_ladder_and_a_tape_on_a_terminal(engine):
    order = {"op": "new", "symbol": "LADDER", "quantity": 3}
    engine.ask([order | {"side": "sell", "price": "101.25"}, order | {"side": "buy", "price": "99.5"}])
    engine.ask(order | {"side": "buy", "price": "102", "quantity": 1})
    ours, theirs = pty.openpty()
    command = [*SHARDBOOK, "watch", "ladder", "--connect", engine.orders, "--feed", engine.feed]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, env=environment) as watch:
        os.close(theirs)
        drawn = b""
        try:
            while not re.search(rb"101\.25 +2 .*1\.75 +spread.*99\.50 +3 .*LADDER +buy +1 +101\.25", drawn, re.DOTALL):
                drawn = re.sub(rb"\x1b\[[0-9;?]*\w", b"", drawn[-20_000:] + os.read(ours, 1 << 16))
        finally:
            watch.send_signal(signal.SIGINT)
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):
            terminal.readall()
        assert watch.wait(PATIENCE_SECONDS) == 0


def test_the_demo_trades_and_leaves_nothing_behind_after_ctrl_c(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SHARDBOOK, "demo", *ANY_PORTS, "--http", "127.0.0.1:0"], env=environment, **pipes) as demo:
        try:
            orders = re.match(r"orders=(tcp://127.0.0.1:\d+)  feed=tcp://", demo.stdout.readline())[1]
            dashboard = re.fullmatch(r"Dashboard: (http://127.0.0.1:\d+/)\n", demo.stdout.readline())[1]
            traded = set()
            while len(traded) < 3:
                symbol, kind, *_ = demo.stdout.readline().split()
                traded |= {symbol} if kind == "trade" else set()
            assert httpx.get(f"{dashboard}trades/AAPL", trust_env=False).json()["trades"]
            with Client(orders) as client:
                candles, typo = client.candles("AAPL", "1m"), client.send([order("APPL", "buy", 10, 190)])[0]
                balances = {each.asset: each.available for each in client.balances("default").balances}
                too_dear = client.send([order("AAPL", "buy", 10**5, 190)])[0]
            assert (balances["USD"], too_dear.code) == (10**6, "insufficient_funds")
            assert (candles.source, typo.code) == ("store", "unknown_symbol")
            children = [child.pid for child in psutil.Process(demo.pid).children(recursive=True)]
        finally:
            demo.send_signal(signal.SIGINT)
        _, errors = demo.communicate(timeout=PATIENCE_SECONDS)
    assert (demo.returncode, "Traceback" in errors) == (0, False)
    assert (list(filter(is_running, children)), list(tmp_path.iterdir())) == ([], [])


def test_the_demo_moves_off_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert free(address) == "tcp://127.0.0.1:0"
    assert free(address) == address
