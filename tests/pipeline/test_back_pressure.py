"""Senders and subscribers that do not keep up, and far more load than the engine can take."""

import json

import psutil
import pytest
import zmq
from flows import order
from harness import Engine, wait_for

from shardbook.gateway.connection import MAX_UNREAD_FRAMES

SMALL_BUFFERS = {"rcvhwm": 1, "rcvbuf": 4096}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("pressure")) as engine:
        yield engine


def megabytes(engine):
    return sum(psutil.Process(pid).memory_info().rss for pid in engine.pids().values()) >> 20


def count_orders(engine, symbol):
    return int(engine.ask(order(symbol, "buy", 1, 1, order_type="ioc"))["order"]["order_id"].partition(":")[2]) - 1


def test_a_sender_that_does_not_read_is_answered_overloaded_and_delays_nobody(engine):
    deaf = engine.wire(sndhwm=0, **SMALL_BUFFERS)
    frames = 3 * MAX_UNREAD_FRAMES
    frame = json.dumps([order("DEAF", "buy", 1, 1, order_type="ioc")] * 2).encode()
    for _ in range(frames):
        deaf.send(frame)
    probes = 0
    while count_orders(engine, "DEAF") - probes < 2 * MAX_UNREAD_FRAMES:
        probes += 1
    replies = [deaf.receive() for _ in range(frames)]
    codes = [result.get("code") for reply in replies for result in (reply if isinstance(reply, list) else [reply] * 2)]
    assert set(codes) == {None, "overloaded"}
    assert count_orders(engine, "DEAF") == codes.count(None) + probes + 1
    assert deaf.ask(order("DEAF", "buy", 1, 1))["ok"]


def test_memory_stays_flat_under_a_flood_with_deaf_listeners(engine):
    engine.subscriber("", **SMALL_BUFFERS)
    watcher = engine.wire(**SMALL_BUFFERS)
    watcher.ask({"op": "watch"})
    # The sender queues all its frames at once, so the offered load has no ceiling. It never reads a reply.
    flood = engine.wire(sndhwm=0, **SMALL_BUFFERS)
    frame = zmq.Frame(json.dumps([order("FLOOD", side, 1, 1) for side in ("buy", "sell")] * 1000).encode())

    def peak_after(frames, marker):
        for _ in range(frames):
            flood.socket.send(frame, copy=False)
        # A refused frame changes nothing, so progress is told by the gateway having read the sender's last byte.
        flood.socket.send(marker, copy=False, track=True).wait(200)
        wait_for(lambda: engine.ask({"op": "status"})["journal"]["lag"] == 0)
        engine.ask({"op": "book", "symbol": "FLOOD"})
        return megabytes(engine)

    marker = b" " * (32 << 20)
    first = peak_after(800, marker)
    assert peak_after(8000, marker) < first + 64
    while "code" not in (last := watcher.receive()):
        pass
    assert last["code"] == "overloaded"
