"""numpy's scalars, enums and subclasses mean their built-in values, to the clients and the embedded engine alike."""

import asyncio
import enum
import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from flows import timeless
from harness import PATIENCE_SECONDS, Engine

import shardbook
from shardbook.client import AsyncClient, Batch, Refusal, Subscriber
from shardbook.protocol.commands.command import OPS, parse


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("scalars"), "--shards", 1, "--injectors", 1) as engine:
        yield engine


class Index:
    def __init__(self, value):
        self.value = value

    def __index__(self):
        return self.value


class Loud(str):
    def __str__(self):
        return "not the value"


def member(base):
    return lambda value: enum.Enum("Kind", {"NAME": value}, type=base).NAME


DISGUISES = {
    "numpy": {int: np.int64, bool: np.bool_, str: np.str_, float: np.float64},
    "narrow": {int: np.uint64, bool: np.array, str: Loud, float: np.float32},
    "mixins": {int: member(int), str: member(str), float: member(float)},
    "enums": {int: lambda n: enum.IntEnum("N", {"A": n}).A, str: lambda s: enum.StrEnum("S", {"A": s}).A},
    "index": {int: Index, float: lambda value: np.longdouble(str(value))},
}


def disguised(value, kinds):
    if isinstance(value, dict):
        return {disguised(name, kinds): disguised(each, kinds) for name, each in value.items()}
    if isinstance(value, list):
        return [disguised(each, kinds) for each in value]
    return kinds.get(type(value), lambda same: same)(value)


def script(a, b):
    sell = {"op": "new", "side": "sell", "quantity": 9, "price": 100.1, "account": 5}
    leg = {"side": "buy", "quantity": 1, "price": 101, "client_order_id": 3}
    return [
        *({"op": "configure", "symbol": each, "tick_size": 0.1, "history": 50, "group": a} for each in (a, b)),
        sell | {"symbol": a, "client_order_id": 7, "post_only": True, "hidden": False},
        sell | {"symbol": b, "client_order_id": "x", "expire_at": 10**17, "display_quantity": 2, "stp": "decrement"},
        {"op": "multi", "legs": [leg | {"symbol": each} for each in (a, b)]},
        {"op": "modify", "order_id": f"{a}:1", "price": "100.2", "account": "5"},
        {"op": "reduce", "symbol": a, "client_order_id": 7, "quantity": 2, "account": 5},
        {"op": "book", "symbol": a, "depth": 1},
        {"op": "trades", "symbol": b, "limit": 1, "after_seq": 0},
        {"op": "cancel", "symbol": a, "client_order_id": 7, "account": 5},
    ]


def comparable(results):
    assert all(result.ok for result in results), results
    return timeless(json.loads(msgspec.json.encode(list(results))))


@pytest.mark.parametrize("name", DISGUISES)
def test_every_way_in_gives_the_plain_values_results(engine, client, name):
    async def together(caller, commands):
        return await asyncio.gather(*map(caller.execute, commands))

    async def by_async_client(commands):
        async with AsyncClient(engine.orders) as caller:
            return await together(caller, commands)

    ways = [
        lambda commands: list(map(client.execute, commands)),
        lambda commands: client.send(Batch(commands)),
        lambda commands: asyncio.run(by_async_client(commands)),
        lambda commands: list(map(shardbook.Engine().execute, commands)),
        lambda commands: shardbook.OrderBook(commands[0]["symbol"]).send(commands),
        lambda commands: asyncio.run(together(shardbook.AsyncEngine(), commands)),
    ]
    for number, way in enumerate(ways):
        commands = script(f"{name}{number}A", f"{name}{number}B")
        assert comparable(way(disguised(commands, DISGUISES[name]))) == comparable(shardbook.Engine().send(commands))


@pytest.mark.parametrize("name", DISGUISES)
def test_every_fields_reader_gives_the_same_value_or_refusal(name):
    def outcome(read, value):
        try:
            return repr(read("field", value))
        except Refusal as refusal:
            return refusal.code

    for read in {read for readers in OPS.values() for read in readers.values()}:
        for value in (1, 0, True, 0.1, 2.0, "1", "true", "buy", "A:1", "2030-01-01T00:00:00Z", {"A": 1, "*": 0}):
            assert outcome(read, disguised(value, DISGUISES[name])) == outcome(read, value), (read, value)


@pytest.mark.parametrize("name", DISGUISES)
def test_the_named_calls_take_them(engine, client, name):
    def d(value):
        return disguised(value, DISGUISES[name])

    book = shardbook.OrderBook(d("A"), lot_size=d(2))
    book.limit(d("buy"), d(4), d(0.1), client_order_id=d(7), account=d(5), timestamp=d(12))
    assert (book.now, str(book.depth(d(1)).best_bid), book.execute(d({"op": "book"})).seq) == (12, "0.1", 1)
    assert book.cancel(client_order_id=d(7), account=d(5)).order.client_order_id == "7"
    client.limit(d(name), d("buy"), d(4), d(0.1), account=d(name))
    assert client.watch(d(name), d({name: 0})) == []
    assert next(client.reports(PATIENCE_SECONDS)).order.quantity == 4
    with Subscriber(d(name), feed=engine.feed, orders=engine.orders, channels=d(["trades"])) as subscriber:
        assert subscriber.wait_until_live(PATIENCE_SECONDS)
        client.market(name, "sell", 1)
        assert next(subscriber.events(PATIENCE_SECONDS)).data.quantity == 1


@pytest.mark.parametrize(
    ("field", "value", "ending"),
    [
        ("client_order_id", np.float32(7), "not 7.0 (numpy.float32)"),
        ("client_order_id", 7.0, "not 7.0 (float)"),
        ("account", np.True_, "not True (numpy.bool)"),
        ("post_only", np.int64(1), "not 1 (numpy.int64)"),
        ("price", True, "not True (bool)"),
        ("price", b"1", "not b'1' (bytes)"),
        ("price", np.float32("nan"), "not nan"),
        ("quantity", np.array([1]), "not [1] (numpy.ndarray)"),
        ("side", enum.Enum("Side", {"BUY": "buy"}).BUY, "not Side.BUY (Side)"),
        ("expire_at", 1.5, "not 1.5 (float)"),
        ("symbol", 7, "not 7 (int)"),
    ],
)
def test_a_wrong_type_is_named(client, field, value, ending):
    command = {"op": "new", "symbol": "A", "side": "buy", "quantity": 1, "price": 1, field: value}
    for run in (parse, client.execute, shardbook.Engine().execute):
        with pytest.raises(Refusal) as refused:
            run(command)
        assert refused.value.message.startswith(field) and refused.value.message.endswith(ending)


def test_numpy_is_not_imported():
    code = "import sys, shardbook.client, shardbook as s; s.OrderBook(history=5); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
