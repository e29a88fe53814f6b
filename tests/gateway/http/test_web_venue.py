"""Listing, history, linked orders, funds and batches through REST and the WebSocket, on an engine with keys."""

import itertools
import os
import signal

import pytest
from endpoints import WebEngine, new, ok, order, refusal
from harness import PATIENCE_SECONDS, wait_for
from websockets.exceptions import ConnectionClosed, InvalidStatus

from shardbook.gateway.auth import key_store
from shardbook.gateway.http import limits

SETTINGS = "listed_only = true\n[history]\nenabled = true\n[web]\npublic_market_data = true\n"
_numbers = itertools.count()


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = WebEngine(tmp_path_factory.mktemp("venue"), settings=SETTINGS)
    roles = {"ops": "operator", "ann": "trader", "bob": "trader", "eve": "read-only"}
    engine.tokens = {name: key_store.add(engine.data, name, role).token for name, role in roles.items()}
    with engine:
        yield engine


def client_of(name):
    @pytest.fixture(scope="module")
    def client(engine):
        with engine.http(engine.tokens.get(name)) as http:
            yield http

    return client


ops, ann, bob, stranger = map(client_of, ("ops", "ann", "bob", None))


@pytest.fixture
def symbol(ops):
    """A book of the test's own. No order outlasts the test."""
    symbol = f"S/{next(_numbers)}"
    ok(ops.post("/admin/configure", json={"symbol": symbol}))
    yield symbol
    ok(ops.post("/orders/cancel_all", json={"all_accounts": True}))


def place(http, *terms, **more):
    return ok(http.post("/orders", json=order(*terms, **more)))["order"]


def live(http, symbol, **more):
    return ok(http.get("/orders", params={"symbol": symbol, **more}))["orders"]


def column(rows, name):
    return [row.get(name) for row in rows]


def subscribe(channel, symbol=None, **more):
    return {"op": "subscribe", "channel": channel, "symbol": symbol, **more}


def test_an_operator_sees_every_account_and_suspends_halts_and_delists(ops, ann, bob, symbol):
    assert refusal(ann.post("/orders", json=order("TYPO", "buy", 1, 1))) == (404, "unknown_symbol")
    place(ann, symbol, "sell", 5, 10), place(bob, symbol, "buy", 2), place(bob, symbol, "buy", 1, 9)
    assert sorted(column(live(ops, symbol, all_accounts=True), "account")) == ["ann", "bob"]
    everyone = {"symbol": symbol, "all_accounts": True}
    assert sorted(column(ok(ops.get("/positions", params=everyone))["positions"], "quantity")) == ["-2", "2"]
    assert refusal(ann.get("/orders", params=everyone)) == (403, "forbidden")
    for op, fields in (("delist", {"symbol": symbol}), ("suspend", {"account": "bob"}), ("resume", {"account": "ann"})):
        assert refusal(ann.post(f"/admin/{op}", json=fields)) == (403, "forbidden")

    assert ok(ops.post("/admin/suspend", json={"account": "bob"}))["cancelled"] == 1
    assert refusal(bob.post("/orders", json=order(symbol, "buy", 1, 9))) == (403, "suspended")
    ok(ops.post("/admin/resume", json={"account": "bob"}))
    assert symbol in ok(ops.post("/admin/phase", json={"phase": "halted"}))["symbols"]
    assert refusal(bob.post("/orders", json=order(symbol, "buy", 1, 9))) == (409, "phase")
    ok(ops.post("/admin/phase", json={"phase": "open"}))
    place(bob, symbol, "buy", 1, 9)
    assert ok(ops.post("/admin/delist", json={"symbol": symbol, "settlement_price": 13}))["cancelled"] == 2
    assert column(ok(bob.get("/positions", params={"symbol": symbol}))["positions"], "realized_pnl") == ["6"]
    assert refusal(bob.post("/orders", json=order(symbol, "buy", 1, 9))) == (404, "unknown_symbol")


def test_history_is_paged_and_a_trader_sees_only_their_own(engine, ann, bob, symbol):
    for price in (10, 12, 11):
        place(ann, symbol, "sell", 1, price), place(bob, symbol, "buy", 1)
    first = ok(ann.get("/fills", params={"symbol": symbol, "limit": 2}))
    rest = ok(ann.get("/fills", params={"symbol": symbol, "cursor": first["cursor"]}))
    assert (column(first["fills"] + rest["fills"], "price"), rest["cursor"]) == (["10", "12", "11"], None)
    assert (set(column(first["fills"], "side")), first["source"]) == ({"sell"}, "store")
    ended = ok(bob.get("/order_history", params={"symbol": symbol, "newest_first": True}))["orders"]
    assert column(ended, "average_price") == ["11", "12", "10"]
    for path in ("/fills", "/order_history", "/balances"):
        assert refusal(ann.get(path, params={"account": "bob"})) == (403, "forbidden")
    candles = ok(ann.get(f"/candles/{symbol}?interval=1s"))["candles"]
    assert (candles[0]["open"], candles[-1]["close"], sum(column(candles, "trades"))) == ("10", "11", 3)
    [ticker] = ok(ann.get(f"/ticker/{symbol}"))["tickers"]
    assert (ticker["high"], ticker["volume"]) == ("12", "3") and ticker in ok(ann.get("/ticker"))["tickers"]
    with engine.socket(engine.tokens["bob"]) as ws:
        assert ws.ask({"op": "order_history", "symbol": symbol})["orders"] == ended[::-1]
        assert ws.ask({"op": "fills", "account": "ann"})["code"] == "forbidden"


def test_linked_orders_and_times_in_force(engine, ops, ann, bob, symbol):
    assert refusal(ann.post("/orders", json=order(symbol, "sell", 1, 9, reduce_only=True))) == (409, "reduce_only")
    place(bob, symbol, "sell", 3, 100)
    too_much = order(symbol, "buy", 9, 100, min_fill_quantity=4)
    assert refusal(ann.post("/orders", json=too_much)) == (409, "insufficient_liquidity")
    parent = place(ann, symbol, "buy", 9, 100, time_in_force="ioc", take_profit_price=110, stop_loss_price=95)
    assert column(live(ann, symbol), "parent_order_id") == [parent["order_id"]] * 2
    pair = order(symbol, "sell", 7, 120, trigger_price=90, reduce_only=True)
    limit, stop = column(ok(ann.post("/orders/oco", json=pair))["legs"], "order")
    assert (limit["linked_order_id"], stop["quantity"]) == (stop["order_id"], "3")
    ok(ann.delete(f"/orders/{limit['order_id']}"))
    assert ok(ann.get(f"/orders/{stop['order_id']}"))["order"]["reason"] == "linked"
    with engine.socket(engine.tokens["ann"]) as ws:
        assert (
            ws.ask(new(symbol, "sell", 1, order_type="take_profit", trigger_price=105))["order"]["status"] == "waiting"
        )
        assert len(ws.ask({"op": "oco", **pair})["legs"]) == 2
        assert ws.ask(new(symbol, "buy", 1, 50, time_in_force="at_close"))["order"]["time_in_force"] == "at_close"
        ws.ask(subscribe("status", symbol))
        ok(ops.post("/admin/phase", json={"symbol": symbol, "phase": "closed"}))
        assert ws.next("status", lambda event: event["symbol"] == symbol)["phase"] == "closed"
    assert refusal(ann.post("/orders", json=order(symbol, "buy", 1, 9))) == (409, "phase")
    hours = {"time_zone": "Asia/Tokyo", "open": "09:00", "close": "15:00", "weekdays": ["sat"]}
    listed = ok(ops.post("/admin/configure", json={"symbol": symbol, "schedule": hours}))["instrument"]
    assert (listed["schedule"]["time_zone"], listed["schedule"]["weekdays"]) == ("Asia/Tokyo", ["sat"])


def test_funds_move_once_and_their_changes_are_pushed(engine, ops, ann, symbol):
    ok(ops.post("/admin/configure", json={"symbol": symbol, "base_asset": "BTC", "quote_asset": "USD"}))
    transfer = {"account": "ann", "asset": "USD", "amount": 100, "transfer_id": "wire-1"}
    assert refusal(ann.post("/admin/deposit", json=transfer)) == (403, "forbidden")
    with engine.socket(engine.tokens["ann"]) as ws, engine.socket(engine.tokens["bob"]) as other:
        assert ws.ask({"op": "watch"})["ok"] and other.ask({"op": "watch"})["ok"]
        for _ in range(2):
            assert ok(ops.post("/admin/deposit", json=transfer))["balance"]["total"] == "100"
        assert ws.next("balance")["available"] == "100"
        assert refusal(ops.post("/admin/deposit", json=transfer | {"amount": 1})) == (409, "duplicate_transfer")
        assert refusal(ann.post("/orders", json=order(symbol, "buy", 11, 10))) == (409, "insufficient_funds")
        place(ann, symbol, "buy", "0.00000001", 1)
        balance = {"account": "ann", "asset": "USD", "total": "100", "held": "0.00000001", "available": "99.99999999"}
        assert ws.next("balance", lambda each: each["held"] != "0") == balance
        assert ws.next("report")["event"] == "accepted"
        assert ok(ann.get("/balances"))["balances"] == ws.ask({"op": "balances"})["balances"] == [balance]
        out = transfer | {"transfer_id": "wire-2"}
        assert refusal(ops.post("/admin/withdraw", json=out)) == (409, "insufficient_funds")
        assert ok(ops.post("/admin/withdraw", json=out | {"amount": 40}))["balance"]["total"] == "60"
        ws.next("balance", lambda each: each["total"] == "60")
        assert other.ask({"op": "balances"})["balances"] == [] and "balance" not in column(other.passed, "type")


def test_a_batch_runs_in_order_fails_one_by_one_and_is_safe_to_retry(engine, ann, symbol):
    orders = [
        order(symbol, "buy", 1, 5, client_order_id="a"),
        order("TYPO", "buy", 1, 5),
        7,
        {"op": "cancel", "symbol": symbol, "client_order_id": "a"},
        order(symbol, "buy", 1, 6),
    ]
    once = {"Idempotency-Key": "batch"}
    first, again = (ok(ann.post("/orders/batch", json={"orders": orders}, headers=once)) for _ in range(2))
    assert first == again and column(live(ann, symbol), "price") == ["6"]
    assert refusal(ann.post("/orders/batch", json={"orders": orders[:1]}, headers=once)) == (409, "sequence_conflict")
    with engine.socket(engine.tokens["ann"]) as ws:
        for results in (first["results"], ws.ask({"op": "batch", "orders": orders})["results"]):
            assert column(results, "code") == [None, "unknown_symbol", "invalid", None, None]
    for body in ({}, {"orders": []}, {"orders": [orders[0], {"op": "watch"}]}, {"orders": orders, "symbol": symbol}):
        assert refusal(ann.post("/orders/batch", json=body)) == (400, "invalid")
    too_many = {"orders": orders[-1:] * (limits.MAX_BATCH_ORDERS + 1)}
    assert refusal(ann.post("/orders/batch", json=too_many)) == (413, "too_large")
    assert ok(ann.post("/orders/cancel_all", json={"symbol": symbol}))["cancelled"] == 2


def test_a_batch_over_the_rate_limit_is_a_429(engine, symbol):
    with engine.http(key_store.add(engine.data, "slow", "trader", 1).token) as http:
        body = {"orders": [order(symbol, "buy", 1, 1)] * 400}
        wait_for(lambda: http.post("/orders/batch", json=body).status_code == 200)
        assert refusal(http.post("/orders/batch", json=body)) == (429, "rate_limited")


@pytest.mark.parametrize(
    ("path", "wrong", "right"),
    [
        ("/orders", "amount", "quantity"),
        ("/orders", "qty", "quantity"),
        ("/orders", "type", "order_type"),
        ("/orders/stop", "type", "stop_type"),
        ("/admin/deposit", "quantity", "amount"),
    ],
)
def test_another_venues_name_for_a_field_gets_a_hint(ops, path, wrong, right):
    assert ops.post(path, json={wrong: 1}).json()["message"].endswith(f"did you mean {right}?")


def test_market_data_and_nothing_else_is_open_with_no_token(engine, stranger, ann, symbol):
    for path in ("/orderbook/", "/bbo/", "/trades/", "/ticker/", "/symbols?symbol="):
        ok(stranger.get(path + symbol))
    ok(stranger.get(f"/candles/{symbol}?interval=1m"))
    for path in ("/orders", "/fills", "/balances", "/positions", "/status", "/stats", "/metrics", "/account"):
        assert refusal(stranger.get(path)) == (401, "unauthorized")
    assert refusal(stranger.post("/commands", json={"op": "stats"})) == (401, "unauthorized")
    assert refusal(stranger.get("/ticker", headers={"Authorization": "Bearer sb_wrong"})) == (401, "unauthorized")
    with pytest.raises(InvalidStatus):
        engine.socket("sb_wrong").__enter__()
    with engine.socket() as ws:
        for op in ("new", "watch", "status", "stats", "orders", "batch", "cancel_on_disconnect"):
            assert ws.ask({"op": op})["code"] == "unauthorized"
        assert ws.ask(subscribe("bbo", symbol, snapshot=True))["ok"]
        # The sockets of revoked keys are closed in one sweep, which must spare this one.
        leaver = key_store.add(engine.data, "leaver", "trader")
        with engine.socket(leaver.token) as revoked, pytest.raises(ConnectionClosed):
            key_store.revoke(engine.data, leaver.id)
            revoked.next("result")
        place(ann, symbol, "buy", 1, 5)
        ws.next("bbo", lambda bbo: bbo["best_bid"] == "5")
        times = [ok(stranger.get("/time")), ws.ask({"op": "ping"}), ws.ask({"op": "time"}), ok(stranger.get("/ping"))]
        assert times[0]["timestamp"] > 0 and column(times, "timestamp") == sorted(column(times, "timestamp"))


@pytest.mark.parametrize("channel", ["depth", "bbo"])
def test_a_snapshot_comes_first_and_the_events_go_on_from_it(engine, symbol, channel):
    with engine.socket(engine.tokens["ann"]) as maker, engine.socket() as ws:
        for each in (ws, maker):
            each.ask({"op": "unsubscribe"})
        maker.ask(new(symbol, "buy", 1, 1))
        for price in range(2, 201):
            maker.send(new(symbol, "buy", 1, price))
            if price == 40:
                ws.send(subscribe(channel, symbol, snapshot=True))
            if price > 10:
                maker.next("result")
        assert all(maker.next("result")["ok"] for _ in range(9))
        assert ws.next("result")["ok"]
        maker.ask(new(symbol, "buy", 1, 201))
        assert ws.passed[0]["snapshot"]
        seen = [ws.next(channel)]
        while "201" not in (seen[-1].get("best_bid"), *column(seen[-1].get("bids", ()), "price")):
            seen.append(ws.next(channel))
    assert column(seen, "seq") == sorted(set(column(seen, "seq")))
    if channel == "depth":
        assert all(later["prev_seq"] <= earlier["seq"] for earlier, later in itertools.pairwise(seen))
        assert {level["price"] for each in seen for level in each["bids"]} == set(map(str, range(1, 202)))
    else:
        assert column(seen, "best_bid") == list(map(str, range(int(seen[0]["best_bid"]), 202)))


def test_a_subscription_that_makes_no_sense_is_refused(engine):
    with engine.socket() as ws:
        for message, cause in (
            (subscribe("depth", snapshot=True), "symbol is required"),
            (subscribe("trades", "A", snapshot=True), "only for the channels depth and bbo"),
            (subscribe("candles", "A"), "interval is required"),
            (subscribe("candles", interval="1m"), "symbol is required"),
            (subscribe("candles", "A", interval="2m"), "interval must be one of"),
            (subscribe("ticker", interval="1m"), "only for the channel candles"),
        ):
            assert cause in ws.ask(message)["message"]


def test_the_candle_and_ticker_channels_agree_with_the_queries(engine, ann, bob, symbol):
    place(ann, symbol, "sell", 9, 10), place(bob, symbol, "buy", 1)
    with engine.socket() as ws, engine.socket() as late:
        for message in (subscribe("candles", symbol, interval="1s"), subscribe("ticker")):
            assert ws.ask(message)["ok"]
        pushed = [ws.next("candle")]
        for _ in range(3):
            place(bob, symbol, "buy", 2)
            pushed.append(ws.next("candle"))
        names = {"symbol": symbol, "interval": "1s"}
        queried = ok(ann.get(f"/candles/{symbol}?interval=1s"))["candles"]
        assert list({each["time"]: each for each in pushed}.values()) == [names | each for each in queried]
        place(bob, symbol, "buy", 1, 8)
        ticker = ws.next("ticker", lambda each: each["best_bid"] == "8")
        assert [ticker] == ok(ann.get(f"/ticker/{symbol}"))["tickers"]
        late.ask(subscribe("ticker", symbol))
        assert late.next("ticker") == ticker
        assert ws.ask({"op": "unsubscribe", "channel": "candles"})["subscriptions"] == 1


@pytest.mark.parametrize("ending", ["closes", "falls silent"])
def test_cancel_on_disconnect_takes_the_sockets_later_orders(engine, ann, symbol, ending):
    with engine.socket(engine.tokens["eve"]) as reader:
        assert reader.ask({"op": "cancel_on_disconnect"})["code"] == "forbidden"
    with engine.socket(engine.tokens["ann"]) as ws:
        ws.send(new(symbol, "buy", 1, 1))
        ws.send({"op": "cancel_on_disconnect"})
        ws.send(new(symbol, "buy", 1, 2))
        ws.send({"op": "batch", "orders": [order(symbol, "buy", 1, 3)]})
        assert all(ws.next("result")["ok"] for _ in range(4))
        assert column(live(ann, symbol), "price") == ["1", "2", "3"]
        if ending == "falls silent":
            ws.send({"op": "cancel_on_disconnect", "cancel_after_ms": 100})
            with pytest.raises(ConnectionClosed, match=r"1008.*silent"):
                while True:
                    ws.connection.recv(PATIENCE_SECONDS)
    wait_for(lambda: column(live(ann, symbol), "price") == ["1"])
    assert ok(ann.get(f"/orders/{symbol}:2"))["order"]["reason"] == "disconnected"


def test_a_watcher_is_told_when_it_may_have_missed_a_balance(engine, ops):
    with engine.socket(engine.tokens["eve"]) as ws:
        ws.ask({"op": "watch"})
        os.kill(engine.pids()["gateway"], signal.SIGKILL)
        ws.next("balances_missed")
        transfer = {"account": "eve", "asset": "EUR", "amount": 3, "transfer_id": "after"}
        wait_for(lambda: ops.post("/admin/deposit", json=transfer).status_code == 200)
        assert ws.next("balance")["total"] == "3"
