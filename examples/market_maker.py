"""Keeps a bid and an ask in one book until it is stopped. docs/tutorials/market-maker.md explains it."""

import contextlib
import signal
from decimal import Decimal

from shardbook.client import Client

ENGINE = "tcp://127.0.0.1:5555"
SYMBOL = "BTC-USD"
FAIR_PRICE = 50_000
HALF_SPREAD = 10
SIZE = Decimal("0.1")
# Both quotes move down by this many dollars for each bitcoin that the maker has bought.
SKEW = 50


def quote(client: Client) -> None:
    position = client.position(SYMBOL).position.quantity
    centre = round(FAIR_PRICE - SKEW * position)
    bid, ask = centre - HALF_SPREAD, centre + HALF_SPREAD
    order = {"op": "new", "symbol": SYMBOL, "quantity": SIZE, "post_only": True}
    results = client.send(
        [
            {"op": "cancel_all", "symbol": SYMBOL},
            order | {"side": "buy", "price": bid},
            order | {"side": "sell", "price": ask},
        ]
    )
    print(f"position {position}, quoting {bid} / {ask}", flush=True)
    for result in results:
        if not result.ok:
            print(f"refused: {result.message}", flush=True)


def make_market() -> None:
    with Client(ENGINE, key="maker.key", cancel_after_ms=5000) as client:
        client.watch()
        quote(client)
        for report in client.reports():
            if report.trade is not None and report.symbol == SYMBOL:
                print(f"filled: {report.order.side} {report.trade.quantity} at {report.trade.price}", flush=True)
                quote(client)


if __name__ == "__main__":
    # `kill` then closes the client, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        make_market()
