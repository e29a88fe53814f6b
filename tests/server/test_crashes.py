"""kill -9 and SIGSTOP of real processes under load. The results must be those of an undisturbed run."""

import os
import signal

import pytest
from flows import SYMBOLS, in_frames, timeless, undisturbed, venue_commands
from harness import Engine, shardbook, wait_for
from sessions import run_session

BOOKS = [{"op": "book", "symbol": symbol, "depth": 0} for symbol in SYMBOLS]
COMMANDS = [*venue_commands(5, 6000, SYMBOLS, "trader"), *BOOKS]
FRAMES = in_frames(COMMANDS, 20)
TWO_OF_EACH = ("--shards", 2, "--injectors", 2)
SNAPSHOTS = "hang_seconds = 2\n[store]\nsnapshot_frames = 70"


@pytest.fixture(scope="module")
def expected():
    return undisturbed(COMMANDS)


def test_each_process_in_turn(tmp_path, expected):
    victims = {30: "injector-0", 70: "shard-0", 110: "scheduler", 150: "gateway", 200: "shard-1", 250: "scheduler"}
    with Engine(tmp_path, *TWO_OF_EACH, settings=SNAPSHOTS) as engine:

        def kill(answered):
            if answered in victims:
                os.kill(wait_for(lambda: engine.pids().get(victims[answered])), signal.SIGKILL)

        assert run_session(engine.wire(), "s", FRAMES, kill) == expected
        status = engine.ask({"op": "status"})
        assert (status["gateway"]["restarts"], status["scheduler"]["restarts"]) == (1, 2)
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_work_in_flight_completes_without_a_session(tmp_path, expected):
    victims = {20: "scheduler", 100: "shard-0", 160: "injector-1", 220: "shard-1"}
    with Engine(tmp_path, *TWO_OF_EACH, settings=SNAPSHOTS) as engine:
        wire, trades, results = engine.wire(), engine.subscriber("trades|AAA|"), []
        for number in range(len(FRAMES) + 30):
            if number < len(FRAMES):
                wire.send(FRAMES[number])
            if number in victims:
                os.kill(wait_for(lambda: engine.pids().get(victims[number])), signal.SIGKILL)  # noqa: B023
            if number >= 30:
                results += wire.receive()
        assert timeless(results) == expected
        last = engine.ask({"op": "trades", "symbol": "AAA", "limit": 1})["trades"][0]["trade_seq"]
        seqs = []
        while len(seqs) < last:
            seqs += [trade["trade_seq"] for trade in trades.event()[1]]
        assert seqs == list(range(1, last + 1))


def test_hung_processes_are_replaced(tmp_path, expected):
    with Engine(tmp_path, *TWO_OF_EACH, settings=SNAPSHOTS) as engine:
        before = engine.pids()
        hung = {60: ("injector-0", "shard-1"), 180: ("gateway", "scheduler")}

        def hang(answered):
            for name in hung.get(answered, ()):
                os.kill(before[name], signal.SIGSTOP)

        assert run_session(engine.wire(), "s", FRAMES, hang) == expected
        wait_for(lambda: engine.pids().get("injector-0") not in (None, before["injector-0"]))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_everything_at_once_again_and_again_with_other_shard_counts(tmp_path, expected, mode):
    with Engine(tmp_path, *TWO_OF_EACH, "--journal", mode, settings=SNAPSHOTS) as engine:
        shard_counts = {40: 3, 160: 1, 240: 2}

        def crash(answered):
            if answered in shard_counts:
                engine.kill()
                engine.start("--shards", shard_counts[answered])
                assert len(engine.ask({"op": "status"})["shards"]) == shard_counts[answered]

        assert run_session(engine.wire(), "s", FRAMES, crash) == expected
