"""An embedded order skips the frame, the job and the JSON. Nobody may be able to tell."""

import asyncio
import copy
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
from reference_flow import SYMBOLS, Flow

from shardbook import AsyncEngine, Engine, OrderBook, Refusal
from shardbook.embedded.runner import Runner
from shardbook.protocol import typed
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.parsed_frame import ANSWERED
from shardbook.runtime.messages import Job
from shardbook.shard.book import state
from shardbook.shard.market_data.publisher import CHANNELS, Subscribers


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


class ByFrames:
    """What a running engine does with a command: a frame, a job and JSON."""

    def __init__(self):
        self.runner, self.events = Runner(), []
        self.runner.listen(Subscribers(everything=True), self.hear)

    def hear(self, publication):
        for channel, payload in publication.feeds.items():
            kind = typed.Trade if channel == "trades" else dict
            self.events += msgspec.json.decode(payload, type=list[kind])
        self.events += msgspec.json.decode(b"[%b]" % publication.reports.get(b"", b""), type=list[typed.Report])

    def call(self, command, now):
        self.runner.advance(now)
        (part,) = FrameParser().read_commands([command]).parts
        if part.kind == ANSWERED:
            return part.data
        done = self.runner.book_set.run(Job(part.data, now, b"default", as_json=True, is_query=part.is_query))
        while done.publications:
            self.hear(done.publications.pop(0))
        return done.results


def books(runner):
    runner.advance(0)
    return {symbol: state.dump(book) for symbol, book in runner.book_set.books.items()}


@pytest.mark.parametrize("manner", ["alone", "heard", "validated"])
@pytest.mark.parametrize("seed", range(4))
def test_results_events_depth_and_books_are_those_of_a_running_engine(seed, manner):
    flow, expected, events = Flow(random.Random(seed), is_plain=seed == 0), ByFrames(), []
    engine, setup = Engine(validators=[lambda _: None] * (manner == "validated")), flow.setup()
    for channel in (*CHANNELS, "reports") if manner != "alone" else ():
        engine.subscribe(channel, events.append)
    for turn in range(1000):
        command = setup.pop() if setup else flow.command()
        time = {"timestamp": flow.wait()} if turn % 3 == 0 else {}
        got, wanted = call(engine, command | time), typed.decode_result(expected.call(command, flow.now))
        assert repr(got) == repr(wanted if wanted.ok else (wanted.code, wanted.message)), command
        levels = turn % 4
        depth = typed.decode_depth(expected.call({"op": "book", "symbol": "A", "depth": levels}, flow.now))
        assert repr(engine.book("A", levels)) == repr(depth)
    assert list(map(repr, events)) == list(map(repr, expected.events if manner != "alone" else []))
    assert books(engine._runner) == books(expected.runner) and set(books(expected.runner)) == set(SYMBOLS)


def test_the_checksum_of_a_deep_book_is_the_feeds():
    book = OrderBook("X", tick_size="0.00000001", lot_size=100)
    for step in range(1, 14):
        book.limit("buy", 100 * step, f"0.{step:08}")
        book.limit("sell", 100, 100 * step)
    (answer,) = book.engine._runner.run([{"op": "book", "symbol": "X", "depth": 12}])
    assert repr(book.depth(12)) == repr(typed.decode_depth(answer))


def test_a_validator_may_call_the_engine_in_the_middle_of_a_batch():
    def hedge(command):
        if command.op == "new" and command.symbol == "X":
            seen.append((len(engine.book("X").bids), len(heard)))
            engine.send([{"op": "new", "symbol": "Y", "side": "sell", "quantity": 7, "price": 9}])

    engine, seen, heard = Engine(validators=[hedge]), [], []
    engine.subscribe("reports", heard.append)
    results = engine.send({"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": n} for n in (1, 2))
    assert [(each.order.order_id, each.order.price) for each in results] == [("X:1", 1), ("X:2", 2)]
    assert seen == [(0, 0), (1, 0)]
    assert [report.order.order_id for report in heard] == ["Y:1", "X:1", "Y:2", "X:2"]


def test_a_listener_hears_of_the_orders_after_it_came_and_of_no_others():
    book, heard = OrderBook("X", tick_size=1), []
    book.limit("buy", 1, 1)
    unsubscribe = book.subscribe("reports", heard.append, account="default")
    book.limit("buy", 1, 1)
    book.limit("buy", 1, 1, account="other")
    unsubscribe()
    book.limit("buy", 1, 1)
    assert [report.order.order_id for report in heard] == ["X:2"]


def test_a_run_of_single_orders_keeps_a_bounded_history():
    book = OrderBook("X", history=1)
    for _ in range(4000):
        book.limit("buy", 1, 1, order_type="ioc")
    events = book.engine._runner.book_set.books["X"].log.events
    assert events.last == 8000 and events.first > 3000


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


def test_threads_take_turns_with_or_without_the_real_lock():
    """Expiries and bands run Python code in the middle of an order, where another thread could get in."""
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
    assert [each.limit("buy", 1, 1).order.order_id for each in (book, twin)] == ["X:1", "X:1"]
    twin.symbol, book.engine = "Y", Engine()
    assert [each.limit("buy", 1, 1).order.order_id for each in (book, twin) * 2] == ["X:1", "Y:1", "X:2", "Y:2"]
    assert (vars(twin)["symbol"], len(twin.engine.orders("X").orders)) == ("Y", 1)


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
