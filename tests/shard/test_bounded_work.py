"""A few bytes of commands cannot cause trades without end."""

import json

import pytest
from flows import order
from scenario import answer

from shardbook.embedded.runner import Runner
from shardbook.shard.book import limits, state
from shardbook.shard.book_set import BookSet
from shardbook.shard.commands import matcher


def codes(runner, *commands):
    return [json.loads(result).get("code") for result in runner.run(commands)]


def iceberg(quantity, name):
    return order("X", "sell", quantity, 5, display_quantity="1", client_order_id=name)


@pytest.mark.parametrize("is_restored", [False, True])
def test_a_book_holds_only_so_many_slices_in_reserve(monkeypatch, is_restored):
    monkeypatch.setattr(limits, "MAX_RESERVE_SLICES", 20)
    runner = Runner()
    assert codes(runner, iceberg(11, "a"), iceberg(12, "b"), iceberg(11, "b")) == [None, "too_large", None]
    if is_restored:
        runner.book_set.adopt(state.dump(runner.book_set.books.get("X")))
    modify = {"op": "modify", "symbol": "X", "client_order_id": "a"}
    assert codes(runner, modify | {"quantity": 12}, modify | {"price": 4}) == ["too_large", None]
    assert codes(runner, order("X", "buy", 3, 4), iceberg(5, "c"), iceberg(4, "c")) == [None, "too_large", None]


def test_a_section_stops_once_it_has_made_too_many_trades(monkeypatch):
    monkeypatch.setattr(matcher, "MAX_SECTION_TRADES", 10)
    book_set, buy = BookSet(), order("X", "buy", 6, 5)
    first, second = (
        [result.get("code") for result in json.loads(answer(json.dumps(frame).encode(), book_set))]
        for frame in ([iceberg(100, "a"), buy, buy, buy, buy], [buy])
    )
    assert (first, second) == ([None, None, None, "too_large", "too_large"], [None])
