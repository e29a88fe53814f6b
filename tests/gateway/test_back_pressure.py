"""Senders and subscribers that do not keep up, and far more load than the engine can take."""

import json
from types import SimpleNamespace

import psutil
import pytest
import zmq
from flows import order
from harness import Engine, wait_for

from shardbook.client.batch import Batch, Results, batches_of
from shardbook.gateway.connection import MAX_UNREAD_BYTES, MAX_UNREAD_FRAMES
from shardbook.gateway.injector import Injector
from shardbook.protocol.codes import RESULT_SIZE
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.parsed_frame import ANSWERED, FOR_EVERY_BOOK
from shardbook.protocol.packed.frame import unpack_sections
from shardbook.protocol.results.reader import ResultReader
from shardbook.runtime.messages import Request, Round
from shardbook.scheduler.admission.frame_limits import count_jobs, refuse_excess
from shardbook.scheduler.routing.lean_replies import first_answer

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
    engine.subscriber("depth|", **SMALL_BUFFERS)
    flood = engine.wire(sndhwm=0)
    commands = [order("FLOOD", side, 1, 1) for side in ("buy", "sell")] * 2500
    frame = zmq.Frame(next(batches_of(commands, len(commands)))._frame(None))

    def peak_during(frames):
        """Every frame is offered at once, so only the engine's own bounds hold them back."""
        for _ in range(frames):
            flood.socket.send(frame, copy=False)
        peak = 0
        for answered in range(frames):
            (section,) = unpack_sections(flood.socket.recv(), RESULT_SIZE)
            assert ResultReader(section).tally() == (5000, 0, 2500)
            peak = max(peak, megabytes(engine)) if answered % 50 == 0 else peak
        return peak

    # The second flood is 320 MB of requests, and twice that of replies.
    assert peak_during(500) + 150 > peak_during(2000)


def test_a_watcher_that_does_not_read_is_cut_off(engine):
    watcher = engine.wire(**SMALL_BUFFERS)
    watcher.ask({"op": "watch", "account": "busy"})
    for _ in range(40):
        engine.ask([order("CUT", side, 1, 1, account="busy") for side in ("buy", "sell")] * 1500)
    while "code" not in (last := watcher.receive()):
        pass
    assert last["code"] == "overloaded"


def test_small_queries_with_large_results_cannot_pile_up_unread(engine):
    engine.ask([order("TAPE", side, 1, 1) for side in ("buy", "sell")] * 10_000)
    deaf, query = engine.wire(**SMALL_BUFFERS), {"op": "trades", "symbol": "TAPE", "limit": 10_000}
    # The order ahead of them shows when the queries have begun to arrive.
    for frame in (order("TAPE", "buy", 1, 1), *[query] * 80):
        deaf.send(frame)
    wait_for(lambda: engine.ask({"op": "book", "symbol": "TAPE"})["bids"])
    engine.ask({"op": "book", "symbol": "TAPE"})
    assert deaf.receive()["ok"]
    replies = [deaf.socket.recv() for _ in range(80)]
    assert b"overloaded" in replies[-1] and sum(map(len, replies)) < 2 * MAX_UNREAD_BYTES


@pytest.mark.parametrize("is_packed", [False, True])
def test_queries_cannot_pile_up_behind_an_order_in_their_frame(engine, is_packed):
    symbol = f"MIXED{is_packed:d}"
    engine.ask([order(symbol, side, 1, 1) for side in ("buy", "sell")] * 10_000)
    commands = [{"op": "trades", "symbol": symbol, "limit": 10_000}, order(symbol, "buy", 1, 1, client_order_id="x")]
    commands.append({"op": "cancel", "symbol": symbol, "client_order_id": "x"})
    batch, deaf = Batch(commands), engine.wire(**SMALL_BUFFERS)
    for _ in range(80):
        deaf.send(batch._frame(None) if is_packed else commands)
    wait_for(lambda: engine.ask({"op": "order", "order_id": f"{symbol}:20080"})["ok"])
    replies = [deaf.socket.recv() for _ in range(80)]
    assert sum(map(len, replies)) < 2 * MAX_UNREAD_BYTES
    last = map(json.loads, Results(batch, replies[-1]).json_lines()) if is_packed else json.loads(replies[-1])
    assert [each.get("code") or each["order"]["status"] for each in last] == ["overloaded", "open", "cancelled"]


def test_a_sessions_large_replies_have_a_lean_form_too():
    frame = {"session": "s", "seq": 1, "commands": [{"op": "orders"}, order("A", "buy", 1, 1)]}
    batch, outputs = FrameParser().read_frame(json.dumps(frame).encode()), [b"[%b]" % (b" " * 5000), b'{"ok":true}']
    answer = first_answer(1, batch.reply(outputs), batch, outputs)
    lean = json.loads(answer.lean)
    assert answer.is_in_session and lean["seq"] == 1
    assert [each.get("code") for each in lean["results"]] == ["overloaded", None]


def test_the_queries_of_a_frame_share_one_bound_however_they_are_split(engine):
    engine.ask([order("SPLIT", side, 1, 1) for side in ("buy", "sell")] * 10_000)
    results = engine.ask([{"op": "trades", "symbol": "SPLIT", "limit": 10_000}, {"op": "status"}] * 35)
    assert (results[0]["ok"], results[-2]["code"], results[-1]["ok"]) == (True, "too_large", True)


def test_a_frame_cannot_multiply_itself_by_the_books(engine):
    engine.ask([order(f"MANY{number}", "buy", 1, 1, account="many") for number in range(10)])
    results = engine.ask([{"op": "cancel_all", "account": "many"}] * 20_000)
    assert [result.get("cancelled") for result in results[:2]] == [10, 0]
    assert [result.get("code") for result in results] == [None] * 1000 + ["too_large"] * 19_000


def test_the_books_that_a_frame_makes_count_towards_its_reach():
    batch = FrameParser().read_commands(
        [*(order(f"S{n}", "buy", 1, 1) for n in range(20_000)), *[{"op": "orders"}] * 5]
    )
    refuse_excess(batch, 10_000)
    assert [part.kind for part in batch.parts[-5:]] == [FOR_EVERY_BOOK] * 3 + [ANSWERED] * 2
    assert sum(count_jobs(part, 30_000) for part in batch.parts[-5:]) == 90_000


def test_an_injector_does_not_parse_the_copies_of_a_slow_frame():
    clock, seen = SimpleNamespace(now=0.0), []
    clock.seconds = lambda: clock.now

    def slow(command):
        seen.append(command)
        clock.now += 6

    injector = Injector("injector-0", 1, None, [slow], clock)
    rounds = [Round((1, 1), sequence, [Request(sequence, b'{"op":"status"}')]) for sequence in (0, 1)]
    for each in rounds * 3:
        injector.handle("gateway", each)
    assert len(seen) == 2
    clock.now += 1
    injector.handle("gateway", rounds[0])
    assert len(seen) == 3
