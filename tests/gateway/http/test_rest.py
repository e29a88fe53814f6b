"""The REST routes, on an engine without keys."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from endpoints import WebEngine, ok, order, refusal
from harness import PATIENCE_SECONDS, wait_for


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    settings = '[web]\nhosts = ["Venue.test"]\norigins = ["https://app.test/"]'
    with WebEngine(tmp_path_factory.mktemp("rest"), settings=settings) as engine:
        yield engine


@pytest.fixture(scope="module")
def http(engine):
    with engine.http() as client:
        yield client


@pytest.mark.parametrize("symbol", ["LIFE-USD", "LIFE/USD", "LIFE//USD", "STOP/X"])
def test_an_order_from_entry_to_cancel(http, symbol):
    ok(http.post("/orders", json=order(symbol, "sell", "1", "99.5", account="maker")))
    placed = ok(http.post("/orders", json=order(symbol.lower(), "buy", "1.5", "100", order_type="limit")))
    assert (placed["filled_quantity"], placed["remaining_quantity"]) == ("1", "0.5")
    assert [(trade["price"], trade["quantity"]) for trade in placed["trades"]] == [("99.5", "1")]
    path = f"/orders/{symbol}:2"
    assert ok(http.get(path))["order"] == placed["order"]
    assert ok(http.get("/orders", params={"symbol": symbol}))["orders"] == [placed["order"]]
    assert ok(http.patch(path, json={"price": 98, "quantity": 2}))["remaining_quantity"] == "2"

    book = ok(http.get(f"/orderbook/{symbol}"))
    assert (book["symbol"], book["asks"]) == (symbol, [])
    assert book["bids"] == [{"price": "98", "quantity": "2", "total": "196"}]
    bbo = ok(http.get(f"/bbo/{symbol.replace('/', '%2F')}"))
    assert [bbo[name] for name in ("best_bid", "best_bid_quantity", "best_ask")] == ["98", "2", None]
    position = {"symbol": symbol, "account": "default", "quantity": "1", "average_price": "99.5"}
    assert any(position.items() <= each.items() for each in ok(http.get("/positions"))["positions"])
    assert ok(http.get("/positions", params={"symbol": symbol, "account": "maker"}))["positions"][0]["quantity"] == "-1"

    cancelled = ok(http.delete(path))
    assert (cancelled["cancelled"], cancelled["order_id"], cancelled["symbol"]) == (True, f"{symbol}:2", symbol)
    assert cancelled["timestamp"] > book["timestamp"] > 10**15
    assert refusal(http.delete(path)) == (404, "unknown_order")
    assert ok(http.get(path))["order"]["status"] == "cancelled"


def test_json_numbers_are_read_exactly(http):
    body = '{"symbol":"EXACT","side":"buy","quantity":1E-8,"price":9007199254.74099301}'
    placed = ok(http.post("/orders", content=body))["order"]
    assert (placed["quantity"], placed["price"]) == ("0.00000001", "9007199254.74099301")


def test_stops_wait_trigger_and_can_be_cancelled(http):
    stop = {"symbol": "STOPS", "side": "buy", "quantity": 1, "trigger_price": 101}
    loss = ok(http.post("/orders/stop", json=stop | {"stop_type": "stop_loss", "limit_price": None}))
    limit = ok(http.post("/orders/stop", json=stop | {"stop_type": "STOP_LIMIT", "limit_price": 102}))
    assert (limit["status"], limit["stop_order_id"], limit["order"]["status"]) == ("accepted", "STOPS:2", "waiting")
    assert ok(http.delete(f"/orders/{loss['stop_order_id']}"))["cancelled"] is True
    for side in ("buy", "sell"):
        ok(http.post("/orders", json=order("STOPS", side, 1, 101)))
    assert ok(http.get("/orderbook/STOPS"))["best_bid"] == "102"
    assert "limit_price is required" in http.post("/orders/stop", json=stop | {"stop_type": "stop_limit"}).text
    assert (
        "limit_price cannot" in http.post("/orders/stop", json=stop | {"stop_type": "stop_loss", "limit_price": 1}).text
    )
    assert "stop_type must be" in http.post("/orders/stop", json=stop | {"stop_type": "limit"}).text


def test_depth_and_pages_of_trades(http):
    for price in range(1, 8):
        ok(http.post("/orders", json=order("PAGES", "sell", 1, price)))
    assert [level["price"] for level in ok(http.get("/orderbook/PAGES?depth=2"))["asks"]] == ["1", "2"]
    ok(http.post("/orders", json=order("PAGES", "buy", 7)))
    queries = ("limit=3&after_seq=0", "limit=3&after_seq=3", "limit=3&after_seq=6", "after_seq=7", "limit=2")
    pages = [[trade["trade_seq"] for trade in ok(http.get(f"/trades/PAGES?{query}"))["trades"]] for query in queries]
    assert pages == [[1, 2, 3], [4, 5, 6], [7], [], [6, 7]]


def test_operator_routes(http):
    assert (
        ok(http.post("/admin/configure", json={"symbol": "OP/S", "tick_size": 0.5}))["instrument"]["tick_size"] == "0.5"
    )
    assert refusal(http.post("/orders", json=order("OP/S", "buy", 1, "0.7"))) == (422, "tick_size")
    ok(http.post("/admin/phase", json={"symbol": "OP/S", "phase": "halted"}))
    assert refusal(http.post("/orders", json=order("OP/S", "buy", 1, 1))) == (409, "phase")
    assert {each["symbol"]: each["phase"] for each in ok(http.get("/symbols"))["symbols"]}["OP/S"] == "halted"
    for shard in (0, 1):
        ok(http.post("/admin/move", json={"symbol": "OP/S", "shard": shard}))
        assert "OP/S" in ok(http.get("/status"))["shards"][shard]["symbols"]
    assert ok(http.post("/admin/rebalance?dry_run=true"))["dry_run"] is True
    assert [each["shard"] for each in ok(http.get("/stats?symbol=OP/S"))["symbols"]] == [1]
    wait_for(lambda: 'symbol="OP/S"' in http.get("/metrics").text)
    assert http.get("/metrics").headers["content-type"].startswith("text/plain")


def test_any_other_command_goes_through_one_route(http):
    for symbol in ("LEG-A", "LEG-B"):
        ok(http.post("/admin/configure", json={"symbol": symbol, "group": "LEGS"}))
        ok(http.post("/orders", json=order(symbol, "sell", 2, 5, account="legs")))
    legs = [order("LEG-A", "buy", 1, 5.5), order("LEG-B", "buy", 1, 5)]
    assert len(ok(http.post("/commands", json={"op": "multi", "legs": legs}))["legs"]) == 2
    assert ok(http.post("/commands", json={"op": "cancel_all", "account": "legs"}))["cancelled"] == 2


BUY = '{"symbol":"BAD","side":"buy","quantity":1,"price":1'


@pytest.mark.parametrize(
    ("line", "body", "status", "code", "named"),
    [
        ("POST /orders", BUY + ',"postonly":true}', 400, "invalid", "did you mean post_only"),
        ("POST /orders", BUY + ',"op":"configure"}', 400, "invalid", "'op'"),
        ("POST /orders?price=2", BUY + "}", 400, "invalid", "twice"),
        ("POST /orders", BUY, 400, "invalid", "JSON"),
        ("POST /orders", BUY + "e400}", 422, "out_of_range", "price"),
        ("POST /orders", BUY[:-1] + "NaN}", 400, "invalid", "price"),
        ("POST /orders", BUY + ',"client_order_id":"\\ud800"}', 400, "invalid", "client_order_id"),
        ("POST /orders", BUY + ',"\\ud800":1}', 400, "invalid", "unknown field"),
        ("POST /orders", BUY + ',"order_type":"fok"}', 409, "insufficient_liquidity", ""),
        ("POST /orders", b"\xff\xfe", 400, "invalid", "JSON"),
        ("POST /orders", "[]", 400, "invalid", "object"),
        pytest.param("POST /orders", "[" * 60_000, 400, "invalid", "", id="deep"),
        pytest.param("POST /orders", " " * 70_000, 413, "too_large", "65536", id="large"),
        ("POST /commands", '{"op":"watch"}', 400, "invalid", "/ws"),
        ("PATCH /orders/BAD:1", "{}", 400, "invalid", "something to change"),
        ("DELETE /orders/nonsense", "", 404, "unknown_order", "nonsense"),
        ("DELETE /orders/", "", 405, "method_not_allowed", "/orders"),
        ("GET /orderbook/BAD?depth=-1", "", 400, "invalid", "depth"),
        ("GET /orders?account=%e9", "", 400, "invalid", "UTF-8"),
        ("GET /orderbook/%00%ff", "", 400, "invalid", "symbol"),
        ("GET /static/%2E%2E/app.py", "", 404, "not_found", "/docs"),
        ("GET /ws", "", 405, "method_not_allowed", "/ws"),
    ],
)
def test_a_refusal_has_its_status_code_and_cause(http, line, body, status, code, named):
    for headers in ({}, {"Idempotency-Key": f"{line}{body[:99]!r}"}):
        response = http.request(*line.split(), content=body, headers=headers)
        assert refusal(response) == (status, code)
        assert named in response.json()["message"]


def test_a_head_without_end_is_cut_off(engine):
    host, port = engine.endpoints["http"].split(":")
    with socket.create_connection((host, int(port)), PATIENCE_SECONDS) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nX-Long: ".ljust(65_537, b"a"))
        assert connection.recv(100).startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize("is_chunked", [False, True])
def test_an_offer_of_http_2_is_declined_and_the_body_still_counts(http, is_chunked):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    for price in "12":
        body = json.dumps(order("OFFER", "buy", 1, price)).encode()
        response = http.post("/orders", content=iter([body[:9], body[9:]]) if is_chunked else body, headers=offer)
        assert ok(response)["order"]["price"] == price


def test_an_idempotency_key_applies_its_request_once(engine, http):
    def post(key, body):
        with engine.http() as client:
            return client.post("/orders", json=body, headers={"Idempotency-Key": key})

    body = order("ONCE", "buy", 1, 1, expire_at="2999-01-01T00:00:00Z")
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(post, ["a"] * 4, [body, dict(reversed(body.items()))] * 2))
    assert {ok(reply)["order"]["order_id"] for reply in replies} == {"ONCE:1"}
    assert refusal(post("a", body | {"price": 2})) == (409, "sequence_conflict")
    assert refusal(post("k" * 256, body)) == (400, "invalid")
    assert ok(post("b", body))["order"]["order_id"] == "ONCE:2"
    for _ in range(2):
        assert ok(http.delete("/orders/ONCE:1", headers={"Idempotency-Key": "c"}))["cancelled"]
    assert ok(http.get("/status"))["sessions"] == 0


def test_a_query_ignores_an_idempotency_key(http):
    key = {"Idempotency-Key": "query"}
    for count in range(2):
        assert len(ok(http.post("/commands", json={"op": "Orders", "symbol": "FRESH"}, headers=key))["orders"]) == count
        ok(http.post("/orders", json=order("FRESH", "buy", 1, 1)))


def test_head_is_answered_as_get(http):
    for path in ("/health", "/orderbook/A"):
        response = http.head(path)
        assert (response.status_code, response.content) == (200, b"")


@pytest.mark.parametrize(
    ("headers", "is_let_in"),
    [
        ({"Origin": "http://foreign.test"}, False),
        ({"Origin": "null"}, False),
        ({"Origin": "http://localhost:1", "Host": "localhost:2"}, False),
        ({"Origin": "http://rebound.test", "Host": "rebound.test"}, False),
        ({"Host": "127.0.0.1.rebound.test"}, False),
        ({"Origin": "http://localhost:2", "Host": "localhost:2"}, True),
        ({"Host": "[::1]:2"}, True),
        ({"Origin": "https://venue.test", "Host": "venue.test"}, True),
        ({"Origin": "https://app.test"}, True),
    ],
)
def test_a_foreign_page_cannot_trade(http, headers, is_let_in):
    before = len(ok(http.get("/orders?symbol=PAGE"))["orders"])
    response = http.post("/orders", json=order("PAGE", "buy", 1, 1), headers=headers)
    assert response.status_code == (200 if is_let_in else 403)
    assert len(ok(http.get("/orders?symbol=PAGE"))["orders"]) == before + is_let_in


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"Access-Control-Request-Method": "DELETE", "Access-Control-Request-Headers": "authorization"},
        {"Access-Control-Request-Method": "DELETE", "Access-Control-Request-Private-Network": "true"},
    ],
)
def test_a_listed_origin_passes_its_preflight(http, asked):
    response = http.options("/orders", headers=asked | {"Origin": "https://app.test"})
    assert (response.status_code, response.content) == (204, b"")
    assert response.headers["access-control-allow-origin"] == "https://app.test"
    assert "DELETE" in response.headers["access-control-allow-methods"]
    assert response.headers.get("access-control-allow-headers") == asked.get("Access-Control-Request-Headers")
    assert "access-control-allow-private-network" not in response.headers
    assert refusal(http.options("/orders", headers=asked | {"Origin": "https://foreign.test"})) == (403, "forbidden")


@pytest.mark.parametrize("path", ["/account?unused=1", "/nothing"])
def test_a_listed_origin_can_read_a_response_and_its_headers(http, path):
    headers = http.get(path, headers={"Origin": "https://app.test"}).headers
    assert headers["access-control-allow-origin"] == "https://app.test"
    assert headers["access-control-expose-headers"] == "Ignored-Fields, Retry-After"


def test_no_page_can_frame_the_dashboard(http):
    assert "frame-ancestors 'none'" in http.get("/").headers["content-security-policy"]


@pytest.mark.parametrize(
    ("line", "status", "allowed"),
    [
        ("GET //health//", 200, None),
        ("GET //orderbook/A//B/", 200, None),
        ("GET /health%0A", 404, None),
        ("GET /health/more", 404, None),
        ("GET /orderbook/", 404, None),
        ("PUT /orders", 405, "POST, GET, HEAD"),
        ("OPTIONS /orders", 405, "POST, GET, HEAD"),
        ("GET /orders//stop/", 405, "POST"),
        ("POST /orders/stop/X:1", 405, "DELETE, GET, HEAD, OPTIONS, PATCH"),
        ("OPTIONS /bbo/A", 204, "GET, HEAD, OPTIONS"),
        ("GET /ws/", 405, "websocket"),
    ],
)
def test_a_path_and_its_methods(engine, http, line, status, allowed):
    method, path = line.split()
    response = http.request(method, engine.url + path)
    assert (response.status_code, response.headers.get("allow")) == (status, allowed)
