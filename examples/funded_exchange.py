"""Pays money into two accounts, and lets them trade. docs/tutorials/exchange.md starts the engine for it."""

from shardbook.client import Client, Refusal

ENGINE = "tcp://127.0.0.1:5555"


def fund(operator: Client) -> None:
    operator.deposit("buyer", "USD", "10000", transfer_id="bank-1")
    operator.deposit("seller", "BTC", "1", transfer_id="chain-1")


def bid(buyer: Client) -> None:
    for attempt in ("first", "second"):
        try:
            order = buyer.limit("BTC-USD", "buy", "0.15", "50000").order
            print(f"the {attempt} bid is {order.status}, with the id {order.order_id}")
        except Refusal as refusal:
            print(f"the {attempt} bid is refused: {refusal.code}")


def sell(seller: Client) -> None:
    for trade in seller.market("BTC-USD", "sell", "0.1").trades:
        print(f"sold {trade.quantity} at {trade.price} for a fee of {trade.taker_fee}")


def show_balances(operator: Client) -> None:
    for account in ("buyer", "seller", "fees"):
        for balance in operator.balances(account).balances:
            print(f"{account} has {balance.total} {balance.asset}, of which {balance.held} is held")


def main() -> None:
    with (
        Client(ENGINE, key="operator.key") as operator,
        Client(ENGINE, key="buyer.key") as buyer,
        Client(ENGINE, key="seller.key") as seller,
    ):
        fund(operator)
        bid(buyer)
        sell(seller)
        show_balances(operator)


if __name__ == "__main__":
    main()
