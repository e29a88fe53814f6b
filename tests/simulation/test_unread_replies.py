"""What gives way when a connection's replies pile up while its later frames are under way."""

import json

import pytest
from flows import order
from world import World

from shardbook.gateway import connection
from shardbook.gateway.routes import Blocked
from shardbook.runtime.messages import GATEWAY

BOUND = 100_000
FRAMES = 60
TRADES = {"op": "trades", "symbol": "S0", "limit": 50}
# Its reply is large, and holds no query.
ORDERS = [order("S1", "buy", 1, 1, order_type="ioc")] * 50


class Reader(World):
    """One connection, which reads nothing until all that it sent has been answered."""

    def __init__(self):
        super().__init__(1)
        self.start_idle()
        self.ask([[order("S0", side, 1, 1) for side in ("buy", "sell")] * 50])
        self.ask([[order(f"S{number}-{'X' * 20}", "buy", 1, 1) for number in range(100)]])

    def reply(self, route, frame):
        if self.replies is None:
            raise Blocked
        self.replies.append(frame)

    def ask(self, frames):
        gateway, self.replies = self.nodes[GATEWAY], None
        for frame in frames:
            gateway.request([b"reader"], json.dumps(frame).encode())
        gateway.flush()
        while not gateway.is_idle:
            self.step()
        gateway.flush()
        self.replies = []
        gateway.retry_blocked()
        assert len(self.replies) == len(frames)
        return self.replies


@pytest.fixture
def reader(monkeypatch):
    monkeypatch.setattr(connection, "MAX_UNREAD_BYTES", BOUND)
    return Reader()


def in_session(seq, commands):
    return {"session": "s", "seq": seq, "commands": commands}


def shed_past(times, replies):
    """The replies that gave way, which they began to do at this multiple of the bound."""
    whole = [reply for reply in replies if b"overloaded" not in reply]
    size = sum(map(len, whole))
    assert size - max(map(len, whole)) < times * BOUND < size + 10 * len(replies)
    assert len(whole) < len(replies)
    return [json.loads(reply) for reply in replies if b"overloaded" in reply]


@pytest.mark.parametrize("query", [TRADES, {"op": "status"}, {"op": "stats"}, {"op": "orders"}, {"op": "symbols"}])
def test_queries_give_way_at_half_as_much_again(reader, query):
    assert {reply["code"] for reply in shed_past(1.5, reader.ask([query] * FRAMES))} == {"overloaded"}


@pytest.mark.parametrize("query", [TRADES, {"op": "status"}, {"op": "stats"}])
def test_the_orders_beside_them_keep_their_results(reader, query):
    for results in shed_past(1.5, reader.ask([[query, ORDERS[0]]] * FRAMES)):
        assert [result.get("code") for result in results] == ["overloaded", None]


def test_the_results_of_orders_never_give_way(reader):
    replies = reader.ask([ORDERS] * FRAMES)
    assert sum(map(len, replies)) > 4 * BOUND and not any(b"overloaded" in reply for reply in replies)


@pytest.mark.parametrize("query", [TRADES, {"op": "status"}])
def test_a_sessions_queries_give_way_at_four_times_and_come_whole_when_sent_again(reader, query):
    frames = [in_session(seq, [query] * 3 + ORDERS[:1]) for seq in range(1, FRAMES + 1)]
    last = shed_past(4, reader.ask(frames))[-1]
    assert [result.get("code") for result in last["results"]] == ["overloaded"] * 3 + [None]
    again = json.loads(reader.ask([frames[last["seq"] - 1]])[0])
    assert all(result["ok"] for result in again["results"]) and again["results"][-1] == last["results"][-1]


@pytest.mark.parametrize("is_answered", [True, False])
def test_repeats_of_a_sessions_frame_give_way_whole_and_change_nothing(reader, is_answered):
    frame = in_session(1, ORDERS)
    first = reader.ask([frame]) if is_answered else []
    replies = reader.ask([frame] * FRAMES)
    assert {reply["code"] for reply in shed_past(4, replies)} == {"overloaded"}
    assert len({*first, replies[0], *reader.ask([frame])}) == 1
    assert json.loads(reader.ask(ORDERS[:1])[0])["order"]["order_id"] == f"S1:{len(ORDERS) + 1}"
