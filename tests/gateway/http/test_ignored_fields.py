"""A field that is accepted and has no effect is named in the reply, at every endpoint."""

import json
from pathlib import Path

import pytest
from endpoints import WebEngine, new, ok, order

from shardbook import Engine, OrderBook
from shardbook.client import Client
from shardbook.protocol.commands.command import OPS
from shardbook.protocol.commands.ignored import NO_EFFECT

LEGS = [{"symbol": symbol, "side": "buy", "quantity": 1, "price": 5} for symbol in "AB"]
LIST_OLD = {"op": "configure", "symbol": "OLD"}
SETUP = [
    *({"op": "configure", "symbol": symbol, "group": "G"} for symbol in "AB"),
    *(new(symbol, "sell", 1000, 5, account="maker") for symbol in "AB"),
    new("A", "buy", 1, 5, account="taker"),
    LIST_OLD,
    {"op": "deposit", "account": "maker", "asset": "USD", "amount": 9, "transfer_id": "first"},
]
# A command, the field that has no effect on it, and its REST routes.
TABLE = [
    ({"op": "book", "symbol": "A"}, "account", ["GET /orderbook/{symbol}", "GET /bbo/{symbol}"]),
    ({"op": "trades", "symbol": "A"}, "account", ["GET /trades/{symbol}"]),
    ({"op": "symbols", "symbol": "A"}, "account", ["GET /symbols"]),
    ({"op": "candles", "symbol": "A", "interval": "1d"}, "account", ["GET /candles/{symbol}"]),
    ({"op": "ticker", "symbol": "A"}, "account", ["GET /ticker", "GET /ticker/{symbol}"]),
    ({"op": "symbols"}, "account", ["GET /symbols"]),
    ({"op": "configure", "symbol": "A"}, "account", ["POST /admin/configure"]),
    ({"op": "phase", "symbol": "A", "phase": "open"}, "account", ["POST /admin/phase"]),
    ({"op": "delist", "symbol": "OLD"}, "account", ["POST /admin/delist"]),
    ({"op": "multi", "legs": LEGS}, "symbol", []),
    ({"op": "status"}, "account", ["GET /status"]),
    ({"op": "stats"}, "account", ["GET /stats"]),
    ({"op": "move", "symbol": "A", "shard": 0}, "account", ["POST /admin/move"]),
    ({"op": "shards", "action": "add", "shard": 0}, "account", []),
    ({"op": "rebalance", "dry_run": True}, "account", ["POST /admin/rebalance"]),
    ({"op": "accept_clock"}, "account", []),
    ({"op": "repair"}, "account", []),
    ({"op": "clock", "timestamp": 0}, "account", []),
]
ONLY_SERVED, ONLY_EMBEDDED = {"stats", "move", "shards", "rebalance", "accept_clock", "repair"}, {"clock"}
HEADER = "Ignored-Fields"


def rows(without):
    return pytest.mark.parametrize(
        ("command", "field", "routes"),
        [pytest.param(*row, id=row[0]["op"]) for row in TABLE if row[0]["op"] not in without],
    )


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("ignored")) as engine:
        assert all(engine.ask(command)["ok"] for command in SETUP)
        yield engine


def test_the_table_is_the_codes_and_the_manuals():
    pairs = {(command["op"], field) for command, field, _ in TABLE}
    assert pairs == {(op, field) for op, fields in NO_EFFECT.items() for field in fields}
    manual = (Path(__file__).parents[3] / "docs/protocol.md").read_text().partition("### Ignored fields")[2]
    for op, field in pairs:
        assert any(line.startswith(f"| `{field}` |") and f"`{op}`" in line for line in manual.splitlines())


@pytest.mark.parametrize("op", sorted(OPS.keys() - NO_EFFECT.keys() - {"watch"} | {"multi"}))
def test_on_every_other_op_the_account_has_an_effect(op):
    named = {"order_id": "A:1", "quantity": 1, "asset": "USD", "amount": 1, "transfer_id": "second"}
    command = {"new": order("A", "buy", 1, 5, stp="cancel_both"), "multi": {"legs": LEGS}, "position": {"symbol": "A"}}
    command["oco"] = order("A", "buy", 1, 5, trigger_price=9, stp="cancel_both")
    command = {"op": op} | command.get(op, {name: named[name] for name in named if name in OPS[op]})
    outcomes, setup = [], [*SETUP, new("A", "sell", 1, 99, account="maker", order_type="ioc")]
    if op == "resume":
        setup.append({"op": "suspend", "account": "maker"})
    afterwards = [{"op": "position", "account": "maker"}, new("A", "sell", 1, 99, account="maker")]
    for account in ("maker", "carol"):
        *_, result, position, placed = Engine().send([*setup, command | {"account": account}, *afterwards])
        outcomes.append((result, position, placed.code))
        assert not result.ignored
    assert outcomes[0] != outcomes[1]


@rows(without=ONLY_SERVED)
def test_the_embedded_engine_names_it(command, field, routes):
    plain, given = (Engine().send([*SETUP, each])[-1] for each in (command, command | {field: "carol"}))
    assert (plain.ok, plain.ignored, given.ignored) == (True, [], [field])
    given.ignored.clear()
    assert given == plain


def test_an_order_book_gives_its_own_symbol_only_where_that_has_an_effect():
    book = OrderBook("A")
    book.engine.send(SETUP)
    assert book.execute({"op": "multi", "legs": LEGS}).ignored == []


@rows(without=ONLY_EMBEDDED)
def test_every_endpoint_names_it(engine, command, field, routes):
    with engine.http() as http, engine.socket() as ws, Client(engine.orders) as client:

        def relisted(result):
            engine.ask(LIST_OLD)
            return result

        def results(command):
            yield from (relisted(ask(command)) for ask in (engine.ask, ws.ask))
            yield relisted(json.loads(client.execute_json(command)))
            responses = [relisted(http.post("/commands", json=command))]
            for method, path in map(str.split, routes):
                fields = {name: value for name, value in command.items() if name != "op"}
                place = {"params" if method == "GET" else "json": fields}
                responses.append(relisted(http.request(method, path.replace("{symbol}", "A"), **place)))
            for response in responses:
                assert response.headers.get(HEADER) == (field if command.get(field) else None)
                yield ok(response)

        assert all(each["ok"] and "ignored" not in each for each in results(command))
        assert all(each["ok"] and each["ignored"] == [field] for each in results(command | {field: "carol"}))
        paths = ok(http.get("/openapi.json"))["paths"]
    assert f"`{field}` on `{command['op']}`" in str(paths["/commands"])
    for method, path in map(str.split, routes):
        operation = paths[path][method.lower()]
        assert "no effect here" in str(operation) and HEADER in operation["responses"]["200"]["headers"]


@pytest.mark.parametrize(
    ("request_line", "parts", "named"),
    [
        *((f"GET {path}?account=carol&x", {}, "account, x") for path in ("/account", "/health", "/metrics", "/docs")),
        ("GET /openapi.json?a%0D%0Ab=1", {}, "a%0D%0Ab"),
        ("GET /trades/A", {"json": {"limit": 1}}, "body"),
        ("GET /trades/A?account=carol", {"headers": {"Idempotency-Key": "k"}}, "account, Idempotency-Key"),
        ("POST /commands", {"json": {"op": "orders"}, "headers": {"Idempotency-Key": "k"}}, "Idempotency-Key"),
        ("POST /commands", {"json": {"op": "cancel_all"}, "headers": {"Idempotency-Key": "k"}}, None),
        ("GET /trades/A?limit=1", {}, None),
    ],
)
def test_the_parts_of_a_request_that_are_not_read_are_named(engine, request_line, parts, named):
    with engine.http() as http:
        response = http.request(*request_line.split(), **parts)
    assert (response.status_code, response.headers.get(HEADER)) == (200, named)


def test_a_socket_names_its_query_and_the_time_of_a_watch(engine):
    with engine.socket(url=f"ws://{engine.endpoints['http']}/ws?symbol=A") as ws:
        assert ws.connection.response.headers[HEADER] == "symbol"
        assert ws.ask({"op": "watch", "timestamp": 5})["ignored"] == ["timestamp"]
        assert "ignored" not in ws.ask({"op": "watch"})
        assert ws.ask({"op": "trades", "symbol": "A", "timestamp": 5})["code"] == "invalid"
