"""Seeded commands for tests of the pipeline, and what an undisturbed engine answers to them."""

import json
import random

from shardbook.embedded.runner import Runner

SYMBOLS = ("AAA", "BBB", "CCC", "DDD", "EEE", "FFF")
SIDES = ("buy", "sell")
OPTIONS = (
    {"display_quantity": "1"},
    {"hidden": True},
    {"stp": "decrement"},
    {"order_type": "stop_limit", "trigger_price": "100"},
)


def mixed_commands(seed, count, symbols=SYMBOLS):
    """New orders, and changes to earlier ones that may or may not still be live."""
    dice = random.Random(seed)
    placed = []
    for number in range(count):
        roll = dice.random()
        if roll < 0.6 or not placed:
            order = {"symbol": dice.choice(symbols), "client_order_id": f"{seed}-{number}"}
            placed.append(order)
            side = dice.choice(SIDES)
            price = 100 + dice.randint(-2, 6) * (1 if side == "sell" else -1)
            yield {"op": "new", **order, "side": side, "price": str(price), "quantity": str(dice.randint(1, 9))}
        elif roll < 0.85:
            yield {"op": "cancel", **dice.choice(placed[-40:])}
        else:
            yield {"op": "modify", **dice.choice(placed[-40:]), "price": str(dice.randint(96, 104))}


def in_frames(commands, size):
    commands = list(commands)
    return [commands[start : start + size] for start in range(0, len(commands), size)]


def timeless(value):
    if isinstance(value, dict):
        return {name: timeless(each) for name, each in value.items() if name not in ("timestamp", "created_at")}
    return [timeless(each) for each in value] if isinstance(value, list) else value


def undisturbed(commands):
    return [timeless(json.loads(result)) for result in Runner().run(commands)]


def order(symbol, side, quantity, price, **more):
    return {"op": "new", "symbol": symbol, "side": side, "quantity": str(quantity), "price": str(price), **more}


def venue_commands(seed, count, symbols, account):
    """`mixed_commands` for one account, with rarer options, a group, and commands that reach past one book."""
    dice = random.Random(seed)
    grouped_at = {dice.randrange(4): symbols[0], 4 + dice.randrange(2): symbols[1]}
    for number, command in enumerate(mixed_commands(seed, count, symbols)):
        roll = dice.random()
        if number in grouped_at:
            command = {"op": "configure", "symbol": grouped_at[number], "group": symbols[-1]}
        elif roll < 0.04:
            command = {"op": "orders"}
        elif roll < 0.07:
            command = {"op": "cancel", "symbol": "no symbol"}
        elif roll < 0.08:
            command = {"op": "cancel_all", "side": "sell"}
        elif roll < 0.2:
            legs = [order(symbol, side, 1, {"buy": 110, "sell": 90}[side]) for symbol in symbols[:2] for side in SIDES]
            legs = [{name: value for name, value in leg.items() if name != "op"} for leg in legs]
            command = {"op": "multi", "legs": [dice.choice(legs[:2]), dice.choice(legs[2:])]}
        elif roll < 0.3 and command["op"] == "new":
            command |= dice.choice(OPTIONS)
        yield command | {"account": account}
