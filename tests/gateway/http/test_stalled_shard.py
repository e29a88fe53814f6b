"""With one shard frozen, only the requests for its own books wait."""

import contextlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from endpoints import WebEngine, new, ok, order, refusal
from harness import wait_for

from shardbook.gateway.gateway import STALL_WINDOWS, WINDOW_FRAMES
from shardbook.gateway.http.limits import MAX_COMMANDS_UNDER_WAY
from shardbook.scheduler.admission.stalls import MAX_JOBS_IN_A_STALL, MAX_WAITING_REPEATS


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("stalled"), settings="hang_seconds = 600") as engine:
        for shard, symbol in enumerate(("WELL", "STUCK")):
            assert engine.ask(new(symbol, "buy", 1, 1))["ok"]
            assert engine.ask({"op": "move", "symbol": symbol, "shard": shard})["ok"]
        yield engine


@contextlib.contextmanager
def frozen(engine):
    pid = engine.pids()["shard-1"]
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)
    wait_for(lambda: (shard(engine)["queue"], shard(engine)["state"]) == (0, "up"))


def shard(engine):
    return engine.ask({"op": "status"})["shards"][1]


def test_rest_answers_and_shows_the_shard_as_down(engine):
    with engine.http() as http, ThreadPoolExecutor(2) as pool:
        with frozen(engine):
            wait_for(lambda: shard(engine)["state"] == "down")
            waiting = [pool.submit(http.post, "/orders", json=order("STUCK", "buy", 1, 2))]
            waiting.append(pool.submit(http.get, "/orders"))
            wait_for(lambda: shard(engine)["queue"] == 2)
            assert ok(http.get("/status"))["shards"][1]["state"] == "down"
            assert 'shardbook_shard_up{shard="1"} 0.0' in http.get("/metrics").text
            assert "shard 1 is down" in http.get("/health").text
            ok(http.post("/orders", json=order("WELL", "buy", 1, 2)))
            ok(http.post("/orders", json=order("WELL", "buy", 1, 2), headers={"Idempotency-Key": "well"}))
            assert not any(each.done() for each in waiting)
        assert all(ok(each.result()) for each in waiting)


def test_a_socket_gets_its_results_and_books_while_another_waits(engine):
    with engine.socket() as stuck, engine.socket() as well:
        with frozen(engine):
            assert stuck.ask({"op": "subscribe", "channel": "orderbook", "symbol": "STUCK"})["ok"]
            stuck.send(new("STUCK", "buy", 1, 3))
            wait_for(lambda: shard(engine)["queue"] >= 2)
            assert well.ask(new("WELL", "buy", 1, 3))["ok"]
            well.next("orderbook", lambda book: book["best_bid"] == "3")
        assert stuck.next("result")["ok"]
        stuck.next("orderbook", lambda book: (book["symbol"], book["best_bid"]) == ("STUCK", "3"))


def test_a_sockets_commands_take_effect_in_order_across_books(engine):
    with engine.socket(max_queue=None) as ws:
        ws.ask({"op": "unsubscribe"})
        turn = [new("WELL", "buy", 1, 1), new("STUCK", "buy", 1, 1), {"op": "cancel_all"}]
        for command in turn * 50:
            ws.send(command | {"account": "orderly"})
        assert [ws.next("result").get("cancelled") for _ in turn * 50] == [None, None, 2] * 50


def test_repeats_of_a_waiting_request_are_bounded(engine):
    def buy():
        return http.post("/orders", json=order("STUCK", "buy", 1, 1), headers={"Idempotency-Key": "stuck"})

    with engine.http() as http, ThreadPoolExecutor(MAX_WAITING_REPEATS + 2) as pool:
        with frozen(engine):
            tries = [pool.submit(buy)]
            wait_for(lambda: shard(engine)["queue"] and shard(engine)["state"] == "down")
            tries += [pool.submit(buy) for _ in range(MAX_WAITING_REPEATS + 1)]
            [refused] = wait_for(lambda: [each for each in tries if each.done()])
            assert refusal(refused.result()) == (503, "unanswered")
        assert len({ok(each.result())["order"]["order_id"] for each in tries if each is not refused}) == 1


def test_a_zeromq_sender_that_floods_a_frozen_shard_leaves_room_for_the_others(engine):
    count, flood = STALL_WINDOWS * WINDOW_FRAMES + 1000, engine.wire(sndhwm=0, rcvhwm=0)
    with engine.http() as http, frozen(engine):
        for _ in range(count):
            flood.send({"op": "cancel", "symbol": "STUCK", "client_order_id": "absent"})
        wait_for(lambda: shard(engine)["stuck_seconds"] > 3)
        assert engine.ask(new("WELL", "buy", 1, 1))["ok"]
        ok(http.post("/orders", json=order("WELL", "buy", 1, 1)))
    codes = [flood.receive()["code"] for _ in range(count)]
    assert "overloaded" not in codes[:WINDOW_FRAMES]


def test_requests_for_a_frozen_shard_leave_room_for_the_others(engine):
    # Each of these is a frame of its own, and together they would fill the gateway's window.
    count = WINDOW_FRAMES // MAX_COMMANDS_UNDER_WAY + 2
    with engine.http() as http, contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(engine.socket(max_queue=None)) for _ in range(count)]
        with frozen(engine):
            sockets[0].send(new("STUCK", "buy", 1, 1))
            wait_for(lambda: shard(engine)["queue"] and shard(engine)["state"] == "down")
            for ws in sockets:
                for _ in range(MAX_COMMANDS_UNDER_WAY - 1):
                    ws.send({"op": "position"})
            assert sockets[-1].next("result")["code"] == "overloaded"
            assert refusal(http.post("/orders", json=order("STUCK", "buy", 1, 1))) == (503, "overloaded")
            ok(http.post("/orders", json=order("WELL", "buy", 1, 1)))
            assert ok(http.get("/status"))["shards"][1]["queue"] <= MAX_JOBS_IN_A_STALL
        ok(http.post("/orders", json=order("STUCK", "buy", 1, 1)))
