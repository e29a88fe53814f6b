"""Simulated traders for the demo: makers quote around a price that wanders, and takers trade with them."""

import random
from collections import deque
from decimal import Decimal

Command = dict[str, object]

_QUOTES_PER_SIDE = 40
_MAKERS = ("maker-1", "maker-2", "maker-3")
_TAKERS = ("taker-1", "taker-2")
# What each account is given for each market: lots to sell, and money. A trader's would last for weeks even if it took
# the same side of every trade. The visitor's commands name no account, and so are those of `default`.
_FUNDS = dict.fromkeys((*_MAKERS, *_TAKERS), (10**9, 10**12)) | {"default": (1000, 10**6)}


class DemoMarket:
    def __init__(self, symbol: str, price: str, tick_size: str, lot_size: str, chance: random.Random) -> None:
        self.symbol = symbol
        self._base, _, quote = symbol.partition("-")
        self._quote_asset = quote or "USD"
        self._tick, self._lot = Decimal(tick_size), Decimal(lot_size)
        self._start = self._fair = float(Decimal(price) / self._tick)
        self._chance = chance
        # The cancel of each quote that may still be resting, oldest first.
        self._cancels: deque[Command] = deque()
        self._count = 0

    def opening(self) -> list[Command]:
        settings: Command = {"op": "configure", "symbol": self.symbol, "tick_size": self._tick, "lot_size": self._lot}
        settings |= {"base_asset": self._base, "quote_asset": self._quote_asset}
        deposits: list[Command] = [
            {"op": "deposit", "account": account, "asset": asset, "amount": amount}
            | {"transfer_id": f"{self.symbol} {account} {asset}"}
            for account, (lots, money) in _FUNDS.items()
            for asset, amount in ((self._base, lots * self._lot), (self._quote_asset, money))
        ]
        return [settings, *deposits, *(self._quote(side) for side in ("buy", "sell") * _QUOTES_PER_SIDE)]

    def moment(self) -> list[Command]:
        """What the traders do next. Some cancels come too late, as they do in a real market."""
        self._fair += self._chance.gauss(0, 0.4) + (self._start - self._fair) / 2000
        commands = [self._cancels.popleft(), self._cancels.popleft(), self._quote("buy"), self._quote("sell")]
        if self._chance.random() < 0.25:
            commands.append(self._order(self._chance.choice(("buy", "sell")), _TAKERS) | {"order_type": "market"})
        return commands

    def _quote(self, side: str) -> Command:
        away = 1 + self._chance.triangular(0, 16, 2)
        ticks = round(self._fair - away if side == "buy" else self._fair + away)
        self._count += 1
        order = self._order(side, _MAKERS) | {"price": ticks * self._tick, "client_order_id": self._count}
        self._cancels.append(
            {"op": "cancel"} | {name: order[name] for name in ("symbol", "account", "client_order_id")}
        )
        return order

    def _order(self, side: str, accounts: tuple[str, ...]) -> Command:
        quantity, account = self._chance.randint(1, 60) * self._lot, self._chance.choice(accounts)
        return {"op": "new", "symbol": self.symbol, "side": side, "quantity": quantity, "account": account}


def demo_markets() -> list[DemoMarket]:
    chance = random.Random()
    return [
        DemoMarket("BTC-USDT", "50000", "0.5", "0.01", chance),
        DemoMarket("ETH-USDT", "3000", "0.05", "0.1", chance),
        DemoMarket("AAPL", "190", "0.01", "10", chance),
    ]
