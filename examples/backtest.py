"""Trades a simple strategy in a replayed day, and plots the outcome. docs/tutorials/backtest.md explains it."""

import argparse
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure

from shardbook import Refusal
from shardbook.client.types import Side
from shardbook.replay import Replay, ReplayError, Trader

SIZE = 100
MAX_POSITION = 500


class Sample(NamedTuple):
    time: datetime
    mid_price: Decimal
    position: Decimal
    profit: Decimal


def join_best_prices(trader: Trader, symbol: str) -> None:
    book = trader.book(symbol, depth=1)
    position = trader.position(symbol).position.quantity
    wanted: dict[Side, Decimal | None] = {
        "buy": book.best_bid if position + SIZE <= MAX_POSITION else None,
        "sell": book.best_ask if position - SIZE >= -MAX_POSITION else None,
    }
    resting = {order.side: order.price for order in trader.orders(symbol).orders}
    commands: list[dict[str, object]] = []
    for side, price in wanted.items():
        if price != resting.get(side):
            commands.append({"op": "cancel_all", "symbol": symbol, "side": side})
            if price is not None:
                commands.append({"op": "new", "symbol": symbol, "side": side, "quantity": SIZE, "price": price})
    if commands:
        trader.send(commands)


def trade(replay: Replay, trader: Trader, symbol: str) -> Iterator[Sample]:
    for now in replay.steps("10s"):
        mid_price = trader.book(symbol, depth=1).mid_price
        if mid_price is not None:
            position = trader.position(symbol).position
            profit = position.realized_pnl + (position.unrealized_pnl or 0) - position.fees
            yield Sample(datetime.fromtimestamp(now / 1e6, UTC), mid_price, position.quantity, profit)
        join_best_prices(trader, symbol)


def plot(samples: list[Sample], path: str) -> None:
    times, *columns = zip(*samples, strict=True)
    rcParams["date.converter"] = "concise"
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    for panel, label, column in zip(panels, ("mid price", "position", "profit"), columns, strict=True):
        panel.plot(times, [float(value) for value in column], linewidth=0.8)
        panel.set_ylabel(label)
    panels[-1].set_xlabel("time (UTC)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="any file that `shardbook replay` reads")
    parser.add_argument("symbol", type=str.upper, help="the symbol to trade")
    parser.add_argument("--delay", default="5ms", help="how long an order takes to reach the book (default: 5ms)")
    parser.add_argument("--plot", default="backtest.png", help="the picture to write (default: backtest.png)")
    arguments = parser.parse_args()

    try:
        with Replay(arguments.file, symbol=arguments.symbol) as replay:
            samples = list(trade(replay, replay.trader(delay=arguments.delay), arguments.symbol))
    except (ReplayError, Refusal) as error:
        parser.error(str(error))
    if not samples:
        parser.error(f"{arguments.symbol} never had both a bid and an ask in {arguments.file}")
    print(f"final position {samples[-1].position}, profit {samples[-1].profit:.2f}")
    plot(samples, arguments.plot)


if __name__ == "__main__":
    main()
