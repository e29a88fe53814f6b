"""The rest of the naive book: linked and reduce-only orders, auctions, and the trading day."""

import copy
import dataclasses
import math
from datetime import UTC, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from reference import LINKED_DECIMALS, Book, Order, first_given, need, text

DAY = 86_400 * 10**6
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
STAGES = ("opening_auction", "open", "closing_auction", "close")
AUCTIONS = ("at_open", "at_close")


class LinkedBook(Book):
    def __init__(self, symbol):
        super().__init__(symbol)
        self.unprotected = {}
        self.schedule, self.is_closing = None, False

    def trial(self):
        trial = super().trial()
        trial.unprotected = {}
        return trial

    def show(self, order):
        shown = super().show(order)
        shown |= {name: text(getattr(order, name)) for name in LINKED_DECIMALS if getattr(order, name) is not None}
        names = ("time_in_force", "reduce_only", "linked_order_id", "parent_order_id")
        return shown | {name: value for name in names if (value := getattr(order, name))}

    # Pairs

    def unpair(self, order):
        partner, order.partner = order.partner, None
        if partner is not None:
            partner.partner = None
        return partner

    def end(self, order, status, reason):
        super().end(order, status, reason)
        if reason and (partner := self.unpair(order)):
            self.end(partner, "cancelled", "linked")

    def reduce(self, order, quantity):
        super().reduce(order, quantity)
        self.match_partner(order)

    def match_partner(self, order):
        if order.partner and order.partner.left > order.left:
            self.reduce(order.partner, order.partner.left - order.left)

    def after_fill(self, order, quantity):
        self.met["leg filled"] += order.partner is not None
        if not order.is_live and (partner := self.unpair(order)):
            self.end(partner, "cancelled", "linked")
        self.match_partner(order)
        if order.take_profit_price is not None or order.stop_loss_price is not None:
            self.unprotected[order] = self.unprotected.get(order, 0) + quantity

    def after_change(self, order):
        if (partner := order.partner) and partner.left < order.left:
            self.met["pair enlarged"] += 1
            self.arrive_anew(partner, dataclasses.replace(partner, quantity=partner.filled + order.left))
        self.match_partner(order)

    def committed(self, order):
        own = [other for other in self.live if (other.account, other.side) == (order.account, order.side)]
        return sum(other.left for other in own if not (other.partner and other.is_stop))

    def check_change(self, order, wanted, is_reached):
        super().check_change(order, wanted, is_reached)
        self.check_exits(wanted)
        if (partner := order.partner) and wanted.left > order.left:
            larger = dataclasses.replace(partner, quantity=partner.filled + wanted.left)
            self.check(larger, wanted.left - order.left, partner in self.reached)

    def make_pair(self, command):
        price, name = command.pop("stop_limit_price", None), command.pop("stop_client_order_id", None)
        limit = self.make(command)
        self.on_grid(price and Fraction(price), "tick_size")
        stop = dataclasses.replace(limit, status="waiting", client_order_id=name, post_only=False)
        stop.order_type, stop.price = ("stop", None) if price is None else ("stop_limit", Fraction(price))
        limit.trigger_price = None
        self.prepare(limit), self.prepare(stop)
        need(name is None or name != limit.client_order_id, "invalid")
        return limit, stop

    def accept_pair(self, limit, stop):
        limit.partner, stop.partner = stop, limit
        self.admit(limit), self.admit(stop)
        limit.linked_order_id, stop.linked_order_id = stop.order_id, limit.order_id
        traded = len(self.trades)
        self.arrive(stop, "accepted"), self.arrive(limit, "accepted")
        legs = (limit, self.trades[traded:]), (stop, [])
        return {"ok": True, "legs": [{"ok": True, "order": self.show(leg), "trades": made} for leg, made in legs]}

    # Reduce-only

    def reducible(self, order):
        lot, held = self.settings["lot_size"], self.positions.get(order.account, [0])[0]
        return max(-order.sign * held, 0) // lot * lot

    def cut(self, order, is_sweep=True):
        if not order.reduce_only or order.left <= self.reducible(order):
            return False
        self.met["cut in a sweep" if is_sweep else "cut afterwards"] += 1
        if self.reducible(order):
            self.reduce(order, order.left - self.reducible(order))
        else:
            self.end(order, "cancelled", "reduce_only")
        return True

    def cut_all(self):
        for order in list(self.live):
            if order.is_live:
                self.cut(order, is_sweep=False)

    def arrive(self, order, event):
        super().arrive(order, event)
        self.cut_all()

    def book_fill(self, order, price, quantity, fee):
        if order.reduce_only and self.trades[-1]["maker_order_id"] == order.order_id:
            assert quantity <= self.reducible(order), "a reduce-only order grew or flipped a position"
        super().book_fill(order, price, quantity, fee)

    # Checks

    def make(self, fields):
        order = super().make(fields)
        for name in LINKED_DECIMALS:
            self.on_grid(getattr(order, name), "lot_size" if name.endswith("quantity") else "tick_size")
        need((order.min_fill_quantity or 0) <= order.quantity, "invalid")
        if order.time_in_force in ("ioc", "fok") and order.order_type == "limit":
            order.order_type = order.time_in_force
        if order.time_in_force in AUCTIONS:
            order.status = "waiting"
        elif order.time_in_force != "day" or order.order_type == "market":
            order.time_in_force = None
        return order

    def check_new(self, order):
        if order.reduce_only:
            need(self.reducible(order), "reduce_only")
            self.check(order, min(order.quantity, self.reducible(order)))
            order.quantity = min(order.quantity, self.reducible(order))
        else:
            super().check_new(order)
        is_opening = self.phase == "auction" and not self.is_closing and not self.reopens_at
        need(order.time_in_force != "at_open" or is_opening, "phase")
        prices = [price for price in (order.take_profit_price, order.stop_loss_price) if price is not None]
        need(all(map(self.is_within_limits, prices)), "price_limit")
        need(len(prices) < 2 or order.sign * (prices[0] - prices[1]) > 0, "invalid")
        self.check_exits(order)

    def check_exits(self, order):
        if order.price is not None and order.order_type not in ("ioc", "fok"):
            rising = [
                each for each in (order.stop_loss_price, order.price, order.take_profit_price) if each is not None
            ]
            need(rising == sorted(set(rising), reverse=order.side == "sell"), "invalid")

    def prepare(self, order):
        super().prepare(order)
        if order.min_fill_quantity:
            need(self.phase == "open", "phase")
            filled = Fraction(self.trial().accept(copy.copy(order))["order"]["filled_quantity"])
            self.met["minimum fill with decrement"] += order.stp == "decrement" and 0 < filled < order.quantity
            need(filled >= order.min_fill_quantity, "insufficient_liquidity")
        return order

    # What trades set off

    def follow_up(self):
        while self.unprotected or (self.reached and self.phase == "open"):
            if self.unprotected:
                unprotected, self.unprotected = self.unprotected, {}
                for parent, quantity in unprotected.items():
                    self.open_exits(parent, quantity)
                continue
            stop = self.reached.pop(0)
            stop.status = "partially_filled" if stop.filled else "open"
            if limit := self.unpair(stop):
                self.met["stop of a pair runs"] += 1
                self.take_over(stop, limit)
            self.met[f"{stop.order_type} runs"] += 1
            self.arrive(stop, "triggered")

    def take_over(self, stop, limit):
        self.end(limit, "cancelled", "linked")

    def open_exits(self, parent, quantity):
        first = next((order for order in self.live if order.order_id == parent.exit_id), None)
        if first is not None:
            left = min(first.left + quantity, self.reducible(first) if first.reduce_only else math.inf)
            if left > first.left:
                self.met["exits enlarged"] += 1
                self.arrive_anew(first, dataclasses.replace(first, quantity=first.filled + left))
            return
        side = "sell" if parent.side == "buy" else "buy"
        limit = Order(side, parent.account, quantity=quantity, stp=parent.stp, parent_order_id=parent.order_id)
        limit.reduce_only = self.reducible(limit) >= quantity
        stop = dataclasses.replace(limit, order_type="stop", status="waiting", trigger_price=parent.stop_loss_price)
        limit.price, last = parent.take_profit_price, self.last
        parent.exit_id = f"{self.symbol}:{len(self.orders) + 1}"
        if stop.trigger_price is None or limit.price is None:
            self.accept(stop if limit.price is None else limit)
        else:
            self.accept_pair(limit, stop)
        if stop.order_id and stop.is_live and stop not in self.reached and stop.sign * (last - stop.trigger_price) >= 0:
            self.met["exit already reached"] += 1
            self.reached.append(stop)

    # Auctions and the trading day

    def auction_queue(self, side, kind):
        """Limits and orders. One that waited for the auction goes ahead of the first at its price that came later."""
        sign = 1 if side == "buy" else -1
        queue = [(order.price, order) for order in self.queue(side)]
        waiting = [order for order in self.live if (order.side, order.time_in_force) == (side, kind)]

        def rank(entry):
            return -sign * entry[0], entry[1].hidden, entry[1].arrival

        for entry in sorted(((sign * math.inf if o.price is None else o.price, o) for o in waiting), key=rank):
            queue.insert(next((at for at, other in enumerate(queue) if rank(other) > rank(entry)), len(queue)), entry)
        return queue

    def clearing(self, kind):
        sides = []
        for side in ("buy", "sell"):
            rooms, offers = {}, []
            for limit, order in self.auction_queue(side, kind):
                room = rooms.setdefault(order.account, self.reducible(order))
                quantity = min(order.left, room) if order.reduce_only else order.left
                rooms[order.account] = max(room - quantity, 0)
                offers += [(limit, quantity)] * bool(quantity)
            sides.append(offers)
        prices = {limit for offers in sides for limit, _ in offers if abs(limit) != math.inf}
        if self.reference() is not None and all(offers and abs(offers[0][0]) == math.inf for offers in sides):
            prices.add(round(self.reference() / self.settings["tick_size"]) * self.settings["tick_size"])
        return self.choose(*sides, prices)

    def uncross(self, kind):
        last = None
        while (price := self.clearing(kind)[0]) is not None:
            buys = [order for limit, order in self.auction_queue("buy", kind) if limit >= price]
            sells = [order for limit, order in self.auction_queue("sell", kind) if limit <= price]
            while all(pair := [next((order for order in orders if order.is_live), None) for orders in (buys, sells)]):
                if not any(map(self.cut, pair)):
                    self.met[f"market order {kind}"] += any(order.price is None for order in pair)
                    quantity = min(order.left for order in pair)
                    self.trade(*sorted(pair, key=lambda order: order.arrival), price, quantity, None)
            self.cut_all()
            last = price
        return last

    def set_phase(self, phase, reason, reopens_at, is_closing=None):
        is_closing = self.is_closing and phase in ("auction", "halted") if is_closing is None else is_closing
        if (phase, reopens_at, is_closing) == (self.phase, self.reopens_at, self.is_closing):
            return
        trades = phase == "open" or (phase == "closed" and self.phase != "halted")
        self.phase, self.reopens_at, self.is_closing = phase, reopens_at, is_closing
        self.emit("status", event="phase", phase=phase, reason=reason, reopens_at=reopens_at)
        price = self.uncross("at_open" if phase == "open" else "at_close") if trades else None
        if phase == "open" or price is not None:
            self.met["breaker's auction trades nothing"] += self.tripped_at is not None and price is None
            self.auction_price = first_given(price, self.tripped_at, self.auction_price)
            self.tripped_at = None
        if phase == "open":
            self.end_all("at_open", "cancelled", "unfilled")
        elif phase == "closed":
            self.end_day()

    def end_all(self, time_in_force, status, reason):
        for order in [order for order in self.live if order.time_in_force == time_in_force]:
            if order.is_live:
                self.met[f"{time_in_force} order ends"] += 1
                self.end(order, status, reason)

    def end_day(self):
        for kind in AUCTIONS:
            self.end_all(kind, "cancelled", "unfilled")
        self.end_all("day", "expired", "expired")

    def changes(self):
        """Each instant of the schedule from two days ago to next week, with its stage."""
        zone, today = ZoneInfo(self.schedule["time_zone"]), (EPOCH + timedelta(microseconds=self.now)).date()
        for day in (today + timedelta(days) for days in range(-2, 9)):
            if day.strftime("%a").lower() in self.schedule["weekdays"]:
                for stage in filter(self.schedule.get, STAGES):
                    moment = datetime.combine(day, time.fromisoformat(self.schedule[stage]), zone)
                    yield (moment - EPOCH) // timedelta(microseconds=1), stage

    def follow_schedule(self):
        stage = ["close", *(stage for at, stage in self.changes() if at <= self.now)][-1]
        if self.phase == "halted":
            self.is_closing = stage == "closing_auction"
            if stage == "close":
                self.end_day()
        elif (stage, self.phase) != ("closing_auction", "closed"):
            phase = {"open": "open", "close": "closed"}.get(stage, "auction")
            self.set_phase(phase, "schedule", None, stage == "closing_auction")

    def configure(self, command):
        schedule = command.pop("schedule", self.schedule)
        result = super().configure(command)
        was, self.schedule = self.schedule, schedule
        if schedule not in (None, was):
            self.follow_schedule()
        return result

    def advance(self, now):
        while True:
            turns_at = (
                next(at for at, _ in self.changes() if at > self.now) if self.schedule else (self.now // DAY + 1) * DAY
            )
            when = min(turns_at, self.reopens_at or math.inf, *(order.expire_at or math.inf for order in self.live))
            if when > now:
                break
            self.now = when
            for order in list(self.live):
                if order.is_live and order.expire_at == when:
                    self.end(order, "expired", "expired")
            if when == turns_at and not self.schedule:
                self.end_all("day", "expired", "expired")
            if when == self.reopens_at:
                self.set_phase("open", "breaker", None)
                self.follow_up()
            if when == turns_at and self.schedule:
                self.follow_schedule()
                self.follow_up()
        self.now = now
        self.look()

    def run(self, op, command, owner):
        if op == "oco":
            return self.accept_pair(*self.make_pair(command | {"owner": owner}))
        return super().run(op, command, owner)
