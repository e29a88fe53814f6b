"""The WebSocket, on an engine without keys."""

import os
import signal
import socket

import pytest
from endpoints import ANY_PORT, WebEngine, new, ok, order
from harness import wait_for
from websockets.exceptions import ConnectionClosed, InvalidStatus

from shardbook.client import Client
from shardbook.gateway.http import limits


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("websocket"), "--ws", ANY_PORT) as engine:
        yield engine


def subscribe(channel, symbol=None):
    return {"op": "subscribe", "channel": channel, "symbol": symbol}


@pytest.mark.parametrize(("endpoint", "path"), [("http", "/ws"), ("ws", ""), ("ws", "/ws")])
def test_with_no_subscription_it_pushes_trades_and_books(engine, endpoint, path):
    symbol = f"{endpoint}{path}".upper()
    with engine.socket(url=f"ws://{engine.endpoints[endpoint]}{path}") as ws, engine.http() as http:
        ok(http.post("/orders", json=order(symbol, "sell", 3, 10)))
        [trade] = ok(http.post("/orders", json=order(symbol, "buy", 1)))["trades"]
        assert ws.next("trade") == trade
        book = ws.next("orderbook", lambda book: book["asks"] == [{"price": "10", "quantity": "2", "total": "20"}])
        assert (book["symbol"], book["bids"]) == (symbol, [])
        assert book["timestamp"] >= trade["timestamp"]


def test_a_subscription_narrows_what_is_pushed(engine):
    engine.ask(new("NARROW", "sell", 5, 10))
    with engine.socket() as ws:
        for channel in ("trades", "orderbook", "bbo", "depth", "orders", "status"):
            assert ws.ask(subscribe(channel, "narrow"))["ok"]
        assert ws.next("orderbook", lambda book: book["symbol"] == "NARROW")["best_ask"] == "10"
        ws.passed.clear()
        for command in (new("NARROWER", "sell", 1, 1), new("NARROWER", "buy", 1), new("NARROW", "buy", 1)):
            ws.ask(command)
        assert ws.next("trade")["symbol"] == "NARROW"
        assert ws.next("bbo")["best_ask_quantity"] == ws.next("depth")["asks"][0]["quantity"] == "4"
        assert ws.next("order")["event"] == "changed"
        assert ws.ask({"op": "unsubscribe", "channel": "trades"})["subscriptions"] == 5
        ws.ask(new("NARROW", "buy", 1))
        ws.ask({"op": "phase", "symbol": "NARROW", "phase": "halted"})
        assert ws.next("status")["phase"] == "halted"
        assert ws.next("orderbook", lambda book: book["phase"] == "halted")["asks"][0]["quantity"] == "3"
        assert not [each for each in ws.passed if each["type"] == "trade" or each["data"]["symbol"] != "NARROW"]


@pytest.mark.parametrize("kind", ["trade", "report"])
def test_an_ok_means_that_the_next_commands_events_arrive(engine, kind):
    wire = engine.wire()
    with engine.socket() as ws:
        ws.ask({"op": "unsubscribe"})
        for number in range(200):
            name = f"{kind}{number}".upper()
            wire.ask(new(name, "sell", 3, 1))
            ws.send(subscribe("trades", name) if kind == "trade" else {"op": "watch", "account": name})
            # On the socket itself, a command can follow the ok with no delay at all.
            if number % 2:
                ws.send(new(name, "buy", 1, account=name))
            assert ws.next("result")["ok"]
            assert (ws.next("result") if number % 2 else wire.ask(new(name, "buy", 1, account=name)))["ok"]
            wire.ask(new(name, "buy", 2, account=name))
            first = ws.next(kind, lambda data, name=name: data["symbol"] == name)
            assert first.get("order", first)["quantity"] == "1"


def test_candles_and_tickers_come_without_the_history_store_too(engine):
    with engine.socket() as ws:
        ws.ask(subscribe("candles", "BARS") | {"interval": "1m"}), ws.ask(subscribe("ticker", "BARS"))
        engine.ask([new("BARS", "sell", 5, 10), new("BARS", "buy", 2)])
        assert ws.next("candle")["volume"] == "2"
        assert ws.next("ticker", lambda ticker: ticker["trades"])["best_ask"] == "10"


def test_a_subscription_is_not_answered_until_the_engine_has_it(engine):
    with engine.socket() as ws:
        pid = engine.pids()["gateway"]
        os.kill(pid, signal.SIGSTOP)
        try:
            ws.send(subscribe("status"))
            with pytest.raises(TimeoutError):
                ws.connection.recv(0.2)
        finally:
            os.kill(pid, signal.SIGCONT)
        assert ws.next("result")["ok"]
        with engine.socket():
            assert ws.next("status").keys() == {"event", "timestamp"}


def test_a_first_book_goes_to_its_subscriber_alone(engine):
    with engine.socket() as bystander, engine.socket(max_queue=None) as ws:
        for number in range(300):
            ws.send(subscribe("orderbook", f"PHANTOM{number}"))
            ws.send({"op": "unsubscribe"})
        ws.send(subscribe("orderbook", "PHANTOM"))
        assert ws.next("orderbook", lambda book: book["symbol"] == "PHANTOM")["bids"] == []
        engine.ask(new("REAL", "buy", 1, 1))
        bystander.next("orderbook", lambda book: book["symbol"] == "REAL")
        assert "PHANTOM" not in str(bystander.passed)


def test_large_results_wait_for_room(engine):
    for _ in range(10):
        engine.ask(new("LARGE", "sell", 1000, 1, display_quantity=1))
        engine.ask(new("LARGE", "buy", 1000, 1))
    with engine.socket(max_size=None) as ws:
        for _ in range(8):
            ws.send({"op": "trades", "symbol": "LARGE", "limit": 10_000})
        ws.send(new("LARGE", "buy", 1, 1))
        assert [len(ws.next("result")["trades"]) for _ in range(8)] == [10_000] * 8
        assert ws.next("result")["order"]["status"] == "open"


def test_results_come_in_order_with_their_ids_and_a_bad_message_fails_alone(engine):
    bad = [
        "{",
        b"\xff",
        "[]",
        {"op": "nonsense"},
        subscribe("nonsense"),
        subscribe("bbo", "|"),
        {"id": [], "op": "status"},
    ]
    count = 3 * limits.MAX_COMMANDS_UNDER_WAY
    with engine.socket(max_queue=None) as ws:
        ws.ask({"op": "unsubscribe"})
        for number in range(count):
            ws.send(new("IDS", "buy", 1, 1, id=number))
        for message in bad:
            ws.send(message)
        ws.send('{"op":"new","symbol":"IDS","side":"buy","quantity":1,"price":9007199254.74099301,"id":"last"}')
        results = [ws.next("result") for _ in range(count + len(bad) + 1)]
    assert [(each["id"], each["order"]["order_id"]) for each in results[:count]] == [
        (n, f"IDS:{n + 1}") for n in range(count)
    ]
    assert [each["code"] for each in results[count:-1]] == ["invalid"] * len(bad)
    assert (results[-1]["id"], results[-1]["order"]["price"]) == ("last", "9007199254.74099301")


def test_a_watch_reports_the_accounts_orders_and_resumes(engine):
    with engine.socket() as ws:
        assert ws.ask({"op": "watch", "account": "maker"})["ok"]
        ws.ask(new("WATCHED", "sell", "0.00000003", 10, account="maker"))
        engine.ask(new("WATCHED", "buy", "0.00000001", account="taker"))
        entered, fill = ws.next("report"), ws.next("report")
        assert (entered["account"], entered["order"]["status"]) == ("maker", "open")
        assert (fill["event"], fill["liquidity"], fill["trade"]["quantity"]) == ("fill", "maker", "0.00000001")
    engine.ask(new("WATCHED", "buy", 1, account="taker"))
    with engine.socket() as ws:
        assert ws.ask({"op": "watch", "account": "maker", "after_seq": {"WATCHED": fill["seq"]}})["too_old"] == []
        assert ws.next("report")["order"]["status"] == "filled"


def test_a_reader_that_stalls_is_cut_off_with_a_reason_and_delays_nobody(engine):
    host, port = engine.endpoints["http"].split(":")
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect((host, int(port)))
    symbol = "S" * 32
    pair = [new(symbol, "sell", 1, 1), new(symbol, "buy", 1)]
    with engine.socket(sock=narrow) as stalled, engine.socket() as keen, Client(engine.orders) as client:
        # A trade of this symbol is over 350 bytes, and the system holds a few megabytes of its own.
        rounds = 2 * limits.MAX_UNSENT_BYTES // 350 // 2000
        for done in range(rounds):
            client.send(pair * 2000)
            assert [keen.next("trade")["trade_seq"] - done * 2000 for _ in range(2000)] == list(range(1, 2001))
            keen.passed.clear()
        with pytest.raises(ConnectionClosed) as closed:
            while True:
                stalled.next("trade")
                stalled.passed.clear()
    assert closed.value.rcvd.code == 1008
    assert closed.value.rcvd.reason.startswith("too slow")


def test_subscriptions_and_messages_are_bounded(engine):
    with engine.socket(max_queue=None) as ws:
        for number in range(limits.MAX_SUBSCRIPTIONS + 1):
            ws.send(subscribe("bbo", f"S{number}"))
        codes = [ws.next("result").get("code") for _ in range(limits.MAX_SUBSCRIPTIONS + 1)]
        assert codes == [None] * limits.MAX_SUBSCRIPTIONS + ["too_large"]
        with pytest.raises(ConnectionClosed, match="1009"):
            ws.ask(" " * (limits.MAX_BODY_BYTES + 1))


def test_books_are_not_asked_for_while_nobody_listens(engine):
    def run_for_an_order():
        before = engine.commands_run()
        for _ in range(50):
            engine.ask(new("UNHEARD", "buy", 1, 1))
        return (engine.commands_run() - before) / 50

    with engine.socket():
        wait_for(lambda: run_for_an_order() > 1)
    wait_for(lambda: run_for_an_order() == 1)


@pytest.mark.parametrize(
    ("endpoint", "path"), [("http", "/orders"), ("http", "/bbo/A"), ("http", "/x"), ("ws", "/orders")]
)
def test_no_other_path_is_a_socket(engine, endpoint, path):
    with pytest.raises(InvalidStatus) as refused, engine.socket(url=f"ws://{engine.endpoints[endpoint]}{path}"):
        pass
    assert 400 <= refused.value.response.status_code < 500


@pytest.mark.parametrize("endpoint", ["http", "ws"])
def test_a_foreign_page_gets_no_socket(engine, endpoint):
    with (
        pytest.raises(InvalidStatus) as refused,
        engine.socket(url=f"ws://{engine.endpoints[endpoint]}/ws", origin="http://a.test"),
    ):
        pass
    assert refused.value.response.status_code == 403
