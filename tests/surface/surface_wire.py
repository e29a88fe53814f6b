"""The public names that a running engine shows: result and feed fields, refusals, routes and metrics."""

import re
import tempfile
from pathlib import Path

from endpoints import WebEngine
from flows import order
from harness import shardbook, wait_for

from shardbook import Engine
from shardbook.protocol.commands.command import OPS

CHANNELS = ("trades", "bbo", "depth", "orders", "status")
NAMED = {"symbol": "A", "client_order_id": "a"}
FAR_OFF = "2200-01-01T00:00:00Z"


def market(symbol, side, **more):
    return {"op": "new", "symbol": symbol, "side": side, "order_type": "market", **more}


# Every op but `clock`, and every field that a result has only at times.
ACCEPTED = [
    {"op": "watch"},
    *({"op": "configure", "symbol": symbol, "group": "G"} for symbol in "AB"),
    *(order(symbol, "buy", 9, 5, client_order_id="a") for symbol in "AB"),
    {"op": "multi", "legs": [{"symbol": symbol, "side": "sell", "quantity": 1, "price": 5} for symbol in "AB"]},
    order("A", "sell", 9, 8, post_only=True, display_quantity=1, stp="decrement", expire_at=FAR_OFF),
    order("A", "sell", 1, 9, hidden=True),
    market("A", "sell", quantity=1, order_type="trailing_stop", trail_amount=4),
    market("A", "sell", quote_quantity=5),
    *({"op": op, **NAMED, "quantity": 2} for op in ("reduce", "modify")),
    *({"op": op, "symbol": "A"} for op in ("book", "trades", "position", "stats")),
    *({"op": op} for op in ("orders", "position", "symbols", "status", "rebalance", "accept_clock", "repair")),
    *({"op": op, **NAMED} for op in ("cancel", "order")),
    {"op": "phase", "symbol": "A", "phase": "auction"},
    order("A", "buy", 1, 8),
    {"op": "book", "symbol": "A"},
    {"op": "phase", "symbol": "A", "phase": "open"},
    {"op": "cancel_all"},
    *({"op": op} for op in ("fills", "order_history", "ticker")),
    {"op": "candles", "symbol": "A", "interval": "1m"},
    {"op": "trades", "symbol": "A", "account": "anyone"},
    {"op": "configure", "symbol": "F", "base_asset": "F", "quote_asset": "USD", "max_price": 900, "min_notional": 1},
    *(
        {"op": op, "account": "default", "asset": "USD", "amount": 90 if op == "deposit" else 1, "transfer_id": op}
        for op in ("deposit", "withdraw")
    ),
    order("F", "buy", 1, 5, take_profit_price=9, stop_loss_price=2, time_in_force="day"),
    {"op": "oco", "symbol": "F", "side": "buy", "quantity": 1, "price": 4, "trigger_price": 8},
    {"op": "orders", "all_accounts": True},
    {"op": "balances"},
    {"op": "delist", "symbol": "F"},
    *({"op": op, "account": "barred"} for op in ("suspend", "resume")),
    {"op": "move", "symbol": "A", "shard": 0},
    {"op": "shards", "action": "add", "shard": 0},
]
assert {command["op"] for command in ACCEPTED} == OPS.keys() - {"clock"}

LIMITS = {"tick_size": 1, "lot_size": 1, "max_quantity": 50, "max_position": 20, "min_price": 95}
REFUSED = [
    {"op": "configure", "symbol": "A", **LIMITS, "reference_price": 100, "band_percent": 10},
    order("A", "sell", 5, 100, client_order_id="a"),
    order("A", "sell", 5, 100, client_order_id="a"),
    {"op": "configure", "symbol": "A", "tick_size": 2},
    *(order("A", "buy", *terms) for terms in ((1, "99.5"), ("0.5", 99), (1, 94), (51, 99), (21, 99), (1, 111))),
    order("A", "buy", 6, 100, order_type="fok"),
    order("A", "buy", 1, 100, post_only=True),
    market("A", "sell", quantity=1, order_type="trailing_stop", trail_amount=4),
    order("A", "buy", 1, 100),
    market("A", "sell", quantity=1, order_type="stop", trigger_price=100),
    {"op": "cancel", "order_id": "A:99"},
    {"op": "phase", "symbol": "A", "phase": "halted"},
    order("A", "buy", 1, 100),
    order("B", "buy", 1, 10**20),
    {"op": "buy"},
]


def wire_names():
    yield from (f"refusal {result.code}" for result in Engine().send(REFUSED) if not result.ok)
    with tempfile.TemporaryDirectory() as folder, WebEngine(Path(folder)) as engine:
        with engine.http() as http, engine.socket() as socket:
            yield from _messages(engine, socket)
            yield from _sessions(engine)
            yield from _routes(http.get("/openapi.json").json())
            yield from (f"http GET {path}" for path in ("/", "/docs", "/openapi.json") if http.get(path).is_success)
            metrics = http.get("/metrics").text
        yield from (f"metric {name}" for name in re.findall(r"^# TYPE (.*)", metrics, re.MULTILINE))
        yield from (f"metric label {name}" for name in re.findall(r'[{,](\w+)="', metrics))
        columns = shardbook("export", "--data", engine.data).stdout.partition("\n")[0].split(",")
        yield from (f"export column {name} at {position}" for position, name in enumerate(columns, 1))


def fields(label, value, path=""):
    """A line for each field, however deep it lies."""
    if isinstance(value, list):
        for each in value:
            yield from fields(label, each, f"{path}[]")
    elif isinstance(value, dict):
        for name, each in value.items():
            yield f"{label} {path}.{name}"
            yield from fields(label, each, f"{path}.{name}")


def _messages(engine, socket):
    feed, wire = engine.subscriber(*(f"{channel}|" for channel in CHANNELS)), engine.wire()
    for channel in (*CHANNELS, "orderbook"):
        yield from fields("websocket result", socket.ask({"op": "subscribe", "channel": channel}))
    yield from fields("websocket result", socket.ask({"op": "watch", "id": 1}))
    socket.ask(order("WARM", "buy", 1, 1))
    for command in ACCEPTED:
        if command["op"] == "stats":
            wait_for(lambda: engine.ask({"op": "stats", "symbol": "A"})["symbols"], "the shard's statistics")
        reply = wire.ask(command)
        while "reports" in reply:
            yield from fields("reports", reply)
            reply = wire.receive()
        assert reply["ok"], reply
        # Whether a plan has moves depends on the load.
        yield from fields(f"result {command['op']}", reply | ({"moves": []} if command["op"] == "rebalance" else {}))
    yield from fields("result refused", engine.ask({"op": "buy"}))
    engine.ask({"op": "phase", "symbol": "A", "phase": "halted"})
    events = [{}]
    while events[-1].get("phase") != "halted":
        topic, events = feed.event()
        yield from fields(f"feed {topic.partition('|')[0]}", events)
    for kind in ("trade", "bbo", "depth", "order", "status", "report"):
        yield from (f"websocket {kind} .{name}" for name in socket.next(kind, lambda data: data.get("symbol") == "A"))
    # Of this channel only the latest state is sent, so it is taken from a book that keeps its phase.
    book = socket.next("orderbook", lambda data: data["symbol"] == "WARM")
    yield from (f"websocket orderbook .{name}" for name in book)


def _sessions(engine):
    wire = engine.wire()
    frames = [{"seq": seq, "commands": []} for seq in (*range(1, 67), 1, 99)]
    last = {"seq": 67, "commands": [], "cancel_after_ms": 1000, "close": True}
    for frame in (*frames, {"seq": 66, "commands": [{"op": "orders"}]}, last):
        reply = wire.ask({"session": "s", **frame})
        yield from fields("session reply", reply)
        yield from [f"refusal {reply['code']}"] if "code" in reply else fields("session frame", frame | {"commands": 0})


def _routes(document):
    schemas = document["components"]["schemas"]
    for status, response in document["components"]["responses"].items():
        yield from (f"http {status} {code}" for code in re.findall(r"`(\w+)`", response["description"]))
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"http {method.upper()} {path}"
            yield route
            yield from (f"{route} takes {each['name']}" for each in operation.get("parameters", ()))
            for verb, body in (("takes", operation.get("requestBody", {})), ("gives", operation["responses"]["200"])):
                for content in body.get("content", {}).values():
                    yield from (f"{route} {verb} {name}" for name in _properties(content["schema"], schemas))


def _properties(schema, schemas):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    yield from schema.get("properties", ())
    for part in (*schema.get("allOf", ()), *schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _properties(part, schemas)
