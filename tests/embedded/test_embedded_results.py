"""Results are of one kind, whichever call gave them, and none changes while somebody holds it."""

import copy
import dataclasses
import os
import pickle
import pprint
import subprocess
import sys

import msgspec
import pytest

from shardbook import COMPILED, OrderBook
from shardbook.client import Result
from shardbook.protocol.typed import Order

CALLS = {
    "plain": lambda book: book.limit("buy", 1, 11, client_order_id=7),
    "timed": lambda book: book.limit("buy", 1, 11, timestamp=5, account="é"),
    "terms": lambda book: book.limit("buy", 3, 11, display_quantity=1, stp="decrement"),
    "cancel": lambda book: book.cancel("X:1"),
    "batch": lambda book: book.send([{"op": "new", "side": "buy", "quantity": 1, "price": 11}])[0],
    "query": lambda book: book.order("X:1"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_result_is_a_struct_and_a_dataclass(call):
    book = OrderBook("X", taker_fee_rate="0.001")
    book.limit("sell", 2, "10.50")
    result = call(book)
    decoded = msgspec.json.decode(msgspec.json.encode(result), type=Result)
    assert (type(result), type(result.order), repr(result)) == (Result, Order, repr(decoded))
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == copy.copy(result) == result == decoded
    assert hash(result.order) == hash(decoded.order) and msgspec.to_builtins(result) == msgspec.to_builtins(decoded)
    assert (
        msgspec.structs.asdict(result.order) == dataclasses.asdict(result.order) == dataclasses.asdict(result)["order"]
    )
    assert tuple(field.name for field in dataclasses.fields(result)) == result.__struct_fields__
    assert dataclasses.replace(result, ok=False) == msgspec.structs.replace(result, ok=False) != result
    assert pprint.pformat(result, width=20) == repr(result)
    match result:
        case Result(ok=True, order=Order(symbol="X")):
            pass
        case _:
            pytest.fail("it matches no pattern")
    with pytest.raises(AttributeError):
        result.ok = False


@pytest.mark.parametrize("part", [lambda r: r, lambda r: r.order, lambda r: r.trades, lambda r: r.legs, copy.copy])
def test_what_is_held_of_a_result_never_changes(part):
    book, held = OrderBook("X"), []
    for price in range(1, 30):
        book.limit("sell", 1, price)
        value = part(book.limit("buy", 1, price))
        held.append((value, repr(value)))
    assert all(repr(value) == text for value, text in held)
    assert len({id(value) for value, _ in held}) == len(held)


def test_what_was_done_to_one_result_shows_in_no_other():
    book = OrderBook("X")
    for _ in range(20):
        result = book.limit("buy", 1, 1)
        assert result == Result(ok=True, order=result.order) and not result.order.hidden
        result.trades.append(1)
        result.ignored.append(result.order)
        msgspec.structs.force_setattr(result, "code", "mine")
        msgspec.structs.force_setattr(result.order, "hidden", True)


@pytest.mark.skipif(not COMPILED, reason="they have just run uncompiled")
def test_the_same_holds_uncompiled():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    subprocess.run(command, env=os.environ | {"SHARDBOOK_UNCOMPILED": "1"}, check=True)
