"""The session's logic against a model of the engine's side, with every kind of refusal and break."""

import json
import random
from collections import deque
from decimal import Decimal

import pytest

from shardbook.client import Batch, Refusal, SessionLost, Timeout, Unanswered
from shardbook.client.batch import batches_of
from shardbook.client.session import WINDOW_FRAMES, ClientRequest, ClientSession
from shardbook.embedded.runner import Runner
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.parsed_frame import FOR_BOOKS
from shardbook.protocol.packed.frame import unpack_envelope
from shardbook.runtime.messages import Job


class Model:
    """The real parser and books behind the session rules of the protocol."""

    def __init__(self):
        self.runner = Runner()
        self.sessions = {}
        self.now = -1

    def answer(self, frame, refuse_with=None):
        batch = FrameParser().read_frame(frame)
        if batch.envelope is None and refuse_with == "rate_limited":
            return batch.reply([batch.refused(part, Refusal(refuse_with, "no")).data for part in batch.parts])
        if batch.envelope is None:
            return self.run(batch) if refuse_with is None else Refusal(refuse_with, "no")._as_json()
        seq, past = batch.envelope.seq, self.sessions.setdefault(batch.envelope.session, [])
        if refuse_with is None and seq == len(past) + 1:
            past.append((frame, self.run(batch)))
        if refuse_with is not None:
            code = refuse_with
        elif seq > len(past):
            code = "sequence_gap"
        elif seq <= len(past) - 64:
            code = "sequence_expired"
        elif past[seq - 1][0] != frame:
            code = "sequence_conflict"
        else:
            return past[seq - 1][1]
        return json.dumps({"ok": False, "code": code, "message": "no", "seq": seq, "next_seq": len(past) + 1}).encode()

    def run(self, batch):
        self.now += 1
        return batch.reply(
            [
                self.runner.book_set.run(
                    Job(part.run, self.now, b"default", is_query=part.is_query, has_totals=True)
                ).results
                if part.kind == FOR_BOOKS
                else part.data
                for part in batch.parts
            ]
        )

    def resting(self):
        (result,) = self.runner.run([{"op": "orders"}])
        return [int(order["client_order_id"]) for order in json.loads(result)["orders"]]


def bid(number, **more):
    return {"op": "new", "symbol": "A", "side": "buy", "quantity": 1, "price": 1, "client_order_id": number} | more


def submit(session, *numbers):
    requests = [ClientRequest(Batch([bid(number)])) for number in numbers]
    for request in requests:
        session.submit(request)
    return requests


def ask(session):
    session.submit(request := ClientRequest(Batch({"op": op, "symbol": "A"} for op in ("orders", "book"))))
    return request


def seqs(frames):
    return [envelope and envelope.seq for envelope in map(unpack_envelope, frames)]


def settle(session, model, now=100):
    for step in range(10):
        for frame in list(session.outgoing(now + step)):
            session.receive(model.answer(frame), now + step)


@pytest.mark.parametrize("seed", range(30))
def test_each_frame_is_applied_once_and_in_order_through_breaks_and_overload(seed):
    chance, session, model = random.Random(seed), ClientSession(), Model()
    requests = submit(session, *range(300))
    sent, replies = deque(), deque()
    for now in range(100_000):
        sent.extend(session.outgoing(now))
        assert len(sent) + len(replies) <= WINDOW_FRAMES
        for _ in range(min(len(sent), chance.randrange(70))):
            replies.append(model.answer(sent.popleft(), "overloaded" if chance.random() < 0.02 else None))
        for _ in range(min(len(replies), chance.randrange(40))):
            session.receive(replies.popleft(), now)
        if chance.random() < 0.2:
            sent, replies = deque(), deque()
            session.disconnected()
        if all(request.outcome is not None for request in requests):
            break
    assert [request.results()[0].order.order_id for request in requests] == [f"A:{n + 1}" for n in range(300)]
    assert model.resting() == list(range(300))


@pytest.mark.parametrize("cancel_after_ms", [None, 20_000])
@pytest.mark.parametrize("seed", range(30))
def test_a_query_sees_every_earlier_command_and_no_later_one(seed, cancel_after_ms):
    chance, session, model = random.Random(seed), ClientSession(cancel_after_ms=cancel_after_ms), Model()
    orders, queries, outside = [], {}, 0
    sent, replies = deque(), deque()
    for now in range(100_000):
        for _ in range(chance.randrange(3) if len(queries) < 150 else 0):
            if chance.random() < 0.15:
                orders += submit(session, len(orders))
            else:
                queries[ask(session)] = len(orders)
        frames = list(session.outgoing(now))
        outside += seqs(frames).count(None)
        sent += frames
        for _ in range(min(len(sent), chance.randrange(8))):
            code = chance.choice(["overloaded", "rate_limited"]) if chance.random() < 0.05 else None
            replies.append(model.answer(sent.popleft(), code))
        for _ in range(min(len(replies), chance.randrange(8))):
            session.receive(replies.popleft(), now)
        if chance.random() < 0.05:
            sent, replies = deque(), deque()
            session.disconnected()
        if len(queries) >= 150 and all(request.outcome is not None for request in (*orders, *queries)):
            break
    assert [len(request.results()[0].orders) for request in queries] == list(queries.values())
    times = [json.loads(request.results().json_lines()[1])["timestamp"] for request in queries]
    assert times == sorted(set(times)) and outside
    assert model.resting() == list(range(len(orders)))


@pytest.mark.parametrize("mishap", ["overloaded", "rate_limited", "break"])
def test_a_query_is_asked_again_outside_the_session(mishap):
    session, model = ClientSession(), Model()
    request = ask(session)
    (frame,) = session.outgoing(0)
    if mishap == "break":
        session.disconnected()
    else:
        session.receive(model.answer(frame, mishap), 0)
    settle(session, model)
    assert request.results()[0].ok and not model.sessions


def test_a_command_does_not_wait_for_a_query_and_polling_then_leaves_the_session_again():
    session, model = ClientSession(), Model()
    ask(session)
    frames = list(session.outgoing(0))
    submit(session, 1)
    ask(session)
    frames += session.outgoing(0)
    assert seqs(frames) == [None, 1, 2, 3]
    for frame in frames[:3]:
        session.receive(model.answer(frame), 0)
    ask(session)
    assert seqs(session.outgoing(0)) == [None]


def test_heartbeats_go_out_between_queries_however_many_wait():
    session, model, beats = ClientSession(cancel_after_ms=4000), Model(), []
    for _ in range(5 * WINDOW_FRAMES):
        ask(session)
    for now in (10, 10.5, 11, 11.5):
        frames = list(session.outgoing(now))
        beats += [now for seq in seqs(frames) if seq]
        for frame in frames:
            session.receive(model.answer(frame), now)
    assert beats == [10, 11]


@pytest.mark.parametrize(("cancel_after_ms", "expected"), [(None, [None] * 3), (1000, [1, None, 2, 3, 4])])
def test_a_long_run_of_queries_is_no_silence(cancel_after_ms, expected):
    session, batch = ClientSession(cancel_after_ms=cancel_after_ms), Batch([{"op": "book", "symbol": "A"}] * 2000)
    for _ in range(3):
        session.submit(ClientRequest(batch))
    assert seqs(session.outgoing(10)) == expected


def test_a_frame_refused_as_invalid_does_not_hold_up_later_ones():
    session, model = ClientSession(), Model()
    first, second = submit(session, 1, 2)
    for frame, code in zip(list(session.outgoing(0)), ["invalid", None], strict=True):
        session.receive(model.answer(frame, code), 0)
    settle(session, model)
    with pytest.raises(Refusal, match="invalid"):
        first.results()
    assert second.results()[0].ok
    assert model.resting() == [2]


@pytest.mark.parametrize("arrived", [False, True])
def test_a_frame_that_timed_out_is_never_sent_again(arrived):
    session, model = ClientSession(), Model()
    (first,) = submit(session, 1)
    (frame,) = session.outgoing(0)
    if arrived:
        model.answer(frame)
    session.disconnected()
    assert session.may_have_applied(first)
    first.finish(Timeout("late", True))
    (second,) = submit(session, 2)
    settle(session, model)
    assert second.results()[0].ok
    assert model.resting() == ([1, 2] if arrived else [2])


def test_a_frame_that_was_only_refused_is_known_not_to_have_applied():
    session, model = ClientSession(), Model()
    (request,) = submit(session, 1)
    (frame,) = session.outgoing(0)
    assert session.may_have_applied(request)
    session.receive(model.answer(frame, "rate_limited"), 0)
    assert not session.may_have_applied(request)
    assert list(session.outgoing(0)) == []
    assert list(session.outgoing(session.wake_at(0))) == [frame]


def test_frames_in_doubt_fail_when_the_engine_has_forgotten_the_session():
    session, model = ClientSession(), Model()
    submit(session, 1)
    settle(session, model)
    (doubted,) = submit(session, 2)
    list(session.outgoing(200))
    session.disconnected()
    (behind,) = submit(session, 3)
    model.sessions.clear()
    settle(session, model, 300)
    assert (type(doubted.outcome), doubted.outcome.outcome_unknown) == (SessionLost, True)
    assert (type(behind.outcome), behind.outcome.outcome_unknown) == (SessionLost, False)
    submit(session, 4)
    settle(session, model, 400)
    assert model.resting() == [1, 4]


def test_a_session_that_expired_while_idle_is_replaced_quietly():
    session, model = ClientSession(), Model()
    submit(session, 1)
    settle(session, model)
    model.sessions.clear()
    submit(session, 2, 3)
    settle(session, model, 200)
    assert model.resting() == [1, 2, 3]


def test_outside_a_session_nothing_is_sent_twice():
    session = ClientSession(is_named=False)
    (request,) = submit(session, 1)
    assert [unpack_envelope(frame) for frame in session.outgoing(0)] == [None]
    session.disconnected()
    assert list(session.outgoing(1)) == []
    with pytest.raises(Unanswered, match="outcome is unknown"):
        request.results()


def test_heartbeats_go_out_only_in_silence():
    session = ClientSession(cancel_after_ms=1000)
    submit(session, 1)
    assert [unpack_envelope(frame).cancel_after_ms for frame in session.outgoing(10)] == [1000]
    assert list(session.outgoing(10.2)) == []
    assert [unpack_envelope(frame).seq for frame in session.outgoing(session.wake_at(10.2))] == [2]


def test_an_oversized_batch_is_refused_without_using_a_seq():
    session, model = ClientSession(), Model()
    session.submit(huge := ClientRequest(Batch(bid(1) for _ in range(100_001))))
    submit(session, 2)
    settle(session, model)
    assert (huge.outcome.code, session.last_seq, model.resting()) == ("too_large", 1, [2])


def test_a_batch_gives_the_results_of_the_embedded_engine():
    commands = [
        bid(1, symbol="b", price=Decimal("1E+1")),
        bid(2, price=float("nan")),
        "not a command",
        bid("é", price=1e-8),
        bid(3, symbol="no good"),
        bid("\ud800"),
        bid(4, quantty=1),
        Refusal("invalid", "line 7 is broken"),
        bid(5, symbol="B", side="SELL"),
        {"op": "order", "order_id": "b:1"},
        {"op": "modify", "symbol": "A", "client_order_id": "é", "quantity": 2, "price": float("inf")},
        {"op": "cancel", "order_id": "nonsense"},
        {"op": "cancel", "order_id": "A:9"},
        {"op": "book", "symbol": "A"},
        {},
        bid(6, account="x" * (9 << 20)),
    ]
    session = ClientSession()
    session.submit(request := ClientRequest(Batch(commands)))
    settle(session, Model())
    results = request.results()
    assert results.json_lines() == Runner().run(commands)
    assert results.tally() == (len(commands), sum(not result.ok for result in results), 1)
    assert results[-8].trades[0].price == 10
    with pytest.raises(ValueError, match="once it has been sent"):
        request.batch.add(bid(9))


def test_a_stream_is_cut_by_count_and_by_size():
    assert [len(batch) for batch in batches_of(map(bid, range(5)), 2)] == [2, 2, 1]
    assert [len(batch) for batch in batches_of([bid(1, note="x" * 600_000)] * 3, 100)] == [2, 1]
