"""Calls for a type checker, never run. Each line that ends in `# wrong` must fail, and no other."""

from decimal import Decimal
from typing import Any, assert_type

from shardbook import AsyncEngine, Engine, OrderBook
from shardbook.client import AsyncClient, AsyncSubscriber, Client, LocalBook, Report, Result, Subscriber
from shardbook.client.types import BboUpdate, OrderOptions, OrderResult, OrderUpdate


def blocking(client: Client, engine: Engine) -> Result:
    order = client.limit("X", "buy", 1, "1.5", post_only=True, account="a", stp=None).order
    assert_type(order.order_id, str)
    assert_type(engine.market("X", order.side, order.quantity).trades[0].price, Decimal)
    assert_type(client.oco("X", "sell", 1, 2, 1, stop_limit_price=1).legs[1].order.status, str)
    assert_type(client.multi([{"symbol": "X", "side": "buy", "quantity": 1, "price": 1}]).legs[0], OrderResult)
    assert_type(client.cancel_all(side="buy").cancelled, int)
    assert_type(client.position("X", account="a").position.quantity, Decimal)
    assert_type(client.fills(limit=5).fills[0].fee, Decimal)
    assert_type(client.candles("X", "1m").candles[0].close, Decimal)
    assert_type(client.ticker().tickers[0].volume, Decimal)
    assert_type(client.deposit("a", "USD", 1, "t").balance.total, Decimal)
    assert_type(client.configure("X", tick_size="0.5").instrument, dict[str, Any])
    assert_type(client.symbols().symbols[0], dict[str, Any])
    options: OrderOptions = {"time_in_force": "ioc"}
    client.limit("X", "buy", 1, 1, **options)
    client.limit("X", "bye", 1, 1)  # wrong
    client.limit("X", "buy", 1, 1, postonly=True)  # wrong
    engine.limit("X", "buy", 1, 1, time_in_force="soon")  # wrong
    client.cancel("X:1", price=1)  # wrong
    client.candles("X", "2m")  # wrong
    client.configure("X", tick=1)  # wrong
    print(client.position().position.quantity)  # wrong
    print(client.position("X", all_accounts=True).position.quantity)  # wrong
    print(client.orders().order.order_id)  # wrong
    return client.modify(symbol="X", client_order_id=7, price=2)


async def awaited(client: AsyncClient, engine: AsyncEngine) -> None:
    assert_type((await client.limit("X", "buy", 1, 1)).order.order_id, str)
    assert_type((await engine.position("X")).position.quantity, Decimal)
    assert_type((await engine.book("X")).best_bid, Decimal | None)
    await client.limit("X", "buy", 1, 1, postonly=True)  # wrong
    await engine.market("X", "bye", 1)  # wrong
    print(client.limit("X", "buy", 1, 1).order)  # wrong


def one_book(book: OrderBook) -> None:
    assert_type(book.limit("buy", 1, 1, account="a", hidden=True).order.order_id, str)
    assert_type(book.cancel(client_order_id=1).order.filled_quantity, Decimal)
    assert_type(book.position().position.quantity, Decimal)
    book.limit("bye", 1, 1)  # wrong
    book.limit("buy", 1, 1, postonly=True)  # wrong
    book.cancel("X:1", acount="a")  # wrong
    book.modify("X:1", symbol="Y")  # wrong
    OrderBook("X", ticksize=1)  # wrong


def listeners(book: OrderBook, engine: Engine, later: AsyncEngine, reports: list[Report]) -> None:
    quotes: list[BboUpdate] = []
    book.subscribe("trades", lambda trade: trade.price)
    book.subscribe("trades", lambda trade: trade.prize)  # wrong
    engine.subscribe("bbo", quotes.append, symbol="X")
    later.subscribe("depth", lambda change: change["bids"][0]["price"])
    later.subscribe("depth", lambda change: change["bid"])  # wrong
    engine.subscribe("reports", reports.append, account="a")()
    engine.subscribe("trades", reports.append)  # wrong
    book.subscribe("trade", print)  # wrong
    later.subscribe("bbo", print, account="a")  # wrong


async def feeds(subscriber: Subscriber, later: AsyncSubscriber) -> None:
    for event in subscriber.events():
        if event.channel == "depth":
            assert_type(event.data, LocalBook)
        elif event.channel == "orders":
            assert_type(event.data, OrderUpdate)
        elif event.channel == "status" and event.data["event"] == "indicative":
            assert_type(event.data["indicative_volume"], str)
    async for event in later.events():
        if event.channel == "trades":
            print(event.data.best_bid)  # wrong
    Subscriber(channels=["trade"])  # wrong
