"""Everyday calls skip the batch, the job and the JSON. Nobody may be able to tell."""

import asyncio
import copy
import os
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
from reference_flow import SYMBOLS, Flow

from shardbook import COMPILED, AsyncEngine, Engine, OrderBook, Refusal
from shardbook.client import Result
from shardbook.shard.book import state


def call(engine, command):
    """Through the book's own method where it has one."""
    fields = dict(command)
    op, book = fields.pop("op"), OrderBook(fields.pop("symbol", None) or "A", engine=engine)
    try:
        if op == "new" and "price" in fields and "quantity" in fields:
            return book.limit(**fields)
        return book.cancel(**fields) if op == "cancel" and "symbol" in command else engine.execute(command)
    except Refusal as refusal:
        return refusal.code, refusal.message


def books(engine):
    return {book.symbol: state.dump(book) for book in engine._runner.book_set.books}


@pytest.mark.parametrize("seed", range(8))
def test_both_ways_give_the_same_results_and_the_same_books(seed):
    flow = Flow(random.Random(seed), is_plain=seed < 2)
    short, long = Engine(), Engine(validators=[lambda _: None])
    short_ways = 0
    for command in flow.setup() + [flow.command() for _ in range(1500)]:
        now = flow.wait()
        short.clock(now)
        long.clock(now)
        got, expected = call(short, command), call(long, command)
        assert got == expected and repr(got) == repr(expected), command
        assert msgspec.json.encode(got) == msgspec.json.encode(expected)
        short_ways += type(got) is not type(expected)
    assert short_ways > 50 or not COMPILED
    assert books(short) == books(long) and set(books(short)) == set(SYMBOLS)


def test_a_short_ways_result_behaves_as_any_other():
    book = OrderBook("X", taker_fee_rate="0.001")
    book.limit("sell", 2, "10.50", client_order_id="é")
    result = book.limit("buy", "0.5", 11, client_order_id=7, account="me")
    book.cancel(client_order_id="é")
    book.configure(tick_size=5)
    assert isinstance(result, Result) and (type(result) is not Result) == COMPILED
    assert (result.ok, result.code, result.legs, result.raise_if_refused()) == (True, None, [], result)
    assert (str(result.order.price), str(result.trades[0].taker_fee)) == ("11", "0.00525")
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == copy.copy(result) == result
    assert msgspec.to_builtins([result, result.order]) == msgspec.to_builtins(
        [copy.copy(result), copy.copy(result.order)]
    )
    assert result != book.limit("buy", 1, 5)
    for name in ("ok", "order", "code", "other"):
        with pytest.raises(AttributeError):
            setattr(result, name, None)
    assert not hasattr(result, "other")


@pytest.mark.parametrize(
    ("fields", "code"),
    [({"order_id": "Y:1"}, "unknown_order"), ({"order_id": "X:1", "client_order_id": 1}, "invalid"), ({}, "invalid")],
)
def test_a_cancel_that_names_its_order_wrongly_is_left_to_the_parser(fields, code):
    engine = Engine()
    book, other = OrderBook("X", engine=engine), OrderBook("Y", engine=engine)
    book.limit("buy", 1, 1, client_order_id=1)
    other.limit("buy", 1, 1)
    with pytest.raises(Refusal) as refused:
        book.cancel(**fields)
    assert (refused.value.code, len(book), len(other)) == (code, 1, 1)


def test_threads_take_turns_whichever_way_they_go():
    """Expiries and bands run Python code in the middle of a short way, where another thread could get in."""
    book, threads, count = OrderBook("X", band_percent=50, reference_price=10), 4, 1500

    def trade(number):
        for turn in range(count):
            book.limit("sell", 1, 10, account=f"{number}", **{"expire_at": 10**9} if turn % 3 == number else {})
            assert book.limit("buy", 1, 10, account=f"{number}").order.status == "filled"
            assert book.best_bid is None

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(trade, range(threads)))
    finally:
        sys.setswitchinterval(interval)
    assert len(book) == 0 and book.trades(limit=1).trades[0].trade_seq == threads * count
    assert [book.position(account=f"{number}").position.quantity for number in range(threads)] == [0] * threads


class Recording(Engine):
    def limit(self, *fields, **options):
        self.last = "limit", options
        return super().limit(*fields, **options)

    def cancel(self, *fields, **options):
        self.last = "cancel", options
        return super().cancel(*fields, **options)


def test_an_engines_subclass_is_given_its_books_calls():
    book = OrderBook("X", engine=Recording(), tick_size=1)
    order = book.limit("buy", 1, 1).order
    assert book.engine.last == ("limit", {})
    assert book.cancel(order.order_id, account="default").order.status == "cancelled"
    assert book.engine.last == ("cancel", {"symbol": "X", "account": "default"})


def test_a_book_works_on_anything_with_an_engines_calls():
    book = OrderBook("X", engine=AsyncEngine())
    assert asyncio.run(book.limit("buy", 1, 1)).order.order_id == "X:1"
    assert asyncio.run(book.cancel("X:1")).order.status == "cancelled"


def test_a_books_symbol_and_engine_are_ordinary_attributes():
    class Named(OrderBook):
        symbol = "unset"

    book = Named("X", tick_size=1)
    twin = copy.copy(book)
    assert [each.limit("buy", 1, 1).order.order_id for each in (book, twin)] == ["X:1", "X:2"]
    twin.symbol, book.engine = "Y", Engine()
    assert [each.limit("buy", 1, 1).order.order_id for each in (book, twin) * 2] == ["X:1", "Y:1", "X:2", "Y:2"]
    assert (vars(twin)["symbol"], len(twin.engine.orders("X").orders)) == ("Y", 2)


INTERRUPTED = """
import itertools, sys, threading
from shardbook import OrderBook

for place in itertools.count():
    book, calls = OrderBook("X", tick_size=1), itertools.count()

    def interrupt(*_):
        if next(calls) == place:
            raise KeyboardInterrupt

    try:
        sys.settrace(interrupt)
        book.limit("buy", 1, 1), len(book)
        sys.settrace(None)
        break
    except KeyboardInterrupt:
        other = threading.Thread(target=len, args=[book], daemon=True)
        other.start()
        other.join(30)
        assert not other.is_alive(), place
assert place > 0
"""


@pytest.mark.parametrize("uncompiled", "01")
def test_an_interrupt_in_any_function_leaves_the_engine_free_for_other_threads(uncompiled):
    subprocess.run(
        [sys.executable, "-Pc", INTERRUPTED], env=os.environ | {"SHARDBOOK_UNCOMPILED": uncompiled}, check=True
    )
