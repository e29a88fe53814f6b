"""Listeners, threads and tasks."""

import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from shardbook import AsyncEngine, Engine, ListenerError, OrderBook, Refusal


def order(symbol, side, quantity=1):
    return {"op": "new", "symbol": symbol, "side": side, "quantity": quantity, "price": 10}


def test_reports_tell_makers_of_their_fills():
    book = OrderBook()
    everyone, mine = [], []
    book.subscribe("reports", everyone.append)
    book.subscribe("reports", mine.append, account="maker")
    book.limit("sell", 5, 10, account="maker")
    trades = book.market("buy", 2, account="taker").trades
    assert [(report.account, report.event, report.liquidity) for report in everyone] == [
        ("maker", "accepted", None),
        ("taker", "accepted", None),
        ("maker", "fill", "maker"),
        ("taker", "fill", "taker"),
    ]
    assert mine == everyone[::2] and [mine[1].trade] == trades


def test_feeds_by_channel_and_symbol():
    engine = Engine()
    trades, quotes, depth = [], [], []
    stop = engine.subscribe("trades", trades.append)
    engine.subscribe("bbo", quotes.append, symbol="a")
    engine.subscribe("depth", depth.append, symbol="AB")
    engine.send(
        order(*each) for each in [("A", "sell", 3), ("AB", "sell", 2), ("A", "buy"), ("AB", "buy"), ("A", "buy")]
    )
    assert [trade.trade_id for trade in trades] == ["A-1", "AB-1", "A-2"]
    assert [quote["best_ask_quantity"] for quote in quotes] == ["3", "2", "1"]
    assert [event["asks"] for event in depth] == [[{"price": "10", "quantity": left}] for left in "21"]
    stop()
    stop()
    engine.execute(order("A", "buy"))
    assert (len(trades), len(quotes)) == (3, 4)


def test_a_listener_sees_the_book_after_matching_and_may_trade():
    book = OrderBook()
    seen = []

    def trade_again(trade):
        seen.append((trade.trade_seq, len(book)))
        if trade.trade_seq == 1:
            book.market("buy", 1)

    book.subscribe("trades", trade_again)
    for price in (10, 11, 12):
        book.limit("sell", 1, price)
    assert len(book.market("buy", 2).trades) == 2
    assert seen == [(1, 1), (2, 0), (3, 0)]


def test_a_long_chain_of_listeners_does_not_recurse():
    book = OrderBook()
    book.limit("sell", 3000, 1)
    book.subscribe("trades", lambda trade: book.market("buy", 1))
    book.market("buy", 1)
    assert book.trades(limit=1).trades[0].trade_seq == 3000


def test_a_listeners_error_loses_neither_the_result_nor_an_event():
    book = OrderBook()
    trades = []
    book.subscribe("trades", lambda trade: book.cancel("BOOK:99"))
    book.subscribe("trades", trades.append)
    book.limit("sell", 1, 10)
    book.limit("sell", 1, 11)
    with pytest.raises(ListenerError, match="unknown_order") as raised:
        book.market("buy", 2)
    assert [type(error) for error in raised.value.errors] == [Refusal, Refusal]
    assert raised.value.__cause__ is raised.value.errors[0]
    assert raised.value.results[0].trades == trades and len(trades) == 2
    assert book.limit("sell", 1, 10).ok


def test_a_subscription_that_could_never_work_is_refused():
    async def never_awaited(event): ...

    with pytest.raises(TypeError, match="plain function"):
        Engine().subscribe("trades", never_awaited)
    with pytest.raises(TypeError, match="account"):
        Engine().subscribe("trades", print, account="a")
    with pytest.raises(Refusal, match="channel must be one of"):
        Engine().subscribe("trade", print)


def test_threads_take_turns():
    book = OrderBook()
    trades = []
    book.subscribe("trades", trades.append)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda side: [book.limit(side, 1, 10) for _ in range(500)], ["buy", "sell"] * 2))
    finally:
        sys.setswitchinterval(interval)
    assert [trade.trade_seq for trade in trades] == list(range(1, 1001)) and len(book) == 0


def test_tasks_are_served_in_order_and_a_batch_is_whole():
    async def run():
        engine = AsyncEngine()
        first, batch, last = await asyncio.gather(
            engine.limit("X", "buy", 1, 1), engine.send([order("X", "buy")] * 3000), engine.limit("X", "buy", 1, 1)
        )
        return [result.order.order_id for result in (first, *batch, last)]

    assert asyncio.run(run()) == [f"X:{number}" for number in range(1, 3003)]


def test_a_cancelled_or_refused_call_changes_nothing():
    async def run():
        engine = AsyncEngine()
        call = asyncio.create_task(engine.limit("X", "buy", 1, 1))
        await asyncio.sleep(0)
        call.cancel()
        with pytest.raises(Refusal, match="quantity"):
            await engine.limit("X", "buy", 0, 1)
        await engine.clock(4)
        return call.cancelled(), (await engine.book("X")).bids, engine.now

    assert asyncio.run(run()) == (True, [], 4)


def test_the_clock_expires_each_order_at_its_own_time():
    engine = Engine()
    reports = []
    engine.limit("A", "buy", 1, 1, expire_at=20)
    engine.limit("B", "buy", 1, 1, expire_at=10)
    engine.subscribe("reports", reports.append)
    engine.clock(30)
    assert [(each.symbol, each.order.status, each.timestamp) for each in reports] == [
        ("B", "expired", 10),
        ("A", "expired", 20),
    ]


def test_phase_changes_and_both_legs_of_a_multi_are_heard():
    engine = Engine()
    phases, trades = [], []
    engine.subscribe("status", phases.append)
    engine.subscribe("trades", trades.append, symbol="B")
    for symbol in "AB":
        engine.configure(symbol, group="G")
        engine.execute(order(symbol, "sell"))
    legs = engine.multi({"symbol": symbol, "side": "buy", "quantity": 1, "price": 10} for symbol in "AB").legs
    engine.phase("A", "halted")
    assert trades == legs[1].trades != []
    assert (phases[-1]["symbol"], phases[-1]["phase"]) == ("A", "halted")
