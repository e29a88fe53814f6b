"""What the history queries should give, worked out from order reports alone."""

import random
from collections import defaultdict
from decimal import Decimal

ON = "[history]\nenabled = true\n"
SYMBOLS = ("AAA", "B_B", "C/C")
ACCOUNTS = ("ann", 'b"ob', "çy")
WIDTHS = {"1s": 10**6, "1m": 60 * 10**6, "5m": 300 * 10**6, "1h": 3600 * 10**6, "1d": 86400 * 10**6}


def listings(**settings):
    fees = {"maker_fee_rate": "-0.0001", "taker_fee_rate": "0.0007"}
    return [{"op": "configure", "symbol": each, "tick_size": "0.5", **fees, **settings} for each in SYMBOLS]


def orders(count, seed=1):
    chance = random.Random(seed)
    for number in range(count):
        order = {"symbol": chance.choice(SYMBOLS), "account": chance.choice(ACCOUNTS)}
        side, price = chance.choice(("buy", "sell")), str(chance.randint(190, 210) / 2)
        if chance.random() < 0.05:
            yield order | {"op": "cancel_all", "side": side}
            continue
        ids = [{}, {"client_order_id": seed * 10**6 + number}, {"client_order_id": f'"maker_fee":\\{seed}-{number}'}]
        kinds = [{"price": price}] * 4 + [{"order_type": "market"}, {"price": price, "display_quantity": "0.5"}]
        kinds += [{"order_type": "stop", "trigger_price": price}, {"price": price, "stp": "cancel_maker"}]
        quantity = str(chance.randint(4, 20) / 4)
        yield order | {"op": "new", "side": side, "quantity": quantity} | chance.choice(kinds) | chance.choice(ids)


def _in_order(reports, account, symbol):
    own = [each for each in reports if each["account"] == account and symbol in (None, each["symbol"])]
    return sorted(own, key=lambda each: (each["timestamp"], each["symbol"], each["seq"]))


def fills_in(reports, account, symbol=None):
    return [
        each["trade"]
        | {name: each["order"][name] for name in ("order_id", "client_order_id", "side")}
        | {"liquidity": each["liquidity"], "fee": each["trade"][f"{each['liquidity']}_fee"]}
        for each in _in_order(reports, account, symbol)
        if each["event"] == "fill"
    ]


def ended_in(reports, account, symbol=None):
    return [
        each["order"] | {"ended_at": each["timestamp"]}
        for each in _in_order(reports, account, symbol)
        if each["order"]["status"] in ("filled", "cancelled", "expired")
    ]


def trades_in(reports, symbol):
    trades = [each["trade"] for each in reports if each["symbol"] == symbol and each.get("liquidity") == "taker"]
    return sorted(trades, key=lambda each: each["trade_seq"])


def figures(trades):
    prices = [each["price"] for each in trades]
    volume = format(sum(Decimal(each["quantity"]) for each in trades).normalize(), "f")
    extremes = {"high": max(prices, key=Decimal), "low": min(prices, key=Decimal)}
    return {"open": prices[0], **extremes, "close": prices[-1], "volume": volume, "trades": len(trades)}


def candles_in(reports, symbol, interval):
    by_time = defaultdict(list)
    for trade in trades_in(reports, symbol):
        by_time[trade["timestamp"] // WIDTHS[interval] * WIDTHS[interval]].append(trade)
    return [{"time": time, **figures(trades)} for time, trades in sorted(by_time.items())]


def pages(ask, op, **fields):
    rows, cursor = [], None
    while True:
        result = ask({"op": op, "cursor": cursor, **fields})
        assert result["ok"], result
        page = result["fills" if op == "fills" else "orders"]
        assert page or cursor is None, "a cursor led to an empty page"
        rows += page
        if (cursor := result["cursor"]) is None:
            return rows
        assert len(page) == fields.get("limit", 100)


def assert_whole(ask, reports, limit=100):
    """Every query agrees with these reports."""
    assert any(each["event"] == "fill" for each in reports)
    for account in ACCOUNTS:
        for symbol in (None, SYMBOLS[1]):
            asked = {"account": account, "symbol": symbol, "limit": limit}
            assert pages(ask, "fills", **asked) == fills_in(reports, account, symbol)
            assert pages(ask, "order_history", **asked) == ended_in(reports, account, symbol)
    for symbol in SYMBOLS:
        for interval in WIDTHS:
            found = ask({"op": "candles", "symbol": symbol, "interval": interval, "limit": 10_000})
            assert found["candles"] == candles_in(reports, symbol, interval)


class Watched:
    """Trades on a running engine, and keeps the reports that it is sent."""

    def __init__(self, wire):
        self.reports = []
        self.watch(wire)

    def watch(self, wire):
        self._wire = wire
        for account in ACCOUNTS:
            self.send({"op": "watch", "account": account})

    def send(self, frame):
        self._wire.send(frame)
        while isinstance(reply := self._wire.receive(), dict) and "reports" in reply:
            self.reports += reply["reports"]
        return reply

    def trade(self, count, seed=1, frame_size=50):
        commands = list(orders(count, seed))
        for start in range(0, count, frame_size):
            self.send(commands[start : start + frame_size])
        # The last frame's reports may follow its reply.
        self.send({"op": "symbols"})
