"""However a client polls, the journal does not grow, and only the books that can answer are asked."""

import asyncio
import time

import pytest
from endpoints import WebEngine, new, ok
from harness import PATIENCE_SECONDS, wait_for

from shardbook.client import AsyncClient, Client, Subscriber
from shardbook.gateway.auth import key_store

QUERIES = [
    {"op": "order", "order_id": "P:1"},
    {"op": "orders"},
    {"op": "orders", "symbol": "P"},
    {"op": "position"},
    {"op": "BOOK", "symbol": "P"},
    {"op": "book", "symbol": "NOWHERE"},
    {"op": "trades", "symbol": "P", "limit": 1000},
    {"op": "symbols"},
    {"op": "status"},
    {"op": "stats", "limit": 50},
]
PATHS = (
    "/ /account /orders /orders/P:1 /positions /orderbook/P /bbo/P /trades/P /symbols /status /stats /metrics /health"
)


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("polling")) as engine:
        assert engine.ask(new("P", "buy", 1, 10))["ok"]
        yield engine


def position(engine):
    return engine.ask({"op": "status"})["journal"]["position"]


def test_a_client_that_has_traded(engine, client):
    client.limit("P", "buy", 1, 9)
    before = position(engine)
    assert all(client.execute_json(query).startswith(b'{"ok":true') for query in QUERIES)
    assert all(result.ok for result in client.stream(QUERIES * 100, batch_size=7))
    assert position(engine) == before
    client.send([*QUERIES, new("P", "buy", 1, 9)])
    assert position(engine) == before + 1


def test_an_async_client_from_its_start_to_a_close_with_a_call_under_way(engine):
    async def poll():
        async with AsyncClient(engine.orders, timeout=PATIENCE_SECONDS) as client:
            before = position(engine)
            results = await asyncio.gather(*map(client.execute_json, QUERIES), *(client.send([q]) for q in QUERIES))
            assert len(results) == 2 * len(QUERIES) and position(engine) == before
            last = client.execute_json({"op": "book", "symbol": "P"})
        return await last

    assert b'"best_bid":"10"' in asyncio.run(poll())


def test_a_subscriber(engine):
    before = position(engine)
    with Subscriber(["P"], feed=engine.feed, orders=engine.orders) as subscriber:
        assert next(subscriber.events(PATIENCE_SECONDS)).data.best_bid == 10
        # A quiet book is compared with the engine's each second.
        list(subscriber.events(1.5))
    assert position(engine) == before


def test_rest_and_a_websocket_with_what_the_dashboard_asks(engine):
    with engine.http() as http, engine.socket() as ws:
        assert ws.ask({"op": "watch"})["ok"]
        before = position(engine)
        assert {http.get(path).status_code for path in PATHS.split()} == {200}
        assert ws.ask({"op": "unsubscribe"})["ok"]
        assert ws.ask({"op": "subscribe", "channel": "orderbook", "symbol": "P"})["ok"]
        ws.next("orderbook")
        for query in QUERIES:
            assert ok(http.post("/commands", json=query, headers={"Idempotency-Key": "unused"}))["ok"]
            assert ws.ask(query)["ok"]
        assert position(engine) == before


def test_a_client_that_only_polls_keeps_its_orders(engine):
    with Client(engine.orders, timeout=PATIENCE_SECONDS, cancel_after_ms=1500) as client:
        order_id, until = client.limit("BEAT", "buy", 1, 1).order.order_id, time.monotonic() + 2.5
        while time.monotonic() < until:
            assert client.order(order_id).order.reason is None
    wait_for(lambda: not engine.ask({"op": "orders", "symbol": "BEAT"})["orders"])


def test_a_query_waits_out_a_rate_limit_and_a_restart(tmp_path):
    engine = WebEngine(tmp_path)
    slow, operator = key_store.add(engine.data, "slow", "trader", 50), key_store.add(engine.data, "ops", "operator")
    with engine, Client(engine.orders, key=slow) as client, Client(engine.orders, key=operator) as ops:
        client.limit("R", "buy", 1, 10)
        before = ops.status()["journal"]["position"]
        assert {client.book("R").best_bid for _ in range(70)} == {10}
        assert ops.status()["journal"]["position"] == before
        engine.kill()
        engine.start()
        assert client.book("R").best_bid == 10


def test_an_accounts_orders_are_sought_only_in_its_own_books(tmp_path):
    others = [new(f"O{n}", "buy", 1, 1, account=f"other-{n % 50}") for n in range(2500)]
    empty = [{"op": "configure", "symbol": f"E{n}", "tick_size": 1} for n in range(2500)]
    with WebEngine(tmp_path) as engine, engine.http() as http:
        assert all(each["ok"] for each in engine.ask([*others, *empty, new("A", "buy", 1, 1), new("B", "buy", 1, 1)]))
        wait_for(lambda: engine.commands_run() == 5002)
        assert [each["symbol"] for each in ok(http.get("/orders"))["orders"]] == ["A", "B"]
        assert wait_for(lambda: engine.commands_run() - 5002) == 2
