"""The session contract, on a real engine."""

import json

import pytest
from flows import order
from harness import Engine


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("sessions"), "--shards", 2, "--injectors", 2) as engine:
        yield engine


def frame(session, seq, *commands, **more):
    return {"session": session, "seq": seq, "commands": list(commands), **more}


def test_a_repeat_gets_the_first_results_and_changes_nothing(engine):
    first = frame("repeat", 1, order("A1", "buy", 1, 5), order("A2", "buy", 1, 5))
    wire = engine.wire()
    wire.send(first)
    wire.send(first)
    reply = wire.receive()
    assert (reply["session"], reply["seq"], len(reply["results"])) == ("repeat", 1, 2)
    assert wire.receive() == reply
    assert wire.ask(json.dumps(first, indent=2, sort_keys=True).encode()) == reply
    assert wire.ask({"op": "book", "symbol": "A1"})["bids"][0]["quantity"] == "1"


def test_frames_out_of_sequence_are_refused_with_the_next_seq(engine):
    wire = engine.wire()
    for seq in range(1, 67):
        wire.ask(frame("turns", seq, order("B", "buy", seq, 5)))
    refusals = {
        "sequence_gap": frame("turns", 68),
        "sequence_conflict": frame("turns", 66, order("B", "buy", 1, 5)),
        "sequence_expired": frame("turns", 2, order("B", "buy", 2, 5)),
        "invalid": frame("turns", 67, comands=[]),
    }
    for code, refused in refusals.items():
        reply = wire.ask(refused)
        assert reply.pop("message")
        assert reply == {"ok": False, "code": code, "session": "turns", "seq": refused["seq"], "next_seq": 67}
    assert wire.ask(frame("turns", 3, order("B", "buy", 3, 5)))["results"][0]["order"]["order_id"] == "B:3"


@pytest.mark.parametrize("stop", [Engine.kill, Engine.stop])
def test_a_refusal_stays_refused_after_a_restart(engine, stop):
    name = stop.__name__
    early = frame(name, 1, {"op": "cancel", "symbol": name, "client_order_id": "late"}, {"op": "status"})
    reply = engine.ask(early)
    assert reply["results"][0]["code"] == "unknown_order"
    engine.ask(order(name, "buy", 1, 5, client_order_id="late"))
    stop(engine)
    engine.start()
    assert engine.ask(early) == reply
    assert engine.ask({"op": "order", "symbol": name, "client_order_id": "late"})["order"]["status"] == "open"
