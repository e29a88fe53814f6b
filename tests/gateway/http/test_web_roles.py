"""Each role through HTTP and through the WebSocket."""

import pytest
from endpoints import ANY_PORT, WebEngine, new, ok, order, refusal
from harness import wait_for
from websockets.exceptions import ConnectionClosed, InvalidStatus

from shardbook.gateway.auth import key_store

ROLES = ("read-only", "trader", "operator")


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = WebEngine(tmp_path_factory.mktemp("roles"), "--ws", ANY_PORT)
    engine.tokens = {role: key_store.add(engine.data, "ann", role).token for role in ROLES}
    engine.tokens["bob"] = key_store.add(engine.data, "bob", "trader").token
    with engine:
        yield engine


STOP = {"symbol": "R", "side": "buy", "quantity": 1, "trigger_price": 9}
# The least role that may do it, as a request and as a command. ID is a live order of the key's own account.
ACTIONS = [
    ("read-only", "GET /orderbook/R", None, {"op": "book", "symbol": "R"}),
    ("read-only", "GET /bbo/R", None, {"op": "watch"}),
    ("read-only", "GET /trades/R", None, {"op": "trades", "symbol": "R"}),
    ("read-only", "GET /symbols", None, {"op": "symbols"}),
    ("read-only", "GET /status", None, {"op": "status"}),
    ("read-only", "GET /account", None, {"op": "subscribe", "channel": "bbo"}),
    ("read-only", "GET /orders", None, {"op": "orders"}),
    ("read-only", "GET /orders/ID", None, {"op": "order", "order_id": "ID"}),
    ("read-only", "GET /positions", None, {"op": "position"}),
    ("trader", "POST /orders", order("R", "buy", 1, 1), new("R", "buy", 1, 1)),
    ("trader", "POST /orders/stop", STOP | {"stop_type": "stop_loss"}, STOP | {"op": "new", "order_type": "stop"}),
    ("trader", "PATCH /orders/ID", {"price": 2}, {"op": "modify", "order_id": "ID", "price": 2}),
    ("trader", "DELETE /orders/ID", None, {"op": "cancel", "order_id": "ID"}),
    ("trader", "POST /commands", {"op": "cancel_all"}, {"op": "cancel_all"}),
    ("operator", "GET /orders?account=bob", None, {"op": "orders", "account": "bob"}),
    ("operator", "GET /positions?account=bob", None, {"op": "watch", "account": "bob"}),
    ("operator", "POST /orders", order("R", "buy", 1, 1, account="bob"), new("R", "buy", 1, 1, account="bob")),
    ("operator", "POST /admin/configure", {"symbol": "R"}, {"op": "configure", "symbol": "R"}),
    (
        "operator",
        "POST /admin/phase",
        {"symbol": "R", "phase": "open"},
        {"op": "phase", "symbol": "R", "phase": "open"},
    ),
    ("operator", "POST /admin/move", {"symbol": "R", "shard": 0}, {"op": "move", "symbol": "R", "shard": 1}),
    ("operator", "POST /admin/rebalance", {"dry_run": True}, {"op": "rebalance", "dry_run": True}),
    ("operator", "POST /commands", {"op": "shards", "action": "add", "shard": 1}, {"op": "configure", "symbol": "R"}),
    ("operator", "GET /stats", None, {"op": "stats"}),
    ("operator", "GET /metrics", None, {"op": "position", "account": "bob"}),
]


@pytest.mark.parametrize("role", ROLES)
def test_a_role_may_do_what_it_should_and_no_more(engine, role):
    token = engine.tokens[role]
    with engine.http(engine.tokens["trader"]) as owner, engine.http(token) as http, engine.socket(token) as ws:

        def live_order():
            return ok(owner.post("/orders", json=order("R", "buy", 1, 1)))["order"]["order_id"]

        assert ok(http.get("/account")).items() >= {"account": "ann", "role": role}.items()
        for least, line, body, command in ACTIONS:
            may = ROLES.index(role) >= ROLES.index(least)
            response = http.request(*line.replace("ID", live_order()).split(), json=body)
            assert response.status_code == (200 if may else 403), (line, response.text)
            result = ws.ask(command | ({"order_id": live_order()} if "order_id" in command else {}))
            assert result.get("code") == (None if may else "forbidden"), command


@pytest.mark.parametrize("token", [None, "sb_wrong"])
def test_nothing_but_pages_and_health_is_open_without_a_token(engine, token):
    with engine.http(token) as http:
        for _, line, body, _ in ACTIONS:
            response = http.request(*line.split(), json=body)
            assert refusal(response) == (401, "unauthorized")
            assert response.headers["www-authenticate"] == "Bearer"
        assert {http.get(path).status_code for path in ("/", "/docs", "/openapi.json", "/health")} == {200}
    for endpoint in ("http", "ws"):
        with pytest.raises(InvalidStatus) as refused, engine.socket(token, url=f"ws://{engine.endpoints[endpoint]}/ws"):
            pass
        assert refused.value.response.status_code == 401


def test_a_trader_neither_sees_nor_touches_another_account(engine):
    ann_token, bob_token = engine.tokens["trader"], engine.tokens["bob"]
    once = {"Idempotency-Key": "shared"}
    with engine.http(ann_token) as ann, engine.http(bob_token) as bob, engine.socket(bob_token) as ws:
        ws.ask({"op": "watch"})
        for side in ("buy", "sell"):
            ok(ann.post("/orders", json=order("PRIVATE", side, 1, 5)))
        hers = ok(ann.post("/orders", json=order("PRIVATE", "buy", 1, 1), headers=once))["order"]
        path = f"/orders/{hers['order_id']}"
        for response in (bob.get(path), bob.delete(path), bob.patch(path, json={"price": 2})):
            assert refusal(response) == (404, "unknown_order")
        assert refusal(bob.delete(path, params={"account": "ann"})) == (403, "forbidden")
        assert ws.ask({"op": "cancel", "order_id": hers["order_id"]})["code"] == "unknown_order"
        assert ok(bob.get("/orders?symbol=PRIVATE"))["orders"] == ok(bob.get("/positions"))["positions"] == []
        his = ok(bob.post("/orders", json=order("PRIVATE", "buy", 1, 1), headers=once))["order"]
        assert his["order_id"] != hers["order_id"]
        assert ws.next("report")["order"] == his
        assert ok(ann.get(path))["order"] == hers


def test_a_rate_limit_is_a_429(engine):
    token = key_store.add(engine.data, "eve", "trader", rate_limit=1).token
    with engine.http(token) as http, engine.socket(token) as ws:
        [response] = wait_for(lambda: [each for each in [http.get("/orders")] if each.is_error])
        assert (refusal(response), response.headers["retry-after"]) == ((429, "rate_limited"), "1")
        wait_for(lambda: ws.ask({"op": "orders"}).get("code") == "rate_limited")


def test_a_revoked_key_loses_its_socket(engine):
    key = key_store.add(engine.data, "eve", "trader")
    with engine.http(key.token) as http, engine.socket(subprotocols=["shardbook", f"bearer.{key.token}"]) as ws:
        assert ws.connection.subprotocol == "shardbook"
        assert ws.ask({"op": "orders"})["ok"]
        key_store.revoke(engine.data, key.id)
        with pytest.raises(ConnectionClosed, match="revoked"):
            ws.next("result")
        assert refusal(http.get("/orders")) == (401, "unauthorized")


def test_with_keys_any_host_is_served_unless_it_is_malformed(engine):
    with engine.http(engine.tokens["trader"]) as http:
        ok(http.get("/account", headers={"Host": "Any.test:1"}))
        assert refusal(http.get("/account", headers={"Host": "any.test/path"})) == (400, "invalid")
