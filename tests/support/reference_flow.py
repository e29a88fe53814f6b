"""Random, well-formed commands that keep a few books busy and reach every rule."""

from decimal import Decimal

from reference_funds import ASSETS

DAY = 86_400 * 10**6
SYMBOLS = ("A", "B", "C")
ACCOUNTS = ("default", "ann", "bo")
STP_MODES = ("cancel_taker", "cancel_maker", "cancel_both", "decrement")
SETTINGS = {
    "tick_size": ("0.5", "0.25", "1", None),
    "lot_size": ("1", "0.5", "2", None),
    "min_quantity": ("2", None),
    "max_quantity": ("20", None),
    "maker_fee_rate": ("-0.0001", "0.002", None),
    "taker_fee_rate": ("0.00075", None),
    "reference_price": ("10", "10.3", None),
    "band_percent": ("15", "22.5", None, None),
    "breaker_percent": ("10", "17", None, None),
    "breaker_seconds": (1, 4),
    "max_position": ("25", "60.5", None, None),
}
SCHEDULE = {"time_zone": "UTC", "weekdays": ["thu", "fri", "mon"], "opening_auction": "00:00:01", "open": "00:00:05"}
SCHEDULE |= {"closing_auction": "00:00:35", "close": "00:00:39"}


class Flow:
    """`is_plain` keeps to limit, market, IOC and FOK orders, with cancels, changes and queries."""

    def __init__(self, rng, is_plain=False):
        self.rng = rng
        self.is_plain = is_plain
        self.now = 0
        self.centre = rng.choice((10, 10, 10, 0))
        # With a short history the book uses old orders' objects again, but cannot be asked about them.
        self.history = rng.choice((2, 10_000))
        self.sent = [("A", "default", "0")]

    def setup(self):
        commands = []
        for symbol, group in zip(SYMBOLS, ("G", "G", "C"), strict=True):
            first = {"group": group, "history": self.history, "min_price": "8.5" if self.centre else "-5"}
            commands.append(self.configure(symbol, 0 if self.is_plain else 4) | first)
        return commands

    def wait(self):
        self.now += self.rng.choice((0, 0, 1, 1, 3)) * 500_000
        return self.now

    def chance(self, percent):
        return self.rng.randrange(100) >= 100 - percent

    def price(self, side="buy"):
        return str(self.centre + Decimal(self.rng.randint(-4, 2) * (1 if side == "buy" else -1)) / 2)

    def quantity(self):
        return str(self.rng.choice((1, 2, 2, 3, 4, 4, 6, 7, 10, 24, "1.5")))

    def command(self):
        kinds = {self.new: 60, self.change: 22, self.query: 8}
        if not self.is_plain:
            kinds |= {self.configure: 3, self.phase: 4, self.cancel_all: 2, self.multi: 3}
        kind = self.rng.choice([kind for kind, weight in kinds.items() for _ in range(weight)])
        command = kind(self.rng.choice("AAAAAAABBC"))
        if command["op"] not in ("configure", "phase"):
            command.setdefault("account", self.rng.choice(ACCOUNTS))
        return command

    def new(self, symbol):
        rng = self.rng
        side, account = rng.choice(("buy", "sell")), rng.choice(ACCOUNTS)
        stops = () if self.is_plain else ("stop", "stop_limit", "trailing_stop", "trailing_stop", "market")
        order_type = rng.choice(("limit",) * 12 + ("market", "ioc", "fok", "fok", *stops))
        order = {"op": "new", "symbol": symbol, "side": side, "order_type": order_type, "account": account}
        order["quantity"] = self.quantity()
        if order_type in ("limit", "ioc", "fok", "stop_limit"):
            order["price"] = self.price(side if order_type == "limit" else rng.choice(("buy", "sell")))
        if self.chance(85):
            order["client_order_id"] = rng.choice(("", "n", 'é"')) + str(rng.randrange(12))
            self.sent.append((symbol, account, order["client_order_id"]))
        return order if self.is_plain else self.with_options(order)

    def with_options(self, order):
        rng, order_type = self.rng, order["order_type"]
        if order_type in ("stop", "stop_limit"):
            order["trigger_price"] = self.price("sell" if order["side"] == "buy" else "buy")
        if order_type == "trailing_stop":
            order["trail_amount"] = rng.choice(("0.5", "1", "1", "1.5", "3"))
        if order_type == "market" and self.chance(50):
            del order["quantity"]
            order["quote_quantity"] = rng.choice(("3", "20", "47.3", "150", "900"))
        if order_type == "limit":
            order |= rng.choice(({}, {}, {}, {"hidden": True}, {"display_quantity": rng.choice(("1", "2", "4"))}))
            order |= {"post_only": True} if self.chance(12) else {}
        if order_type not in ("market", "ioc", "fok") and self.chance(20):
            order["expire_at"] = self.now + rng.randrange(12) * 500_000
        return order | ({"stp": rng.choice(STP_MODES)} if self.chance(35) else {})

    def target(self):
        symbol, account, client_order_id = self.rng.choice(self.sent[-12:])
        if self.chance(15):
            return {"symbol": symbol, "account": account, "order_id": f"{symbol}:{self.rng.randint(1, len(self.sent))}"}
        return {"symbol": symbol, "account": account, "client_order_id": client_order_id}

    def change(self, _):
        op = self.rng.choice(("cancel", "reduce", "modify", "modify", "modify"))
        changes = {"cancel": {}, "reduce": {"quantity": self.quantity()}}.get(op)
        if changes is None:
            size = {self.rng.choice(("quantity", "total_quantity")): "0" if self.chance(5) else self.quantity()}
            price = {"price": self.price(self.rng.choice(("buy", "sell")))}
            trigger = {} if self.is_plain else {"trigger_price": self.price(self.rng.choice(("buy", "sell")))}
            changes = self.rng.choice((size, size, price, size | price, trigger or price))
        return {"op": op} | self.target() | changes

    def query(self, symbol):
        queries = [{"op": "orders"}, {"op": "book", "depth": 0}, {"op": "position"}]
        if self.history > 2:
            queries += [{"op": "trades", "limit": 5}, {"op": "order"} | self.target()]
        return {"symbol": symbol} | self.rng.choice(queries)

    def configure(self, symbol, count=1):
        names = [self.rng.choice(list(SETTINGS)) for _ in range(count)]
        return {"op": "configure", "symbol": symbol} | {name: self.rng.choice(SETTINGS[name]) for name in names}

    def regrid(self):
        """Commands that empty a book and change its steps, under whatever positions are open."""
        steps = {name: self.rng.choice(SETTINGS[name]) for name in ("tick_size", "lot_size")}
        cancels = [{"op": "cancel_all", "symbol": "A", "account": account} for account in ACCOUNTS]
        return [*cancels, {"op": "configure", "symbol": "A"} | steps]

    def phase(self, symbol):
        return {
            "op": "phase",
            "symbol": symbol,
            "phase": self.rng.choice(("open",) * 6 + ("auction",) * 2 + ("halted",)),
        }

    def cancel_all(self, symbol):
        return {"op": "cancel_all", "symbol": symbol} | self.rng.choice(({}, {"side": "buy"}, {"side": "sell"}))

    def multi(self, _):
        legs = []
        for symbol in self.rng.choice(("AB", "AB", "BA", "BA", "AC", "CBA")):
            side = self.rng.choice(("buy", "sell"))
            price = str(self.centre + (1 if side == "buy" else -1))
            legs.append({"symbol": symbol, "side": side, "quantity": self.rng.choice("124"), "price": price})
        return {"op": "multi", "legs": legs}


class CrowdedFlow(Flow):
    """Few prices and no limits, so that icebergs, hidden orders, own orders and stops keep meeting."""

    def setup(self):
        return [command | {"min_price": "-5"} for command in super().setup()]

    def configure(self, symbol, count=1):
        return {"op": "configure", "symbol": symbol, "taker_fee_rate": self.rng.choice(SETTINGS["taker_fee_rate"])}

    def regrid(self):
        return [self.configure("A")]

    def price(self, side="buy"):
        return str(self.centre + self.rng.choice((-1, -1, -1, 0, 0, 1)) * (1 if side == "buy" else -1))

    def phase(self, symbol):
        return {"op": "phase", "symbol": symbol, "phase": self.rng.choice(("open", "open", "open", "auction"))}

    def with_options(self, order):
        order = super().with_options(order)
        if order["order_type"] == "limit" and "hidden" not in order and self.chance(40):
            order["display_quantity"] = self.rng.choice("12")
        if order["order_type"] == "fok":
            order |= {
                "price": self.price("sell" if order["side"] == "buy" else "buy"),
                "stp": self.rng.choice(STP_MODES),
            }
        return order


class HaltingFlow(Flow):
    """Thin books around and below zero, with narrow zones and many stops, so that breakers keep holding the queue.

    It looks into the naive book set's `books` to aim changes at reached stops and part-filled orders, which are rare.
    """

    def __init__(self, rng, books):
        super().__init__(rng)
        self.books = books
        self.centre = rng.choice((0, 0, 1, -1, -10))
        self.settings = {
            "min_quantity": ("3", None, None),
            "maker_fee_rate": SETTINGS["maker_fee_rate"],
            "taker_fee_rate": SETTINGS["taker_fee_rate"],
            "reference_price": (*(str(self.centre + Decimal(step)) for step in ("0", "-1", "0.3", "1.5")), None),
            "band_percent": ("0", "300", None, None, None, None),
            "breaker_percent": ("0", "8", "60"),
            "breaker_seconds": (1, 2),
        }

    def setup(self):
        grid = {"min_price": "-20", "tick_size": "0.5", "lot_size": "0.5", "breaker_percent": "8", "breaker_seconds": 1}
        return [command | grid for command in super().setup()]

    def configure(self, symbol, count=1):
        names = self.rng.sample(list(self.settings), max(count, 2))
        return {"op": "configure", "symbol": symbol} | {name: self.rng.choice(self.settings[name]) for name in names}

    def regrid(self):
        *cancels, configure = super().regrid()
        return [*cancels, configure | {"tick_size": self.rng.choice(("0.5", "0.25"))}]

    def price(self, side="buy"):
        return str(self.centre + Decimal(self.rng.randint(-5, 1) * (1 if side == "buy" else -1)) / 2)

    def new(self, symbol):
        order = super().new(symbol)
        if order["order_type"] == "limit" and "client_order_id" in order and self.chance(30):
            kept = {name: order[name] for name in ("op", "symbol", "side", "account", "quantity", "client_order_id")}
            limit = {"order_type": "stop_limit", "price": self.price("sell" if order["side"] == "buy" else "buy")}
            order = self.with_options(kept | self.rng.choice(({"order_type": "stop"}, limit)))
        if "quote_quantity" in order:
            order["quote_quantity"] = self.rng.choice(("0.1", "1", "3", "20"))
        return order

    def target(self):
        book = self.books[self.rng.choice("AAAB")]
        rare = book.reached or [order for order in book.live if order.filled]
        if not rare or self.chance(25):
            return super().target()
        order = self.rng.choice(rare)
        return {"symbol": book.symbol, "account": order.account, "order_id": order.order_id}

    def change(self, symbol):
        if self.books[symbol].reached and self.chance(30):
            stop = self.rng.choice(self.books[symbol].reached)
            target = {"symbol": symbol, "account": stop.account, "order_id": stop.order_id}
            return {"op": "modify", "trigger_price": str(self.centre + 2 * stop.sign)} | target
        return super().change(symbol)


class LinkedFlow(Flow):
    """Pairs, brackets and reduce-only orders among all the rest, through trading days of under a minute each."""

    def __init__(self, rng, books):
        super().__init__(rng)
        self.books = books
        self.centre = 10

    def setup(self):
        first = {"tick_size": "0.5", "lot_size": "0.5", "min_price": None, "band_percent": None, "max_price": "12"}
        return [command | first | ({"schedule": SCHEDULE} if self.chance(50) else {}) for command in super().setup()]

    def wait(self):
        if self.now % DAY > 41_000_000:
            self.now += DAY - self.now % DAY + self.rng.choice((0, 0, 3 * DAY))
        return super().wait()

    def configure(self, symbol, count=1):
        command = super().configure(symbol, min(count, 2))
        return command | ({"schedule": self.rng.choice((None, SCHEDULE))} if self.chance(10) else {})

    def phase(self, symbol):
        return super().phase(symbol) | ({"phase": "closed"} if self.chance(8) else {})

    def new(self, symbol):
        order, rng = super().new(symbol), self.rng
        side, other = order["side"], "sell" if order["side"] == "buy" else "buy"
        plain = {
            name: order[name] for name in ("op", "symbol", "side", "account", "client_order_id", "stp") if name in order
        }
        plain["quantity"] = self.quantity()
        if self.chance(14):
            order = plain | {"op": "oco", "price": self.price(side), "trigger_price": self.price(other)}
            order |= rng.choice(({}, {}, {"stop_limit_price": self.price(other)}, {"expire_at": self.now + 3_000_000}))
            order |= {"stop_client_order_id": rng.choice(("", "s")) + str(rng.randrange(12))} if self.chance(50) else {}
        elif self.chance(6):
            order = plain | {"order_type": "take_profit", "trigger_price": self.price(side)}
            order |= {"order_type": "take_profit_limit", "price": self.price(other)} if self.chance(50) else {}
        elif self.chance(25 if self.books[symbol].phase == "auction" else 4):
            order = plain | {"time_in_force": rng.choice(("at_open", "at_close"))}
            order |= rng.choice(({"order_type": "market"}, {"price": self.price(rng.choice((side, other)))}))
        elif self.chance(10):
            order = plain | {"price": self.price(other), "min_fill_quantity": rng.choice("124")}
            order |= rng.choice(({}, {"order_type": "ioc"}, {"time_in_force": "ioc"}, {"stp": "decrement"}))
        elif self.chance(4):
            order = plain | {"price": self.price(other), "time_in_force": "fok"}
        if self.chance(25) and order.keys().isdisjoint(("expire_at", "time_in_force")):
            order |= {} if order.get("order_type") in ("ioc", "fok") else {"time_in_force": "day"}
        held = self.books[symbol].positions.get(order["account"], [0])[0]
        if "quote_quantity" not in order and self.chance(45 if (held > 0) == (side == "sell") else 2):
            order["reduce_only"] = True
        elif order["op"] == "new" and self.chance(18):
            prices = {"take_profit_price": self.price(other), "stop_loss_price": self.price(side)}
            order |= dict(rng.sample(sorted(prices.items()), rng.choice((1, 2, 2))))
        return order

    def target(self):
        book = self.books[self.rng.choice("AAAB")]
        rare = [order for order in book.live if order.partner or order.parent_order_id or order.time_in_force]
        if not rare or self.chance(50):
            return super().target()
        order = self.rng.choice(rare)
        return {"symbol": book.symbol, "account": order.account, "order_id": order.order_id}


class FundedFlow(LinkedFlow):
    """Three books that share three assets, and accounts that are often short. `is_timeless` leaves the clock out."""

    def __init__(self, rng, books, is_timeless=False):
        super().__init__(rng, books)
        self.is_timeless = is_timeless
        self.transfers = 0

    def setup(self):
        deposits = [self.transfer(account, asset, "deposit") for account in ACCOUNTS for asset in ("AAA", "BBB", "USD")]
        assets = (dict(zip(("base_asset", "quote_asset"), ASSETS[symbol], strict=True)) for symbol in SYMBOLS)
        return [self.timeless(command | each) for command, each in zip(super().setup(), assets, strict=True)] + deposits

    def transfer(self, account, asset, op):
        self.transfers += 1
        amount = self.rng.choice(("7.25", "30", "100.001")) if asset == "AAA" else self.rng.choice(("55.5", "400"))
        return {"op": op, "account": account, "asset": asset, "amount": amount, "transfer_id": f"t{self.transfers}"}

    def command(self):
        if self.chance(3):
            op = self.rng.choice(("deposit", "withdraw", "withdraw"))
            return self.transfer(self.rng.choice(ACCOUNTS), self.rng.choice(("AAA", "BBB", "USD")), op)
        return self.timeless(super().command())

    def timeless(self, command):
        if not self.is_timeless:
            return command
        timed = ("expire_at", "schedule", "breaker_percent")
        return {name: value for name, value in command.items() if name not in timed and value != "day"}
