"""The types say what the parser takes and what the engine gives, and mypy holds callers to them."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from shardbook import AsyncEngine, Engine, OrderBook
from shardbook.client import AsyncClient, Client, Event, Result, types
from shardbook.protocol import codes, feed_types, keywords
from shardbook.protocol.commands.command import OPS
from shardbook.protocol.commands.history_fields import INTERVALS
from shardbook.shard.market_data.publisher import CHANNELS

ROOT = Path(__file__).parents[2]
SNIPPETS = Path(__file__).with_name("snippets.py")


def test_mypy_refuses_the_wrong_calls_and_no_others():
    command = [sys.executable, "-m", "mypy", "--no-namespace-packages", SNIPPETS]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    wrong = {number for number, line in enumerate(SNIPPETS.read_text().splitlines(), 1) if line.endswith("# wrong")}
    refused = {int(number) for number in re.findall(r"snippets\.py:(\d+): error", said.stdout)}
    assert wrong and refused == wrong, said.stdout + said.stderr


def test_every_op_has_a_call():
    calls = {"new": Client.limit, "clock": Engine.clock}
    assert [op for op in OPS if op not in calls and not (hasattr(Client, op) and hasattr(AsyncClient, op))] == []


@pytest.mark.parametrize("kind", [Client, AsyncClient, Engine, AsyncEngine, OrderBook])
def test_every_call_has_a_docstring(kind):
    assert [name for name in dir(kind) if name[0] != "_" and not inspect.getdoc(getattr(kind, name))] == []


@pytest.mark.parametrize(
    "call",
    [
        "limit",
        "oco",
        "cancel",
        "reduce",
        "modify",
        "cancel_all",
        "multi",
        "order",
        "orders",
        "trades",
        "fills",
        "order_history",
        "candles",
        "configure",
    ],
)
def test_the_typed_keywords_are_the_parsers_fields(call):
    hints = get_type_hints(getattr(Client, call))
    *named, rest = list(inspect.signature(getattr(Client, call)).parameters)[1:]
    (options,) = get_args(hints[rest])
    without_effect = {"symbol"} if call == "multi" else set()
    assert {*named, *options.__annotations__} == OPS["new" if call == "limit" else call].keys() - without_effect


def test_the_typed_values_are_the_parsers():
    assert get_args(keywords.Side) == codes.SIDES
    assert get_args(keywords.OrderType) == codes.ORDER_TYPES
    assert get_args(keywords.TimeInForce) == codes.TIMES_IN_FORCE[1:]
    assert get_args(keywords.StpMode) == codes.STP_MODES
    assert get_args(keywords.Phase) == codes.PHASES
    assert get_args(keywords.Interval) == tuple(INTERVALS)
    assert get_args(keywords.Channel) == CHANNELS


def test_the_types_add_no_classes():
    assert {getattr(types, name) for name in types.__all__ if name.endswith("Result")} == {Result}
    assert types.FeedEvent is Event


def test_what_a_type_promises_is_there_even_with_no_book():
    promised = {
        "cancelled": [lambda engine: engine.cancel_all(), lambda engine: engine.cancel_all("X")],
        "position": [lambda engine: engine.position("X")],
        "fills": [lambda engine: engine.fills(), lambda engine: engine.fills("X")],
        "candles": [lambda engine: engine.candles("X", "1m")],
        "tickers": [lambda engine: engine.ticker(), lambda engine: engine.ticker("X")],
        "instrument": [lambda engine: engine.configure("X")],
        "phase": [lambda engine: engine.phase("X", "halted")],
        "balance": [lambda engine: engine.deposit("a", "USD", 1, "t")],
    }
    promised["cancelled"].append(lambda engine: engine.suspend("a"))
    assert [name for name, calls in promised.items() for call in calls if getattr(call(Engine()), name) is None] == []


def test_symbols_gives_each_books_settings():
    engine = Engine()
    engine.configure("A", tick_size=5)
    engine.configure("B", tick_size=2)
    assert [(each["symbol"], each["tick_size"]) for each in engine.symbols().symbols] == [("A", "5"), ("B", "2")]
    assert [each["symbol"] for each in engine.symbols("B").symbols] == ["B"]


def test_the_feeds_events_have_their_types_fields():
    book, heard = OrderBook("X"), {channel: [] for channel in ("bbo", "depth", "orders", "status")}
    for channel, events in heard.items():
        book.subscribe(channel, events.append)
    book.phase("auction")
    book.limit("buy", 1, 10)
    book.limit("sell", 1, 10)
    kinds = {
        "bbo": [feed_types.BboUpdate],
        "depth": [feed_types.DepthUpdate],
        "orders": [feed_types.OrderUpdate],
        "status": get_args(feed_types.StatusUpdate),
    }
    for channel, events in heard.items():
        assert set(map(frozenset, events)) == {kind.__required_keys__ for kind in kinds[channel]}
