"""Copies, pickles and saved files, the place in a queue, and the ladder in a notebook."""

import copy
import pickle
from pathlib import Path
from xml.etree import ElementTree

import pytest
from test_embedded_tables import varied_commands

from shardbook import AsyncEngine, Engine, OrderBook, Refusal


def through_a_file(original):
    original.save("saved")
    return type(original).load("saved")


WAYS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda original: pickle.loads(pickle.dumps(original)),
    "file": through_a_file,
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("way", WAYS)
def test_an_engine_s_twin_goes_on_alike_and_apart(way):
    commands, engine, heard = varied_commands(), Engine(), []
    engine.send(commands[:600])
    engine.subscribe("trades", heard.append)
    twin, before = WAYS[way](engine), engine.book("A", 0)
    results = twin.send(commands[600:])
    assert (engine.book("A", 0), heard) == (before, [])
    assert engine.send(commands[600:]) == results
    assert (twin.now, twin.position(), twin.orders()) == (engine.now, engine.position(), engine.orders())


@pytest.mark.parametrize("way", WAYS)
def test_a_book_s_twin(way):
    book = OrderBook("X", tick_size="0.5")
    book.limit("sell", 2, 10, timestamp=5)
    OrderBook("Y", engine=book.engine).limit("buy", 1, 1)
    twin = WAYS[way](book)
    assert (twin.symbol, twin.now, twin.limit("buy", 2, 10).order.status, len(twin), len(book)) == (
        "X",
        5,
        "filled",
        0,
        1,
    )


def refuse(command):
    raise Refusal("closed", "not today")


def test_validators_and_shared_engines_go_with_a_copy():
    engine = Engine(validators=[refuse])
    for first, second in (
        WAYS[way]([OrderBook(name, engine=engine) for name in "AB"]) for way in ("deepcopy", "pickle")
    ):
        assert first.engine is second.engine is not engine
        with pytest.raises(Refusal, match="not today"):
            first.limit("buy", 1, 1)
    assert copy.copy(AsyncEngine(engine)).engine is not engine


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-1], "damaged or cut short"),
        (lambda data: data[:16] + b"\x09" + data[17:], "has format 9"),
        (lambda data: b"op,symbol\n" * 9, "is not a saved"),
    ],
)
def test_a_file_that_cannot_be_loaded(change, cause):
    Engine().save("saved")
    Path("saved").write_bytes(change(Path("saved").read_bytes()))
    with pytest.raises(ValueError, match=cause):
        Engine.load("saved")


def test_the_first_format_opens():
    book = OrderBook.load(Path(__file__).with_name("format-1.engine"))
    assert (book.symbol, book.now, book.market("buy", 9).trades[0].quantity) == ("X", 5, 3)


def test_the_place_in_a_queue():
    book = OrderBook("X")
    terms = [{"hidden": True}, {"display_quantity": 2}, {}, {"client_order_id": "a", "account": "me"}]
    hidden, first, *_ = (book.limit("buy", 5, 10, **each).order.order_id for each in terms)
    assert [book.queue_position(first), book.queue_position(hidden)] == [(0, 0), (3, 15)]
    assert book.queue_position(client_order_id="a", account="me") == (2, 7)
    book.cancel(first)
    assert book.queue_position(first) is None
    with pytest.raises(Refusal, match="unknown_order"):
        book.queue_position("X:4")


def test_a_notebook_shows_a_ladder():
    book = OrderBook("X")
    assert ElementTree.fromstring(book._repr_html_()).findtext("caption") == "X: empty"
    book.limit("buy", 1, 10)
    book.limit("sell", 4, "10.5")
    rows = ElementTree.fromstring(book._repr_html_()).findall("tr")
    assert [[cell.text for cell in row] for row in rows[1:]] == [[None, "10.5", "4"], ["1", "10.0", None]]
    assert "25%" in rows[2][0].get("style")


@pytest.mark.parametrize("way", WAYS)
def test_what_belongs_to_no_book_goes_with_a_twin(way):
    engine = Engine(listed_only=True)
    engine.configure("X", base_asset="X", quote_asset="USD")
    deposit = {"op": "deposit", "account": "a", "asset": "USD", "amount": 100, "transfer_id": "t"}
    engine.send([deposit, {"op": "suspend", "account": "b"}, {"op": "configure", "symbol": "Y"}])
    engine.delist("Y")
    engine.oco("X", "buy", 2, 10, 20, account="a")
    order = {"op": "new", "symbol": "X", "side": "buy", "quantity": 9, "price": 10, "account": "a"}
    commands = [deposit, order, order | {"account": "b"}, order | {"symbol": "Y"}, order | {"symbol": "Z"}]
    commands += [{"op": "cancel", "order_id": "X:1", "account": "a"}, order, {"op": "balances", "account": "a"}]
    results = WAYS[way](engine).send(commands)
    refusals = ["insufficient_funds", "suspended", "unknown_symbol", "unknown_symbol"]
    assert [each.code for each in results] == [None, *refusals, None, None, None]
    assert results == engine.send(commands)
