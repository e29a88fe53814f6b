"""A frame over many books waits only with those of its sections whose books are not to be had."""

import json

import pytest
from flows import mixed_commands, order, timeless, undisturbed
from stage import Stage

from shardbook.client.batch import Batch, Results
from shardbook.protocol.roles import Grant
from shardbook.runtime.messages import GATEWAY, SCHEDULER

HOMES = {f"S{number}": number % 3 for number in range(9)}
SETUP = [{"op": "configure", "symbol": symbol} for symbol in HOMES]


def move_a_book(stage):
    """Its chunks wait for a target that stands still, and that has none of the other books."""
    assert stage.ask({"op": "shards", "action": "add", "shard": 3})["ok"]
    for symbol, shard in HOMES.items():
        stage.ask({"op": "move", "symbol": symbol, "shard": shard})
    stage.until(lambda: stage.router.is_steady)
    stage.frozen = {"shard-3"}
    stage.send({"op": "move", "symbol": "S4", "shard": 3}, sender=b"operator")
    stage.until(lambda: "S4" not in stage.states())
    return {"S4"}


def lose_a_shard(stage):
    stage.frozen = {"shard-1"}
    stage.kill("shard-1")
    return {"S1", "S4", "S7"}


def rebuild_a_shard(stage):
    stage.kill("shard-1")
    stage.until(lambda: 1 in stage.router.rebuilds)
    stage.frozen = {"shard-1"}
    return {"S1", "S4", "S7"}


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize("trouble", [move_a_book, lose_a_shard, rebuild_a_shard])
def test_only_the_sections_of_a_missing_book_wait(trouble, is_packed):
    stage = Stage(shards=3, **HOMES)
    missing = trouble(stage)
    frames = [
        [*mixed_commands(seed, 90, tuple(HOMES)), order("S4", "buy", 3, 1, display_quantity=1)] for seed in (1, 2)
    ]
    batches = list(map(Batch, frames))
    stage.send(*([batch._frame(None) for batch in batches] if is_packed else frames))
    stage.idle()
    queries = [{"op": "book", "symbol": symbol} for symbol in HOMES if symbol not in missing]
    expected = undisturbed([*SETUP, *frames[0], *frames[1], *queries])[len(SETUP) :]
    assert stage.ask(queries) == expected[-len(queries) :] and not stage.replies[b"sender"]
    stage.frozen = set()
    replies = stage.receive(2)
    if is_packed:
        replies = [map(json.loads, Results(*pair).json_lines()) for pair in zip(batches, replies, strict=True)]
    assert timeless([*replies[0], *replies[1]]) == expected[: -len(queries)]


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_frame_that_is_both_unread_and_over_its_rate_gets_a_refusal_for_each_command(is_packed):
    stage, grant = Stage(), Grant("k", b"me", "trader", 1)
    commands = [order(symbol, "buy", 1, 1) for symbol in "ABCA"]
    batch = Batch(commands)
    gateway = stage.nodes[GATEWAY]
    for _ in range(2):
        gateway.request([b"sender"], batch._frame(None) if is_packed else json.dumps(commands).encode(), grant)
    for outgoing in gateway._unanswered.values():
        outgoing.request.is_overloaded = True
    stage.send()
    for reply in stage.receive(2):
        results = map(json.loads, Results(batch, reply).json_lines()) if is_packed else reply
        assert [result["code"] for result in results] == ["overloaded"] * 4


def test_a_book_keeps_what_it_had_already_run_when_a_held_section_crashes_its_group():
    stage = Stage()
    for symbol in ("SAFE", "A"):
        stage.ask([{"op": "configure", "symbol": symbol, "group": "G"}, order(symbol, "buy", 1, 1)])
    stage.until(lambda: stage.router.is_steady)
    stage.router._held_symbols.add("A")
    stage.router._may_release = False
    stage.send({"op": "cancel_all"})
    stage.idle()

    def crash(symbol):
        del note.begin, note.begin_section
        raise IndexError("planted")

    note = stage.shard(stage.router.shard_for("SAFE"))._note
    note.begin, note.begin_section = lambda _: True, crash
    stage.router._may_release = True
    assert stage.receive(1) == [{"ok": True, "cancelled": 1, "out_of_service": ["A"]}]
    assert stage.ask({"op": "repair", "action": "set_aside"})["ok"]
    stage.kill(SCHEDULER)
    assert [each["symbol"] for each in stage.ask({"op": "orders"})["orders"]] == ["A"]
