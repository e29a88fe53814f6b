"""The limits that take minutes or gigabytes to reach."""

import json
from itertools import islice

import msgspec
import pytest
from capped import ANY_PORT, capped_engine, connect, full_size, many_connections, until_closed
from flows import order

from shardbook.client import Batch, Client
from shardbook.gateway.auth import key_store
from shardbook.gateway.http import limits as web
from shardbook.protocol import limits
from shardbook.protocol.refusal import Refusal
from shardbook.scheduler.admission import sessions
from shardbook.storage.disk import LocalDisk, write_small

pytestmark = full_size


@pytest.fixture
def engine(tmp_path):
    with capped_engine(tmp_path, "--journal", "off", gibibytes=6, cpu_seconds=600) as engine:
        yield engine


def take_all(engine, commands):
    with Client(engine.orders, session=False, timeout=600) as client:
        while batch := list(islice(commands, 5000)):
            assert all(result.ok for result in client.send(batch))


def test_symbols(engine):
    take_all(engine, (order(f"S{number}", "buy", 1, 1) for number in range(limits.MAX_SYMBOLS)))
    results = engine.ask([order(symbol, "buy", 1, 1) for symbol in ("MORE", "S1")])
    assert [result.get("code") for result in results] == ["too_large", None]


def test_accounts(engine):
    take_all(engine, (order("A", "buy", 1, 1, account=str(number)) for number in range(limits.MAX_ACCOUNTS)))
    results = engine.ask([order("A", "buy", 1, 1, account=account) for account in ("more", "1")])
    assert [result.get("code") for result in results] == ["too_large", None]


def test_live_orders(engine):
    size, each = 50_000, limits.MAX_LIVE_ORDERS // 2
    assert engine.ask({"op": "configure", "symbol": "A", "max_orders": each})["ok"]
    with Client(engine.orders, session=False, timeout=600) as client:
        for account in range(2):
            buy = order("A", "buy", 1, 1, account=str(account))
            batch = Batch([buy] * size)
            assert all(client.send(batch)[-1].ok for _ in range(each // size))
            assert engine.ask(buy)["code"] == "too_large"
    assert engine.ask(order("A", "buy", 1, 1))["code"] == "too_large"


def test_trades_of_a_frame(engine):
    size, count = limits.MAX_SLICES, limits.MAX_SECTION_TRADES // limits.MAX_SLICES
    pair = [order("A", "sell", size, 1, display_quantity=1), order("A", "buy", size, 1)]
    with Client(engine.orders, session=False, timeout=600) as client:
        results = client.send(pair * (count + 2))
        assert results[2 * count - 1].ok and results[-1].code == "too_large"


def test_sessions(engine):
    wire = engine.wire()
    for first in range(0, sessions.MAX_SESSIONS, 1000):
        for number in range(first, first + 1000):
            wire.send({"session": number, "seq": 1, "commands": []})
        assert all("results" in wire.receive() for _ in range(1000))
    assert wire.ask({"session": "more", "seq": 1, "commands": []})["code"] == "overloaded"


def test_web_connections_and_the_time_for_a_request(tmp_path):
    with capped_engine(tmp_path, "--http", ANY_PORT, files=12_000) as engine:
        address = engine.endpoints["http"]
        with (
            many_connections(address, web.MAX_CONNECTIONS, lambda each: each.sendall(b"GET /")) as slow,
            connect(address) as more,
        ):
            assert json.loads(until_closed(more).partition(b"\r\n\r\n")[2])["code"] == "overloaded"
            assert until_closed(slow[-1]) == b""


def test_keys(tmp_path):
    key_store.add(tmp_path, "a", "trader")
    stored = key_store.read(tmp_path)
    stored.keys *= key_store.MAX_KEYS - 1
    write_small(LocalDisk(tmp_path), key_store.FILE, b"keys", msgspec.json.encode(stored))
    key_store.add(tmp_path, "a", "trader")
    with pytest.raises(Refusal, match="too_large"):
        key_store.add(tmp_path, "a", "trader")
