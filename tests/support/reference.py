"""A naive book set to hold the real one against. It shares no code with it. reference_linked.py completes its book.

Orders sit in one list that is sorted whenever it is needed, money is Fractions, and a fill-or-kill is tried on a copy.
It takes well-formed commands, and gives results and events as on the wire, less messages and `seq` numbers.
"""

import copy
import dataclasses
import math
from collections import Counter
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction

STOPS = ("stop", "stop_limit", "trailing_stop")
TAKE_PROFITS = ("take_profit", "take_profit_limit")
RESTING = ("limit", "stop_limit", "take_profit_limit")
DECIMALS = ("price", "quantity", "trigger_price", "trail_amount", "display_quantity", "quote_quantity")
LINKED_DECIMALS = ("take_profit_price", "stop_loss_price", "min_fill_quantity")
STEP = Fraction(1, 10**8)
DEFAULTS = {"tick_size": STEP, "lot_size": STEP, "maker_fee_rate": 0, "taker_fee_rate": 0, "breaker_seconds": 300}
WIDE = Context(prec=500)


class Refused(Exception):
    pass


def need(condition, code):
    if not condition:
        raise Refused(code)


def text(value):
    if value is None:
        return None
    if value.denominator == 1:
        return str(value.numerator)
    return format(WIDE.normalize(WIDE.divide(Decimal(value.numerator), value.denominator)), "f")


def first_given(*values):
    return next((value for value in values if value is not None), None)


@dataclass(eq=False)
class Order:
    side: str
    account: str = "default"
    order_type: str = "limit"
    client_order_id: str | None = None
    price: Fraction | None = None
    quantity: Fraction = 0
    trigger_price: Fraction | None = None
    trail_amount: Fraction | None = None
    display_quantity: Fraction | None = None
    quote_quantity: Fraction | None = None
    expire_at: int | None = None
    post_only: bool = False
    hidden: bool = False
    stp: str = "none"
    owner: str | None = None
    order_id: str = ""
    status: str = "open"
    reason: str | None = None
    filled: Fraction = 0
    slice: Fraction = 0
    arrival: int = 0
    place: int = 0
    is_resting: bool = False
    is_short: bool = False
    created_at: int = 0
    turnover: Fraction = 0
    fees: Fraction = 0
    # For reference_linked.py.
    time_in_force: str | None = None
    reduce_only: bool = False
    take_profit_price: Fraction | None = None
    stop_loss_price: Fraction | None = None
    min_fill_quantity: Fraction | None = None
    linked_order_id: str | None = None
    parent_order_id: str | None = None
    partner: "Order | None" = None
    exit_id: str | None = None
    # For reference_funds.py.
    hold: Fraction = 0
    held_rate: Fraction = 0

    @property
    def is_stop(self):
        return self.order_type in STOPS + TAKE_PROFITS

    @property
    def direction(self):
        """In which a stop waits for the price to move."""
        return -self.sign if self.order_type in TAKE_PROFITS else self.sign

    @property
    def sign(self):
        return 1 if self.side == "buy" else -1

    @property
    def left(self):
        return self.quantity - self.filled

    @property
    def is_live(self):
        return self.status in ("waiting", "open", "partially_filled")


class Book:
    def __init__(self, symbol):
        self.symbol = symbol
        self.settings = dict(DEFAULTS)
        self.group = None
        self.now = self.counter = 0
        self.orders, self.live, self.reached, self.trades = [], [], [], []
        self.positions = {}
        self.phase, self.reopens_at = "open", None
        self.first = self.last = self.auction_price = self.tripped_at = None
        self.has_new_reference = False
        # How often each of the rarer situations has come up, so that a test can tell that its flow reaches them.
        self.met = Counter()
        self.quotes = (None, "0", None, "0")
        self.events = {"reports": [], "trades": [], "orders": [], "bbo": [], "status": []}

    # Views

    def queue(self, side):
        resting = [order for order in self.live if order.is_resting and order.side == side]
        return sorted(resting, key=lambda order: (-order.sign * order.price, order.hidden, order.place))

    def facing(self, order):
        return self.queue("sell" if order.side == "buy" else "buy")

    def levels(self, side):
        totals = {}
        for order in self.queue(side):
            if not order.hidden:
                totals[order.price] = totals.get(order.price, 0) + order.slice
        return [{"price": text(p), "quantity": text(q), "total": text(p * q)} for p, q in totals.items()]

    def show(self, order):
        shown = {name: getattr(order, name) for name in ("order_id", "client_order_id", "side", "order_type", "status")}
        shown |= {"symbol": self.symbol, "price": text(order.price), "quantity": text(order.quantity)}
        shown |= {"filled_quantity": text(order.filled), "remaining_quantity": text(order.left * order.is_live)}
        shown |= {name: text(getattr(order, name)) for name in DECIMALS[2:] if getattr(order, name) is not None}
        shown |= {
            name: value for name in ("reason", "expire_at", "post_only", "hidden") if (value := getattr(order, name))
        }
        average = text(round(order.turnover / order.filled, 18)) if order.filled else None
        shown |= {"created_at": order.created_at, "average_price": average, "fees": text(order.fees)}
        return shown | ({} if order.stp == "none" else {"stp": order.stp})

    def position(self, account):
        quantity, average, profit, fees = self.positions.get(account, (0, 0, 0, 0))
        return {
            "symbol": self.symbol,
            "account": account,
            "quantity": text(quantity),
            "average_price": text(round(round(average, 27), 18)) if quantity else None,
            "realized_pnl": text(round(round(profit, 27), 18)),
            "fees": text(fees),
            "unrealized_pnl": text(round(round((self.last - average) * quantity, 27), 18)) if quantity else "0",
        }

    # Events

    def emit(self, channel, **fields):
        self.events[channel].append({"symbol": self.symbol, "timestamp": self.now} | fields)

    def report(self, order, event, **more):
        self.emit("reports", event=event, account=order.account, order=self.show(order), **more)

    def display(self, order, event):
        if order.is_resting and not order.hidden:
            quantity = "0" if event == "removed" else text(order.slice)
            fields = {"order_id": order.order_id, "side": order.side, "price": text(order.price), "quantity": quantity}
            self.emit("orders", event=event, **fields)

    def look(self):
        bid, ask = ((self.levels(side) or [{"price": None, "quantity": "0"}])[0] for side in ("buy", "sell"))
        quotes = (bid["price"], bid["quantity"], ask["price"], ask["quantity"])
        if quotes != self.quotes:
            self.quotes = quotes
            names = ("best_bid", "best_bid_quantity", "best_ask", "best_ask_quantity")
            spread = mid = None
            if bid["price"] is not None and ask["price"] is not None:
                low, high = Fraction(bid["price"]), Fraction(ask["price"])
                spread, mid = high - low, (high + low) / 2
            self.emit("bbo", **dict(zip(names, quotes, strict=True)), spread=text(spread), mid_price=text(mid))

    # Matching

    def tick(self):
        self.counter += 1
        return self.counter

    def rest(self, order):
        order.is_resting, order.place = True, self.tick()
        order.slice = min(order.left, order.display_quantity or order.left)
        self.display(order, "added")

    def lift(self, order):
        self.display(order, "removed")
        order.is_resting = False
        if order in self.reached:
            self.reached.remove(order)

    def end(self, order, status, reason):
        self.lift(order)
        self.live.remove(order)
        order.status, order.reason = status, reason
        if reason:
            self.report(order, "ended")

    def reduce(self, order, quantity):
        order.quantity -= quantity
        if order.slice > order.left:
            order.slice = order.left
            self.display(order, "changed")
        self.report(order, "modified")

    def within(self, price, centre, zone):
        percent = self.settings.get(f"{zone}_percent")
        if centre is None or percent is None or abs(price - centre) <= abs(centre) * percent / 100:
            return True
        is_near = abs(price - centre) <= self.settings["tick_size"]
        self.met[f"{zone} of one tick"] += is_near
        return is_near

    def reachable(self, order):
        """A test of prices: the order's limit, or the far edge of the band as it stands."""
        if order.price is not None:
            return lambda price: order.sign * price <= order.sign * order.price
        centre = self.band_centre()
        return lambda price: self.within(price, centre, "band") or order.sign * price < order.sign * centre

    def band_centre(self):
        return first_given(self.settings.get("reference_price") if self.has_new_reference else None, self.reference())

    def reference(self):
        return first_given(self.last, self.settings.get("reference_price"))

    def arrive(self, order, event):
        order.arrival = self.tick()
        self.report(order, event)
        if order.status == "waiting":
            return
        reaches = self.reachable(order)
        while order.quantity and order.is_live and self.phase == "open":
            resting = next(iter(self.facing(order)), None)
            if resting is None or not reaches(resting.price):
                break
            if self.cut(resting):
                continue
            centre = first_given(self.auction_price, self.settings.get("reference_price"), self.first)
            if resting.account == order.account and order.stp != "none":
                self.prevent(resting, order)
            elif not self.tradable(resting, order):
                self.end(order, "cancelled", "insufficient_funds")
            elif self.within(resting.price, centre, "breaker"):
                self.trade(resting, order, resting.price, self.tradable(resting, order), order.side)
            else:
                self.tripped_at = resting.price
                self.met["breaker at or below zero"] += resting.price <= 0
                self.set_phase("auction", "breaker", self.now + int(self.settings["breaker_seconds"]) * 10**6)
        if event == "triggered" and self.phase != "open":
            self.met[f"{order.order_type} trips"] += 1
            self.met["filled stop trips"] += bool(order.filled)
            self.met["stop trips ahead of others"] += bool(self.reached)
            order.status = "waiting"
            self.reached.insert(0, order)
            self.report(order, "modified")
        elif order.is_live and order.order_type in RESTING:
            self.rest(order)
        elif order.is_live:
            self.end(order, "cancelled", "unfilled")

    def cut(self, order):
        return False

    def tradable(self, resting, incoming):
        return min(incoming.left, resting.slice)

    def rate(self, order, role):
        return self.settings[f"{role}_fee_rate"]

    def after_fill(self, order, quantity):
        pass

    def prevent(self, resting, incoming):
        smaller = min(resting.left, incoming.left)
        losers = {"cancel_taker": [incoming], "cancel_maker": [resting]}.get(incoming.stp, [resting, incoming])
        for order in losers:
            if incoming.stp == "decrement" and order.left > smaller:
                self.reduce(order, smaller)
            else:
                self.end(order, "cancelled", "self_trade")

    def trade(self, maker, taker, price, quantity, aggressor):
        number = len(self.trades) + 1
        roles = {"maker": maker, "taker": taker}
        fees = {role: self.rate(order, role) * abs(price) * quantity for role, order in roles.items()}
        self.met["fee below zero"] += price < 0 and any(fees.values())
        self.met["auction at or below zero"] += price <= 0 and aggressor is None
        trade = {"trade_id": f"{self.symbol}-{number}", "trade_seq": number, "symbol": self.symbol}
        trade |= {"price": text(price), "quantity": text(quantity), "aggressor_side": aggressor, "timestamp": self.now}
        trade |= {"maker_order_id": maker.order_id, "taker_order_id": taker.order_id}
        trade |= {f"{role}_fee": text(fee) for role, fee in fees.items()}
        self.trades.append(trade)
        self.events["trades"].append(trade)
        for role, order in roles.items():
            self.book_fill(order, price, quantity, fees[role])
            order.filled += quantity
            order.turnover += price * quantity
            order.fees += fees[role]
            order.slice -= quantity
            order.status = "partially_filled"
            if order.left == 0 and not order.is_short:
                self.end(order, "filled", None)
            elif order.is_resting and order.slice <= 0:
                self.lift(order)
                self.rest(order)
            else:
                self.display(order, "changed")
            self.report(order, "fill", liquidity=role, trade=trade)
            self.after_fill(order, quantity)
        self.first, self.last = first_given(self.first, price), price
        self.has_new_reference = False
        for stop in sorted(self.live, key=lambda order: order.arrival):
            if stop.is_stop and stop.status == "waiting" and stop not in self.reached:
                if stop.direction * price >= stop.direction * stop.trigger_price:
                    self.reached.append(stop)
                    self.met[f"{stop.order_type} reached at or below zero"] += price <= 0
                elif stop.trail_amount:
                    nearer = min if stop.side == "buy" else max
                    stop.trigger_price = nearer(stop.trigger_price, price + stop.sign * stop.trail_amount)

    def book_fill(self, order, price, quantity, fee):
        held, average, profit, fees = self.positions.get(order.account, (0, 0, 0, 0))
        closed = min(quantity, max(0, -order.sign * held))
        profit += closed * (average - price) * order.sign
        held += order.sign * closed
        if opened := quantity - closed:
            average = (abs(held) * average + opened * price) / (abs(held) + opened)
        self.positions[order.account] = (held + order.sign * opened, average, profit, fees + fee)

    def choose(self, buys, sells, prices):
        """An auction's price and volume, from each side's limits and quantities."""
        rows = []
        for price in prices:
            demand = sum(quantity for limit, quantity in buys if limit >= price)
            supply = sum(quantity for limit, quantity in sells if limit <= price)
            rows.append((-min(demand, supply), abs(demand - supply), demand - supply, price))
        if not rows or min(rows)[0] == 0:
            return None, 0
        best = [row for row in rows if row[:2] == min(rows)[:2]]
        prices = sorted(row[3] for row in best)
        if all(row[2] > 0 for row in best):
            prices.reverse()
        elif not all(row[2] < 0 for row in best) and self.reference() is not None:
            prices.sort(key=lambda price: abs(price - self.reference()))
        return prices[0], -best[0][0]

    # Checks

    def on_grid(self, value, step):
        need(value is None or value % self.settings[step] == 0, step)

    def check_total(self, order, added):
        is_enough = order.quantity >= self.settings.get("min_quantity", 0)
        self.met["total under the minimum by a reduction"] += added < 0 and not is_enough
        need(is_enough or not added, "quantity_limit")
        self.met["remainder under the minimum"] += order.left < self.settings.get("min_quantity", 0)

    def is_within_limits(self, price):
        return (
            self.settings.get("min_price", self.settings["tick_size"])
            <= price
            <= self.settings.get("max_price", math.inf)
        )

    def committed(self, order):
        return sum(other.left for other in self.live if (other.account, other.side) == (order.account, order.side))

    def check(self, order, added, is_reached=False):
        settings = self.settings
        need(order.price is None or self.is_within_limits(order.price), "price_limit")
        self.check_total(order, added)
        need(order.left <= settings.get("max_quantity", math.inf), "quantity_limit")
        need(order.left <= 1000 * (order.display_quantity or order.left), "quantity_limit")
        can_wait = order.status == "waiting" or (order.order_type in RESTING and not order.post_only)
        need(self.phase == "open" or (self.phase == "auction" and can_wait), "phase")
        need(order.price is None or self.within(order.price, self.band_centre(), "band"), "price_band")
        if order.is_stop and order.status == "waiting" and not is_reached:
            if order.trigger_price is None:
                need(self.last is not None, "no_last_trade")
                ticks = math.ceil(order.sign * self.last / settings["tick_size"])
                order.trigger_price = order.sign * (ticks * settings["tick_size"] + order.trail_amount)
            need(order.trail_amount or self.is_within_limits(order.trigger_price), "price_limit")
            need(self.last is None or order.direction * (self.last - order.trigger_price) < 0, "would_trigger")
        if order.post_only:
            need(not any(self.reachable(order)(other.price) for other in self.facing(order)), "would_cross")
        if "max_position" in settings and added > 0:
            held = self.positions.get(order.account, [0])[0]
            need(order.sign * held + self.committed(order) + added <= settings["max_position"], "position_limit")

    def size(self, order):
        need(self.phase == "open", "phase")
        lot, money, price = self.settings["lot_size"], order.quote_quantity, 0
        endless = dataclasses.replace(order, quantity=10**9, stp=order.stp if order.stp == "cancel_maker" else "none")
        trial = self.trial()
        trial.settings.pop("breaker_percent", None)
        for offer in trial.accept(endless)["trades"]:
            price, offered = abs(Fraction(offer["price"])), Fraction(offer["quantity"])
            self.met["amount at zero"] += price == 0
            bought = offered if price == 0 else min(offered, money // (price * lot) * lot)
            order.quantity += bought
            money -= bought * price
            if bought < offered:
                self.met[f"amount bounds a {order.side} below zero"] += Fraction(offer["price"]) < 0
                return
        order.is_short = money >= price * lot

    def trial(self):
        """A copy to try an order on."""
        trial = copy.copy(self)
        trial.live, trial.reached = copy.deepcopy((self.live, self.reached))
        trial.orders, trial.trades, trial.met = list(self.orders), [], Counter()
        trial.settings, trial.positions = dict(self.settings), dict(self.positions)
        trial.events = {channel: [] for channel in self.events}
        return trial

    def make(self, fields):
        decimals = DECIMALS + LINKED_DECIMALS
        order = Order(**{name: Fraction(value) if name in decimals else value for name, value in fields.items()})
        order.status = "waiting" if order.is_stop else "open"
        for name in DECIMALS[:5]:
            self.on_grid(getattr(order, name), "lot_size" if name.endswith("quantity") else "tick_size")
        need(order.expire_at is None or order.expire_at > self.now, "invalid")
        return order

    def check_new(self, order):
        if order.quote_quantity:
            self.size(order)
        if order.quantity:
            self.check(order, order.quantity)

    def prepare(self, order):
        self.check_new(order)
        taken = {other.client_order_id for other in self.live if other.account == order.account}
        need(order.client_order_id is None or order.client_order_id not in taken, "duplicate_order")
        if order.order_type == "fok":
            trial = self.trial()
            filled = trial.accept(copy.copy(order))["order"]["filled_quantity"]
            self.met["fok stopped by the breaker"] += trial.phase != "open"
            self.met["fok within a breaker of one tick"] += trial.met["breaker of one tick"]
            self.met["fok meets a cut"] += trial.met["cut in a sweep"]
            need(filled == text(order.quantity), "insufficient_liquidity")
        return order

    # Commands

    def admit(self, order):
        self.orders.append(order)
        self.live.append(order)
        order.order_id, order.created_at = f"{self.symbol}:{len(self.orders)}", self.now

    def accept(self, order):
        self.admit(order)
        traded = len(self.trades)
        self.arrive(order, "accepted")
        return {"ok": True, "order": self.show(order), "trades": self.trades[traded:]}

    def find(self, command):
        name = "order_id" if "order_id" in command else "client_order_id"
        for order in reversed(self.orders):
            if (getattr(order, name), order.account) == (command[name], command["account"]):
                return order
        raise Refused("unknown_order")

    def change(self, op, command):
        order = self.find(command)
        need(order.is_live, "unknown_order")
        given = {name: Fraction(command[name]) for name in (*DECIMALS, "total_quantity") if name in command}
        need("price" not in given or order.price is not None, "invalid")
        need(
            "trigger_price" not in given or (order.is_stop and order.status == "waiting" and not order.trail_amount),
            "invalid",
        )
        for name in ("trigger_price", "price", "quantity", "total_quantity"):
            self.on_grid(given.get(name), "lot_size" if name.endswith("quantity") else "tick_size")
        wanted = copy.copy(order)
        wanted.price = given.get("price", order.price)
        wanted.trigger_price = given.get("trigger_price", order.trigger_price)
        if op == "reduce":
            wanted.quantity -= given["quantity"]
        else:
            wanted.quantity = given.get("total_quantity", order.filled + given.get("quantity", order.left))
        if order.reduce_only:
            wanted.quantity = min(wanted.quantity, order.filled + self.reducible(order))
        traded = len(self.trades)
        if op == "cancel" or wanted.left <= 0:
            self.end(order, "cancelled", "requested")
        elif (wanted.price, wanted.trigger_price) == (order.price, order.trigger_price) and wanted.left <= order.left:
            self.check_total(wanted, wanted.left - order.left)
            self.reduce(order, order.left - wanted.left)
        else:
            is_reached = order in self.reached and wanted.trigger_price == order.trigger_price
            self.check_change(order, wanted, is_reached)
            if order in self.reached:
                self.met["reached stop modified" if is_reached else "reached stop given a new trigger"] += 1
            self.arrive_anew(order, wanted)
        return {"ok": True, "order": self.show(order), "trades": self.trades[traded:]}

    def check_change(self, order, wanted, is_reached):
        self.check(wanted, wanted.left - order.left, is_reached)

    def arrive_anew(self, order, wanted):
        is_reached = order in self.reached and wanted.trigger_price == order.trigger_price
        self.lift(order)
        order.price, order.trigger_price, order.quantity = wanted.price, wanted.trigger_price, wanted.quantity
        self.after_change(order)
        self.arrive(order, "modified")
        self.reached += [order] * is_reached

    def cancel_many(self, orders, reason):
        for order in orders:
            if reason != "requested":
                self.unpair(order)
            if order.is_live:
                self.end(order, "cancelled", reason)
        return {"ok": True, "cancelled": len(orders)}

    def configure(self, command):
        given = {name: value for name, value in command.items() if name not in ("account", "group", "history")}
        merged = self.settings | given
        settings = DEFAULTS | {name: Fraction(value) for name, value in merged.items() if value is not None}
        same_grid = all(settings[step] == self.settings[step] for step in ("tick_size", "lot_size"))
        need(same_grid or not self.live, "book_not_empty")
        if settings.get("reference_price") not in (None, self.settings.get("reference_price")):
            self.met["new reference after an auction"] += self.auction_price is not None
            self.auction_price, self.has_new_reference = None, True
        self.settings, self.group = settings, self.group or command.get("group", self.symbol)
        return {"ok": True}

    def run(self, op, command, owner):
        mine = [order for order in self.live if order.account == command["account"]]
        match op:
            case "new":
                return self.accept(self.prepare(self.make(command | {"owner": owner})))
            case "cancel" | "reduce" | "modify":
                return self.change(op, command)
            case "cancel_all":
                return self.cancel_many([o for o in mine if command.get("side", o.side) == o.side], "requested")
            case "cancel_owned":
                return self.cancel_many([o for o in self.live if o.owner == command["owner"]], "disconnected")
            case "configure":
                return self.configure(command)
            case "phase":
                traded = len(self.trades)
                self.set_phase(command["phase"], "requested", None)
                return {"ok": True, "phase": self.phase, "trades": self.trades[traded:]}
            case "order":
                return {"ok": True, "order": self.show(self.find(command))}
            case "orders":
                return {"ok": True, "orders": [self.show(order) for order in mine]}
            case "trades":
                return {"ok": True, "trades": self.trades[-command["limit"] :]}
            case "position":
                return {"ok": True, "position": self.position(command["account"])}
        price, volume = (
            self.clearing("at_close" if self.is_closing else "at_open") if self.phase == "auction" else (None, 0)
        )
        outlook = {"indicative_price": text(price), "indicative_volume": text(volume), "reopens_at": self.reopens_at}
        depth = {"ok": True, "bids": self.levels("buy"), "asks": self.levels("sell"), "phase": self.phase}
        return depth | (outlook if self.phase == "auction" else {})


class BookSet:
    def __init__(self, symbols, make_book):
        self.books = {symbol: make_book(symbol) for symbol in symbols}

    def advance(self, now):
        for book in self.books.values():
            book.advance(now)

    def run(self, command, owner=None):
        command = {"account": "default"} | command
        op = command.pop("op")
        books = [self.books[each["symbol"]] for each in command.get("legs", [command])]
        try:
            result = self.multi(command) if op == "multi" else self.books[command.pop("symbol")].run(op, command, owner)
        except Refused as refusal:
            result = {"ok": False, "code": refusal.args[0]}
        for book in books:
            book.follow_up()
            book.look()
        return result

    def multi(self, command):
        legs = [leg | {"order_type": "fok", "account": command["account"]} for leg in command["legs"]]
        books = [self.books[leg.pop("symbol")] for leg in legs]
        need(len({book.group for book in books}) == 1, "invalid")
        orders = [book.prepare(book.make(leg)) for book, leg in zip(books, legs, strict=True)]
        return {"ok": True, "legs": [book.accept(order) for book, order in zip(books, orders, strict=True)]}
