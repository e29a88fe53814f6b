import doctest
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from types import MappingProxyType

import pytest

from shardbook import Engine, OrderBook, Refusal
from shardbook.embedded.runner import Runner

ORDER = {"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1}


def test_the_manual():
    outcome = doctest.testfile(str(Path(__file__).parents[2] / "docs/embedded.md"), module_relative=False)
    assert outcome.attempted > 20 and not outcome.failed


def test_an_empty_book():
    book = OrderBook()
    assert (book.best_bid, book.best_ask, book.spread, book.mid_price) == (None,) * 4
    assert (len(book), str(book), book.depth().bids) == (0, "BOOK: empty", [])


def test_floats_are_taken_as_they_are_written():
    book = OrderBook()
    book.limit("sell", 0.1, 0.3)
    book.limit("sell", 0.2, Decimal("3E-1"))
    assert book.limit("BUY", "0.3", "0.3", order_type="fok").order.status == "filled"
    assert len(book) == 0


def test_an_order_through_its_life():
    book = OrderBook("x")
    order_id = book.limit("buy", 10, 99, account="a", client_order_id=5).order.order_id
    book.limit("sell", 1, 102)
    assert book.reduce(order_id, 3, account="a").order.remaining_quantity == 7
    assert book.modify(client_order_id="5", price=102, account="a").order.filled_quantity == 1
    assert [order.order_id for order in book.orders(account="a").orders] == [order_id]
    book.cancel(order_id, account="a")
    assert book.order(order_id, account="a").order.status == "cancelled"
    assert [trade.price for trade in book.trades().trades] == [102]


@pytest.mark.parametrize(
    ("call", "code", "cause"),
    [
        (lambda book: book.limit("buy", 1, float("nan")), "invalid", "price"),
        (lambda book: book.limit("buy", True, 1), "invalid", "quantity"),
        (lambda book: book.limit("buy", 1, None), "invalid", "price"),
        (lambda book: book.limit("buy", 1, 1, post_olny=True), "invalid", "post_olny"),
        (lambda book: book.limit("buy", 1, 1, timestamp=datetime(2026, 1, 1)), "invalid", "time zone"),
        (lambda book: book.limit("buy", 1, "1.5"), "tick_size", "1.5"),
        (lambda book: book.cancel("X:1", account="other"), "unknown_order", "X:1"),
        (lambda book: book.cancel("Y:1"), "unknown_order", "not in symbol X"),
        (lambda book: book.execute({"op": "watch"}), "invalid", "running engine"),
        (lambda book: book.depth(-1), "invalid", "depth"),
    ],
)
def test_a_refusal_is_raised_and_changes_nothing(call, code, cause):
    book = OrderBook("X", tick_size=1)
    book.limit("sell", 1, 5)
    before = book.depth()
    with pytest.raises(Refusal, match=cause) as refusal:
        call(book)
    assert (refusal.value.code, book.depth()) == (code, before)


def test_a_batch_keeps_its_order_and_a_bad_command_fails_alone():
    book = OrderBook("Z")
    bare = {name: value for name, value in ORDER.items() if name != "symbol"}
    commands = [ORDER, bare, 5, MappingProxyType(ORDER), {"op": ["new"]}, {"op": "clock", "timestamp": 3}, bare]
    results = book.send(iter(commands))
    outcomes = [result.order.order_id if result.order else result.code for result in results]
    assert outcomes == ["X:1", "Z:1", "invalid", "X:2", "invalid", None, "Z:2"]
    assert "symbol" not in bare


def test_books_share_an_engine_only_when_asked():
    engine = Engine()
    engine.execute(ORDER)
    assert (len(OrderBook("X", engine=engine)), len(OrderBook("Y", engine=engine)), len(OrderBook("X"))) == (1, 0, 0)


def test_the_clock_moves_only_forward():
    book = OrderBook()
    book.limit("sell", 2, 1, timestamp=datetime(1970, 1, 1, 0, 0, 7, tzinfo=UTC))
    book.clock(5)
    assert book.market("buy", 1).trades[0].timestamp == book.now == 7_000_000
    assert book.market("buy", 1, timestamp=8_000_000).trades[0].timestamp == 8_000_000


def test_validators_see_single_calls_and_batches():
    def small_only(command):
        if command.op == "new" and command.quantity > 1:
            raise Refusal("too_big", "one at most")

    engine = Engine(validators=[small_only])
    with pytest.raises(Refusal, match="too_big"):
        engine.limit("X", "buy", 2, 1)
    assert [result.code for result in engine.send([ORDER, ORDER | {"quantity": 2}])] == [None, "too_big"]


def test_the_ladder_marks_the_levels_that_it_leaves_out():
    book = OrderBook("X")
    for price in range(1, 12):
        book.limit("buy", price * 10, price)
    lines = str(book).splitlines()
    assert lines[:3] + lines[-2:] == ["X", "bid  price  ask", "110     11", " 20      2", "       ..."]


def test_results_do_not_depend_on_how_the_commands_are_batched():
    ended = [ORDER | {"order_type": "ioc"}] * 5
    commands = [{"op": "configure", "symbol": "X", "history": 2}, *ended, {"op": "order", "order_id": "X:1"}]
    one_by_one = Runner()
    assert Runner().run(commands) == [one_by_one.run([command])[0] for command in commands]


def test_order_options_pass_through():
    book = OrderBook()
    book.limit("sell", 10, 5, display_quantity=2, account="a")
    book.limit("sell", 1, 4, hidden=True)
    stop = book.market("buy", 3, order_type="stop", trigger_price=4, account="b").order
    assert (stop.status, len(book), [level.quantity for level in book.depth().asks]) == ("waiting", 3, [2])
    assert (book.best_bid, str(book.best_ask)) == (None, "5")
    assert book.market("buy", quote_quantity=4).order.filled_quantity == 1
    assert book.position(account="b").position.quantity == 3
    assert (book.cancel_all(account="a").cancelled, len(book)) == (1, 0)


def test_the_ladder_names_an_auction():
    book = OrderBook("X")
    book.phase("auction")
    book.limit("buy", 1, 11)
    book.limit("sell", 1, 9)
    assert str(book).startswith("X (auction)")
    assert len(book.phase("open").trades) == 1
