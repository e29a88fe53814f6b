"""The history queries on a running engine, and the store's process."""

import asyncio
import json
import os
import shutil
import signal
import sqlite3
from decimal import Decimal

import httpx
import pytest
from harness import Engine, shardbook, wait_for
from histories import ACCOUNTS, ON, SYMBOLS, Watched, assert_whole, fills_in, listings, orders, pages

from shardbook.client import AsyncClient, Client, Refusal
from shardbook.protocol import codes
from shardbook.protocol.packed.frame import open_sections, pack_frame
from shardbook.protocol.packed.section import text_section
from shardbook.protocol.results.reader import ResultReader

SMALL = ("--shards", 2, "--injectors", 1)
SELL = {"op": "new", "symbol": "X", "side": "sell", "quantity": "1", "price": "10", "account": "maker"}
BUY = SELL | {"side": "buy", "account": "taker"}


def caught_up(engine):
    def standing():
        status = engine.ask({"op": "status"})
        history = status["history"]
        return history["position"] == status["journal"]["position"] and history["error"] is None and history

    return wait_for(standing, "the history store")


def position(engine):
    return engine.ask({"op": "status"})["journal"]["position"]


@pytest.fixture(scope="module", params=["store", "books"])
def venue(request, tmp_path_factory):
    has_store = request.param == "store"
    with Engine(tmp_path_factory.mktemp("venue"), *SMALL, settings=ON if has_store else "") as engine:
        engine.source, engine.traders = request.param, Watched(engine.wire())
        engine.traders.send(listings(history=5 if has_store else None))
        engine.traders.trade(600)
        if has_store:
            caught_up(engine)
        yield engine


def test_the_queries_agree_with_the_reports_and_write_nothing(venue):
    before = position(venue)
    assert_whole(venue.wire().ask, venue.traders.reports, limit=37)
    result = venue.ask({"op": "ticker", "account": "ann"})
    assert [each["symbol"] for each in result["tickers"] if each["symbol"] in SYMBOLS] == list(SYMBOLS)
    assert (result["source"], result["complete_since"], result["ignored"]) == (venue.source, 0, ["account"])
    assert result["complete_until"] > venue.traders.reports[-1]["timestamp"]
    assert position(venue) == before


def test_a_query_sees_the_orders_before_it_in_its_frame(venue):
    frame = [SELL | {"symbol": "ONE"}, BUY | {"symbol": "ONE"}, {"op": "fills", "symbol": "ONE", "account": "taker"}]
    _, bought, found = venue.ask(frame)
    assert [each["trade_id"] for each in found["fills"]] == [bought["trades"][0]["trade_id"]]


def test_a_query_among_a_connections_orders_is_not_journaled(venue):
    wire, before = venue.wire(), position(venue)
    for _ in range(20):
        wire.send([{"op": "fills"}])
        wire.send([SELL | {"symbol": "AMID"}])
    assert all(wire.receive()[0]["ok"] for _ in range(40))
    assert position(venue) == before + 20


def test_both_clients_give_typed_results_and_stay_out_of_the_journal(venue):
    async def amid_orders():
        async with AsyncClient(venue.orders) as client:
            order = client.limit("TWO", "buy", 1, 7, account="taker")
            calls = order, client.fills("TWO", account="taker"), client.limit("TWO", "buy", 1, 1), client.ticker("TWO")
            return await asyncio.gather(*calls), position(venue)

    with Client(venue.orders) as client:
        client.limit("TWO", "sell", 3, 7, account="maker")
        before = position(venue)
        (_, found, _, ticker), after = asyncio.run(amid_orders())
        assert after == before + 2
        (fill,) = found.fills
        assert (fill.price, fill.liquidity, fill.fee, found.cursor) == (Decimal(7), "taker", 0, None)
        assert (ticker.tickers[0].last_price, ticker.tickers[0].best_ask) == (7, 7)
        (order,) = client.order_history("TWO", account="taker").orders
        assert (order.status, order.ended_at) == ("filled", fill.timestamp)
        assert [each.volume for each in client.candles("TWO", "1d").candles] == [1]
        with pytest.raises(Refusal, match="interval must be one of 1s, 1m, 5m, 1h, 1d"):
            client.candles("TWO", "2m")


@pytest.mark.parametrize(("symbol", "count", "code"), [("", 1, None), ("AAA", 1, None), ("AAA", 2, "invalid")])
def test_a_packed_query_goes_alone_in_its_section(venue, symbol, count, code):
    query = json.dumps({"op": "fills", "symbol": "AAA", "account": "ann", "limit": 2}).encode()
    wire = venue.wire()
    wire.send(pack_frame([text_section(symbol, codes.COMMAND_SIZE, codes.JSON_COMMAND, [query] * count)], None, 1))
    reply = wire.socket.recv()
    result = json.loads(ResultReader(reply, open_sections(reply, codes.RESULT_SIZE).end).json_lines().split(b"\n")[0])
    assert result.get("code") == code
    assert code or result["fills"] == fills_in(venue.traders.reports, "ann", "AAA")[:2]


def test_send_takes_the_queries_as_words(venue):
    done = shardbook("send", "candles", "AAA", "1d", "limit=1", "--connect", venue.orders)
    assert json.loads(done.stdout)["candles"][0]["trades"] > 0


def test_the_store_outlives_crashes_deletion_and_damage(tmp_path):
    settings = f"{ON}[store]\nsnapshot_frames = 5\n"
    with Engine(tmp_path, *SMALL, "--http", "127.0.0.1:0", settings=settings) as engine:
        traders, database = Watched(engine.wire()), engine.data / "history/history.db"
        traders.send(listings(history=5))
        traders.trade(400)
        for seed, name in enumerate(("history", "scheduler"), 2):
            os.kill(engine.pids()[name], signal.SIGKILL)
            traders.trade(400, seed)
        caught_up(engine)
        assert_whole(engine.ask, traders.reports)

        shutil.rmtree(database.parent)
        traders.trade(100, 4)
        wait_for(database.exists, "a new file")
        caught_up(engine)
        assert_whole(engine.ask, traders.reports)
        metrics = httpx.get(f"http://{engine.endpoints['http']}/metrics").text
        assert "shardbook_history_lag_frames 0.0" in metrics
        assert 'shardbook_process_restarts_total{process="history"} 1.0' in metrics
        assert "history: " in shardbook("status", "--connect", engine.orders).stdout

        engine.kill()
        for path in database.parent.iterdir():
            path.write_bytes(b"not a database" * 1000)
        caught_up(engine.start())
        assert_whole(engine.ask, traders.reports)
        assert (database.parent / "previous.db").exists()


def test_a_stopped_store_holds_up_nobody_and_the_journal_waits_for_it(tmp_path):
    settings = f"hang_seconds = 600\n{ON}[store]\nsnapshot_frames = 3\nkeep_journal = false\n"
    with Engine(tmp_path, *SMALL, settings=settings) as engine:
        traders, asker = Watched(engine.wire()), engine.wire()
        traders.send(listings(history=5))
        caught_up(engine)
        os.kill(engine.pids()["history"], signal.SIGSTOP)
        asker.send([{"op": "ticker", "symbol": "AAA"}] * 1000)
        wait_for(lambda: position(engine))
        assert "too many history queries" in engine.ask({"op": "fills"})["message"]
        for seed in range(1, 5):
            traders.trade(200, seed)
            wait_for(lambda: engine.ask({"op": "status"})["journal"]["snapshot_position"] > position(engine) - 3)
        behind = engine.ask({"op": "status"})["history"]
        assert behind["lag"] == 16
        assert behind["lag_seconds"] > 0
        os.kill(engine.pids()["history"], signal.SIGKILL)
        assert len(asker.receive()) == 1000
        assert caught_up(engine)["complete_since"] == 0
        assert_whole(engine.ask, traders.reports)

        traders.trade(200, 5)
        wait_for(lambda: traders.trade(50, 6) or not (engine.data / f"journal/{1:020}.log").exists())
        engine.stop()
        shutil.rmtree(engine.data / "history")
        since = caught_up(engine.start())["complete_since"]
        assert since > traders.reports[0]["timestamp"]
        expected = [each for each in fills_in(traders.reports, "ann") if each["timestamp"] >= since]
        assert pages(engine.ask, "fills", account="ann", since=since) == expected


def test_a_session_frame_with_a_query_does_not_hold_up_recovery(tmp_path):
    frame = {"session": "s", "seq": 1, "commands": [SELL, BUY, {"op": "fills", "account": "taker"}]}
    with Engine(tmp_path, *SMALL, settings=f"hang_seconds = 600\n{ON}") as engine:
        caught_up(engine)
        first = engine.ask(frame)["results"]
        assert len(first[2]["fills"]) == 1
        assert engine.ask(frame)["results"] == first
        os.kill(engine.pids()["history"], signal.SIGSTOP)
        os.kill(engine.pids()["scheduler"], signal.SIGKILL)
        again = engine.ask(frame)["results"]
        assert (again[:2], again[2]["code"]) == (first[:2], "overloaded")


def test_a_store_that_cannot_run_says_why_and_the_engine_trades_on(tmp_path):
    (tmp_path / "data/history").mkdir(parents=True)
    with sqlite3.connect(tmp_path / "data/history/history.db") as later:
        later.execute("PRAGMA user_version = 99")
    with Engine(tmp_path, *SMALL, settings=ON) as engine:
        assert "has format 99" in wait_for(lambda: engine.ask({"op": "status"})["history"]["error"])
        assert all(each["ok"] for each in engine.ask([SELL, BUY]))
        assert engine.ask({"op": "fills"})["code"] == "out_of_service"


def test_a_trader_sees_only_their_own(tmp_path):
    keys = {name: tmp_path / f"{name}.key" for name in ("ann", "eve")}
    for name, path in keys.items():
        added = shardbook("keys", "add", name, "--data", tmp_path / "data", "--out", path)
        assert added.returncode == 0, added.stderr
    with (
        Engine(tmp_path, *SMALL, settings=ON) as engine,
        Client(engine.orders, key=keys["ann"]) as ann,
        Client(engine.orders, key=keys["eve"]) as eve,
    ):
        ann.send(each | {"account": ACCOUNTS[0]} for each in orders(50))
        page = wait_for(lambda: (found := ann.fills(limit=1)).fills and found)
        assert eve.fills().fills == eve.fills(cursor=page.cursor).fills == eve.order_history().orders == []
        for query in (eve.fills, eve.order_history):
            with pytest.raises(Refusal, match="cannot act for account"):
                query(account="ann")
        assert eve.candles(page.fills[0].symbol, "1d").candles
        assert eve.ticker().tickers


def test_funded_and_linked_orders_have_the_fields_that_they_have_elsewhere(venue):
    funded = {"op": "configure", "symbol": "F", "base_asset": "B", "quote_asset": "Q", "taker_fee_rate": "0.01"}
    deposits = [
        {"op": "deposit", "account": account, "asset": asset, "amount": "21", "transfer_id": f"{account}{asset}"}
        for account, asset in (("seller", "B"), ("buyer", "Q"))
    ]
    sell, buy = SELL | {"symbol": "F", "account": "seller"}, BUY | {"symbol": "F", "account": "buyer"}
    assert all(each["ok"] for each in venue.ask([funded, *deposits, sell, buy | {"price": "9", "quantity": "2"}]))
    # The order has to wait for the funds that the cancel frees, so this frame is journaled in steps.
    bracket = buy | {"take_profit_price": "12", "stop_loss_price": "8"}
    cancel = {"op": "cancel_all", "symbol": "F", "account": "buyer"}
    _, bought, found = venue.ask([cancel, bracket, {"op": "fills", "symbol": "F", "account": "buyer"}])
    assert [(each["order_id"], each["fee"]) for each in found["fills"]] == [(bought["order"]["order_id"], "0.1")]
    assert venue.ask({"op": "suspend", "account": "buyer"})["ok"]
    ended = venue.ask({"op": "order_history", "symbol": "F", "account": "buyer"})["orders"]
    assert [each.get("parent_order_id") for each in ended] == [None, None, *[bought["order"]["order_id"]] * 2]
    for order in ended:
        del order["ended_at"]
        assert order == venue.ask({"op": "order", "order_id": order["order_id"], "account": "buyer"})["order"]
