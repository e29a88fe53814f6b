"""A naive ledger beside the naive book: one thread, Fractions, and holds that are summed whenever they are needed."""

from collections import defaultdict
from fractions import Fraction

from reference import BookSet, need, text
from reference_linked import AUCTIONS, LinkedBook

ASSETS = {"A": ("AAA", "USD"), "B": ("BBB", "USD"), "C": ("AAA", "BBB")}
SLIPPAGE = Fraction(105, 100)


class Ledger(BookSet):
    def __init__(self):
        super().__init__(ASSETS, lambda symbol: FundedBook(symbol, self))
        self.totals = defaultdict(Fraction)

    def held(self, account, asset):
        orders = ((book, order) for book in self.books.values() for order in book.live if order.account == account)
        return sum(order.hold for book, order in orders if book.asset_of(order) == asset)

    def available(self, account, asset):
        return self.totals[account, asset] - self.held(account, asset)

    def balances(self, account):
        return {
            asset: (text(total), text(Fraction(self.held(account, asset))))
            for (owner, asset), total in list(self.totals.items())
            if owner == account and total
        }

    def transfer(self, command):
        key, amount = (command["account"], command["asset"]), Fraction(command["amount"])
        if command["op"] == "withdraw" and amount > self.available(*key):
            return False
        self.totals[key] += amount if command["op"] == "deposit" else -amount
        return True

    def multi(self, command):
        needs = defaultdict(Fraction)
        for leg in command["legs"]:
            book = self.books[leg["symbol"]]
            base, quote = ASSETS[leg["symbol"]]
            is_buy, quantity = leg["side"] == "buy", Fraction(leg["quantity"])
            needs[quote if is_buy else base] += quantity * (
                Fraction(leg["price"]) * (1 + book.held_rate()) if is_buy else 1
            )
        is_covered = all(amount <= self.available(command["account"], asset) for asset, amount in needs.items())
        need(is_covered, "insufficient_funds")
        return super().multi(command)


class FundedBook(LinkedBook):
    def __init__(self, symbol, ledger):
        super().__init__(symbol)
        self.ledger = ledger

    def trial(self):
        trial = super().trial()
        trial.ledger = None
        return trial

    def asset_of(self, order):
        return ASSETS[self.symbol][order.side == "buy"]

    def held_rate(self):
        return max(self.settings["maker_fee_rate"], self.settings["taker_fee_rate"], 0)

    def own_need(self, order):
        if order.side == "sell":
            return order.left
        if order.price is not None or order.is_stop:
            price = order.trigger_price * SLIPPAGE if order.price is None else order.price
            return order.left * price * (1 + self.held_rate())
        if order.quote_quantity:
            return order.quote_quantity * (1 + self.held_rate())
        return max(self.ledger.available(order.account, self.asset_of(order)), 0)

    def hold(self, order):
        if self.ledger is not None:
            legs = [order] if order.partner is None else sorted((order, order.partner), key=lambda leg: leg.is_stop)
            legs[0].hold, legs[0].held_rate = max(map(self.own_need, legs)), self.held_rate()

    def cover(self, order, amount):
        need(amount <= max(self.ledger.available(order.account, self.asset_of(order)), 0), "insufficient_funds")

    def check_new(self, order):
        is_bracket = order.take_profit_price is not None or order.stop_loss_price is not None
        need(order.side == "buy" or not is_bracket, "invalid")
        need((order.side, order.order_type) != ("buy", "market") or order.time_in_force not in AUCTIONS, "invalid")
        super().check_new(order)

    def prepare(self, order):
        super().prepare(order)
        self.cover(order, self.own_need(order))
        return order

    def admit(self, order):
        super().admit(order)
        self.hold(order)

    def check_change(self, order, wanted, is_reached):
        super().check_change(order, wanted, is_reached)
        needs, held = [self.own_need(wanted)], order.hold
        if order.partner:
            needs.append(self.own_need(order.partner) / order.left * wanted.left)
            held += order.partner.hold
        self.met["modify needs more"] += max(needs) > held
        self.cover(order, max(needs) - held)

    def after_change(self, order):
        super().after_change(order)
        self.hold(order)

    def take_over(self, stop, limit):
        stop.hold, stop.held_rate = limit.hold, limit.held_rate
        super().take_over(stop, limit)

    def reduce(self, order, quantity):
        if (order.side, order.order_type) != ("buy", "market"):
            order.hold -= order.hold * quantity / order.left
        super().reduce(order, quantity)

    def rate(self, order, role):
        rate = super().rate(order, role)
        self.met["rate capped"] += self.ledger is not None and rate > order.held_rate
        return min(rate, order.held_rate)

    def tradable(self, resting, incoming):
        quantity, lot = super().tradable(resting, incoming), self.settings["lot_size"]
        if self.ledger is None or incoming.side == "sell" or incoming.price is not None:
            return quantity
        return min(quantity, incoming.hold // (resting.price * lot * (1 + self.rate(incoming, "taker"))) * lot)

    def book_fill(self, order, price, quantity, fee):
        super().book_fill(order, price, quantity, fee)
        if self.ledger is None:
            return
        (base, quote), totals = ASSETS[self.symbol], self.ledger.totals
        totals[order.account, base] += order.sign * quantity
        totals[order.account, quote] -= order.sign * price * quantity + fee
        totals["fees", quote] += fee
        is_by_lot = order.side == "sell" or order.price is not None
        order.hold -= order.hold * quantity / order.left if is_by_lot else price * quantity + fee

    def configure(self, command):
        return super().configure({name: value for name, value in command.items() if not name.endswith("_asset")})
