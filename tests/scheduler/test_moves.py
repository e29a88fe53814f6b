"""Books moving between real shards while orders keep coming."""

import os
import random
import signal

from flows import SYMBOLS, in_frames, order, undisturbed, venue_commands
from harness import Engine, is_running, wait_for
from sessions import run_session


def owners(engine):
    return {symbol: shard["id"] for shard in engine.ask({"op": "status"})["shards"] for symbol in shard["symbols"]}


def test_a_hundred_moves_under_load_change_no_result_and_break_no_feed(tmp_path):
    commands = list(venue_commands(9, 12_000, SYMBOLS, "trader"))
    dice = random.Random(9)
    with Engine(tmp_path, "--shards", 3, "--injectors", 2, settings="[store]\nsnapshot_frames = 150") as engine:
        feed, operator, moves = engine.subscriber("depth|CCC|"), engine.wire(), []

        def move(answered):
            if answered >= 50 and answered % 5 == 0 and len(moves) < 100:
                symbol = dice.choice(SYMBOLS)
                moves.append((owners(engine)[symbol] + dice.randint(1, 2)) % 3)
                assert operator.ask({"op": "move", "symbol": symbol, "shard": moves[-1]})["shard"] == moves[-1]
                assert owners(engine)[symbol] == moves[-1]

        assert run_session(engine.wire(), "s", in_frames(commands, 20), move) == undisturbed(commands)
        assert len(moves) == 100
        book = engine.ask({"op": "book", "symbol": "CCC", "depth": 0})
        seq, bids = 0, {}
        while seq < book["seq"]:
            (event,) = feed.event()[1]
            assert event["prev_seq"] == seq
            seq = event["seq"]
            bids.update((level["price"], level["quantity"]) for level in event["bids"])
        assert {p: q for p, q in bids.items() if q != "0"} == {each["price"]: each["quantity"] for each in book["bids"]}
        placed = owners(engine)
        assert placed["AAA"] == placed["BBB"]
        engine.kill()
        assert owners(engine.start()) == placed


def test_a_resize_moves_only_the_books_that_must_move(tmp_path):
    symbols = [f"S{number}" for number in range(60)]
    with Engine(tmp_path, "--shards", 2) as engine:
        engine.ask([order(symbol, "buy", 1, 1) for symbol in symbols])
        two = owners(engine)
        assert engine.ask({"op": "shards", "action": "add"}) == {"ok": True, "shard": 2}
        three = owners(engine)
        assert {three[symbol] for symbol in symbols if three[symbol] != two[symbol]} == {2}
        os.kill(engine.pids()["scheduler"], signal.SIGKILL)
        assert owners(engine) == three
        assert engine.ask({"op": "shards", "action": "drain", "shard": 2})["ok"]
        assert owners(engine) == two
        assert "drained" in engine.ask({"op": "move", "symbol": "S1", "shard": 2})["message"]
        leaving = engine.pids()["shard-0"]
        assert engine.ask({"op": "shards", "action": "remove", "shard": 0})["ok"]
        assert owners(engine) == dict.fromkeys(symbols, 1)
        wait_for(lambda: not is_running(leaving), "the removed shard to end")
        assert "the last one" in engine.ask({"op": "shards", "action": "remove", "shard": 1})["message"]
        assert "shard 7 does not exist" in engine.ask({"op": "move", "symbol": "S1", "shard": 7})["message"]
        assert "NONE has no book" in engine.ask({"op": "move", "symbol": "none", "shard": 1})["message"]
        assert len(engine.ask({"op": "orders"})["orders"]) == 60
