"""Every op against every role, in every form of frame, through a real engine."""

import json
import secrets
from typing import get_args

import pytest
from harness import PATIENCE_SECONDS, Engine
from test_access_endpoints import curve

from shardbook.client import Batch, Client
from shardbook.gateway.auth import key_store
from shardbook.protocol import codes
from shardbook.protocol.commands.command import OPS
from shardbook.protocol.packed.section import HEADER
from shardbook.protocol.roles import Role

ANYONE, TRADERS, OPERATORS = {"read-only", "trader", "operator"}, {"trader", "operator"}, {"operator"}
BUY = {"symbol": "A", "side": "buy", "quantity": 5, "price": 10}
# Each op's roles, and its fields. An `order_id` is that of a resting order of the account that the command is for.
TABLE = {
    "new": (TRADERS, BUY),
    "oco": (TRADERS, BUY | {"trigger_price": 1000}),
    "balances": (ANYONE, {}),
    "deposit": (OPERATORS, {"asset": "USD", "amount": 9, "transfer_id": "in"}),
    "withdraw": (OPERATORS, {"asset": "USD", "amount": 1, "transfer_id": "out"}),
    "delist": (OPERATORS, {"symbol": "LISTED"}),
    "suspend": (OPERATORS, {}),
    "resume": (OPERATORS, {}),
    "cancel": (TRADERS, {"order_id": ...}),
    "reduce": (TRADERS, {"order_id": ..., "quantity": 1}),
    "modify": (TRADERS, {"order_id": ..., "price": 9}),
    "cancel_all": (TRADERS, {}),
    "multi": (TRADERS, {"legs": [BUY | {"symbol": symbol, "price": 20} for symbol in "BC"]}),
    "order": (ANYONE, {"order_id": ...}),
    "orders": (ANYONE, {}),
    "position": (ANYONE, {"symbol": "A"}),
    "fills": (ANYONE, {}),
    "order_history": (ANYONE, {"symbol": "A"}),
    "candles": (ANYONE, {"symbol": "A", "interval": "1m"}),
    "ticker": (ANYONE, {}),
    "watch": (ANYONE, {}),
    "book": (ANYONE, {"symbol": "A"}),
    "trades": (ANYONE, {"symbol": "A"}),
    "symbols": (ANYONE, {}),
    "status": (ANYONE, {}),
    "configure": (OPERATORS, {"symbol": "A", "max_orders": 5000}),
    "phase": (OPERATORS, {"symbol": "A", "phase": "open"}),
    "clock": (OPERATORS, {"timestamp": 1}),
    "move": (OPERATORS, {"symbol": "A", "shard": 0}),
    "shards": (OPERATORS, {"action": "drain", "shard": 0}),
    "rebalance": (OPERATORS, {"dry_run": True}),
    "stats": (OPERATORS, {}),
    "accept_clock": (OPERATORS, {}),
    "repair": (OPERATORS, {}),
}
# Past the check of roles, these are refused for what they ask: a live engine's clock, and its only shard.
INVALID = {"clock", "shards"}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = Engine(tmp_path_factory.mktemp("roles"), "--shards", 1)
    engine.keys = {role: key_store.add(engine.data, "me", role) for role in get_args(Role)}
    with engine:
        yield engine


@pytest.fixture(scope="module")
def operator(engine):
    with Client(engine.orders, key=engine.keys["operator"], timeout=PATIENCE_SECONDS) as client:
        for symbol in "BC":
            client.configure(symbol, group="LEGS")
            client.limit(symbol, "sell", 10_000, 20, account="maker")
        yield client


def as_json(engine, key, frame):
    wire = engine.wire(**curve(key))
    with wire.socket:
        wire.send(frame)
        return next(reply for reply in iter(wire.receive, None) if "reports" not in reply)


def as_packed(engine, key, command):
    batch = Batch([command])
    record_op = batch._seal()[HEADER.size]
    first_records = {op: code for code, op in enumerate(codes.OPS)} | {"oco": codes.LINKS_COMMAND}
    assert record_op == first_records.get(command["op"], codes.JSON_COMMAND)
    with Client(engine.orders, key=key, timeout=PATIENCE_SECONDS) as client:
        return json.loads(client.send(batch).json_lines()[0])


FORMS = {
    "single": as_json,
    "batch": lambda engine, key, command: as_json(engine, key, [command])[0],
    "mixed batch": lambda engine, key, command: as_json(engine, key, [{"op": "book", "symbol": "A"}, command])[1],
    "session": lambda engine, key, command: as_json(
        engine, key, {"session": secrets.token_hex(8), "seq": 1, "commands": [command]}
    )["results"][0],
    "packed": as_packed,
}


def test_the_table_has_every_op_and_role():
    assert TABLE.keys() == OPS.keys()
    assert set(get_args(Role)) == ANYONE


@pytest.mark.parametrize("role", get_args(Role))
@pytest.mark.parametrize("op", OPS)
def test_who_may_do_what(engine, operator, op, role):
    roles, fields = TABLE[op]
    for form, send in FORMS.items():
        for named in ({}, {"account": "me"}, {"account": "other"}):
            account = named.get("account", "me")
            order_id = operator.execute({"op": "new", **BUY, "account": account}).order.order_id
            if op in ("suspend", "resume", "deposit", "withdraw") and not named:
                continue
            if "transfer_id" in fields:
                operator.deposit(account, "USD", 5, secrets.token_hex(8))
                fields = fields | {"transfer_id": secrets.token_hex(8)}
            operator.configure("LISTED")
            command = {"op": op, **fields, **named} | ({"order_id": order_id} if "order_id" in fields else {})
            state = [{"op": each, "account": account} for each in ("orders", "position")]
            before = operator.send(state).json_lines()
            result = send(engine, engine.keys[role], command)
            if role in roles and (account == "me" or role == "operator"):
                assert result.get("code") == ("invalid" if op in INVALID else None), (form, command, result)
            else:
                assert result.get("code") == "forbidden", (form, command, result)
                assert operator.send(state).json_lines() == before, (form, command)
            operator.resume(account)
            operator.cancel_all("A", account=account)
