"""Two orders meet in a book that lives in this process. Run it with `python examples/first_trade.py`."""

from shardbook import OrderBook

book = OrderBook("ETH-USDT")
ask = book.limit("sell", "2", "3000", account="maker").order
for trade in book.market("buy", "0.5", account="taker").trades:
    print(f"traded {trade.quantity} at {trade.price}")
print(f"{book.order(ask.order_id, account='maker').order.remaining_quantity} left")
