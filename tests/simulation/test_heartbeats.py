"""Any frame of a session puts off its cancel-on-disconnect, even one that is refused or repeated."""

import json

import pytest
from flows import order
from world import World

from shardbook.protocol.limits import MAX_COMMANDS
from shardbook.runtime.messages import GATEWAY

SILENCE_SECONDS = 10
FIRST = {"session": "s", "seq": 1, "cancel_after_ms": SILENCE_SECONDS * 1000, "commands": [order("A", "buy", 1, 1)]}


class Sender(World):
    def __init__(self):
        super().__init__(1)
        self.start_idle()

    def reply(self, route, frame):
        self.replies.append(json.loads(frame))

    def ask(self, frame):
        self.replies = []
        self.request(b"sender", json.dumps(frame).encode())
        while not self.replies or not self.nodes[GATEWAY].is_idle:
            self.step()
        return self.replies[0]

    def wait(self, seconds):
        until = self.clock.now + seconds
        while self.clock.now < until:
            self.step()

    def first_order(self):
        return self.ask({"op": "order", "order_id": "A:1"})["order"]


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        pytest.param(FIRST, None, id="repeated"),
        ({"session": "s", "seq": 9, "commands": []}, "sequence_gap"),
        ({"session": "s", "seq": 1, "commands": []}, "sequence_conflict"),
        ({"session": "s", "seq": 2, "commands": [{}] * (MAX_COMMANDS + 1)}, "too_large"),
    ],
)
def test_a_frame_that_is_not_applied_is_still_a_heartbeat(frame, code):
    sender = Sender()
    assert sender.ask(FIRST)["results"][0]["ok"]
    for _ in range(4):
        sender.wait(0.6 * SILENCE_SECONDS)
        assert sender.ask(frame).get("code") == code
    assert sender.first_order()["status"] == "open"
    sender.wait(1.2 * SILENCE_SECONDS)
    assert sender.first_order()["reason"] == "disconnected"
