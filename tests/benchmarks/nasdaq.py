"""A real Nasdaq day as traffic on many symbols: each symbol replays one stretch of a LOBSTER file."""

import math
import random
from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

from shardbook.cli.benchmark.flow import Flow, FlowStep, ModelFill
from shardbook.cli.benchmark.traffic import symbol_names, traffic_of
from shardbook.protocol.codes import BUY, SIDES
from shardbook.replay.source import Source
from shardbook.runtime.errors import Failure

FILE = "GOOG_2012-06-21_34200000_57600000_message_10.csv.gz"
SYMBOLS = 1000


class Event(NamedTuple):
    """`kind` is limit, ioc, reduce or cancel. Each fill is a maker's key, a price and a quantity."""

    kind: str
    key: int | None
    side: int = 0
    ticks: int = 0
    quantity: int = 0
    fills: tuple = ()


class Model:
    """A plain price-time book, from which the right fills are known."""

    def __init__(self):
        # By key, in the order of arrival.
        self.resting = {}

    def apply(self, command):
        """None for a command whose order has gone, as a few have: the exchange passed over some orders."""
        key, quantity = command.get("client_order_id"), command.get("quantity")
        if command["op"] == "new":
            side, ticks = SIDES.index(command["side"]), int(Decimal(command["price"]) * 100)
            return self._enter(Event(command.get("order_type", "limit"), key, side, ticks, quantity))
        if key not in self.resting:
            return None
        self._take(key, quantity or self.resting[key].quantity)
        return Event("reduce", key, quantity=quantity) if key in self.resting else Event("cancel", key)

    def _enter(self, order):
        sign, left, fills = 1 if order.side == BUY else -1, order.quantity, []
        reached = [o for o in self.resting.values() if o.side != order.side and sign * o.ticks <= sign * order.ticks]
        for maker in sorted(reached, key=lambda each: sign * each.ticks):
            if traded := min(left, maker.quantity):
                fills.append((maker.key, maker.ticks, traded))
                self._take(maker.key, traded)
                left -= traded
        if left and order.kind == "limit":
            self.resting[order.key] = order._replace(quantity=left)
        return order._replace(fills=tuple(fills))

    def _take(self, key, quantity):
        order = self.resting[key]
        if quantity < order.quantity:
            self.resting[key] = order._replace(quantity=order.quantity - quantity)
        else:
            del self.resting[key]


def complete_orders(path):
    """The commands of the orders whose whole lives are in the file: what leaves each adds up to its size."""
    with Source(str(path)) as source:
        messages = [tuple(map(int, line.split(",")[1:6])) for line in source.lines()]
    left = defaultdict(int)
    for kind, key, size, _, _ in messages:
        left[key] += size if kind == 1 else -size if kind <= 4 else 0
    for kind, key, size, price, direction in messages:
        if kind > 4 or left[key]:
            continue
        terms = {"side": SIDES[(direction == 1) != (kind == 1)], "quantity": size, "price": Decimal(price) / 10_000}
        yield {
            1: {"op": "new", "client_order_id": key, **terms},
            2: {"op": "reduce", "client_order_id": key, "quantity": size},
            3: {"op": "cancel", "client_order_id": key},
            4: {"op": "new", "order_type": "ioc", **terms},
        }[kind]


def read_day(path):
    """The day's events, and the orders that rest before each of them and after the last."""
    model, events, books = Model(), [], [()]
    for command in complete_orders(path):
        if event := model.apply(command):
            events.append(event)
            books.append(tuple(model.resting.values()))
    return events, books


def day_traffic(path, commands, seed, symbols=SYMBOLS):
    """The stretches start at even steps through the day, and overlap if they must. Each opens with its book."""
    events, books = read_day(path)
    names = symbol_names(symbols)
    turns = [names[index % symbols] for index in range(commands)]
    random.Random(seed).shuffle(turns)
    spare = len(events) - math.ceil(commands / symbols)
    if spare < 0:
        raise Failure(f"{path} has too few messages for {commands:,} commands on {symbols:,} symbols")
    places = {symbol: spare * index // symbols for index, symbol in enumerate(names)}
    numbers, kinds, fills = defaultdict(dict), {}, []

    def step_of(symbol, event):
        own = numbers[symbol]
        # An IOC order has no key.
        key = event.key if event.kind != "ioc" else ("ioc", len(own))
        step = FlowStep(symbol, own.setdefault(key, len(own) + 1), event.side, event.ticks, event.quantity)
        fills.extend(ModelFill(symbol, own[maker], step.number, *deal) for maker, *deal in event.fills)
        kinds[step] = event.kind
        return step

    def amend(step, command):
        if kinds[step] == "ioc":
            command["order_type"] = "ioc"
        elif kinds[step] == "reduce":
            command["op"] = "reduce"
            del command["side"], command["price"]

    opening = [step_of(symbol, order) for symbol in names for order in books[places[symbol]]]
    steps = []
    for symbol in turns:
        steps.append(step_of(symbol, events[places[symbol]]))
        places[symbol] += 1
    closing = [step_of(symbol, Event("cancel", order.key)) for symbol in names for order in books[places[symbol]]]
    return traffic_of(Flow(names, opening, steps, closing, fills), amend)
