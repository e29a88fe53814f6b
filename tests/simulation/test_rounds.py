"""Frames that travel in one round get the replies that they would have had alone."""

import json
import random

import pytest
from flows import mixed_commands, order
from stage import Stage

from shardbook.protocol.refusal import Refusal
from shardbook.protocol.roles import Grant
from shardbook.runtime.messages import GATEWAY, SCHEDULER
from shardbook.scheduler.admission.rate_limit import RateLimits

TRADER = Grant("1", b"ann", "trader")
GRANTS = {
    b"ann": TRADER,
    b"ann again": TRADER,
    b"bob": Grant("2", b"bob", "trader"),
    b"reader": Grant("3", b"ann", "read-only"),
    b"operator": Grant("4", b"desk", "operator"),
    b"limited": Grant("5", b"cat", "trader", 10),
    b"keyless": None,
}
SETUP = [
    {"op": "configure", "symbol": "A", "history": 1, "max_orders": 9, "taker_fee_rate": "0.001"},
    {"op": "configure", "symbol": "B", "tick_size": "2", "max_position": "30"},
    *(order("A", "buy", 2, 104, order_type="stop_limit", trigger_price=str(price)) for price in range(99, 104)),
    order("B", "sell", 50, 102, display_quantity="2"),
]
CHANGES = [
    {"account": "ann"},
    {"account": "bob"},
    {"symbol": "no..symbol"},
    {"symbol": "c"},
    {"client_order_id": "[{same}],"},
    {"post_only": True},
    {"order_type": "fok"},
    {"stp": "cancel_both"},
    {"price": "100.000000001"},
    {"quantity": "9" * 18},
    {"display_quantity": "1"},
    {"misspelt": 1},
]


def picky(command):
    if command.quantity == 7:
        raise Refusal("unlucky", f'no "7",\nnot for {command.account}]')
    if command.quantity == 8:
        raise KeyError(command.symbol)


def careless(command):
    if command.quantity == 7:
        raise Refusal("risk", ValueError("not a text"))
    if command.quantity == 8:
        raise Refusal("\ud800", "not a code")


class Players(Stage):
    def __init__(self, seed, validators):
        super().__init__(seed=seed, validators=validators)
        self.play([(b"keyless", SETUP)])

    def play(self, frames, kill_rate=0.0):
        """The frames arrive at once, and are all answered."""
        gateway = self.nodes[GATEWAY]
        for sender, command in frames:
            gateway.request([sender], json.dumps(command).encode(), grant=GRANTS[sender])
        dealt = gateway._next_sequence
        gateway.flush()
        self.counts["rounds saved"] += len(frames) - (gateway._next_sequence - dealt)
        journaled = self.nodes[SCHEDULER]._journal.last
        while not gateway.is_idle or SCHEDULER not in self.nodes:
            if self.dice.random() < kill_rate:
                self.kill(self.dice.choice([name for name in self.wanted() if name != GATEWAY]))
            self.step()
        gateway.flush()
        self.counts["entries"] += self.nodes[SCHEDULER]._journal.last - journaled


def flow(seed, senders):
    dice, sender = random.Random(seed), b"ann"
    for command in mixed_commands(seed, 300, "ABC"):
        sender = dice.choice(senders) if dice.random() < 0.2 else sender
        yield sender, command | dice.choice(CHANGES) if dice.random() < 0.3 else command


@pytest.fixture(autouse=True)
def rate_limits_never_refill(monkeypatch):
    spend = RateLimits.spend
    monkeypatch.setattr(RateLimits, "spend", lambda *arguments: spend(*arguments[:-1], now=0.0))


@pytest.mark.parametrize("validators", [(), (picky,), (careless,)], ids=["none", "picky", "careless"])
@pytest.mark.parametrize(("seed", "kill_rate"), [(1, 0), (2, 0.06), (3, 0.06)])
def test_each_frame_gets_the_reply_that_it_would_have_had_alone(seed, kill_rate, validators):
    # A new scheduler starts every key's rate limit afresh.
    frames = list(flow(seed, [sender for sender in GRANTS if not (kill_rate and sender == b"limited")]))
    alone, together = Players(seed, validators), Players(seed, validators)
    for frame in frames:
        alone.play([frame])
    for start in range(0, len(frames), 30):
        together.play(frames[start : start + 30], kill_rate)
    assert together.counts["rounds saved"] > 100
    assert kill_rate or validators or together.counts["entries"] < alone.counts["entries"] - 20
    assert not kill_rate or together.counts[f"{SCHEDULER} killed"]
    assert together.replies == alone.replies


@pytest.mark.parametrize(
    ("arrivals", "answered"),
    [("aS bF aS bF", "bb"), ("bF aF aS bF", "bb"), ("bF aF bF aS", "bab"), ("aS bS aS cF", "c"), ("aF aS bF", "b")],
)
def test_no_sender_waits_for_a_book_that_only_another_has_sent_to(arrivals, answered):
    """Senders a to c, and the books F and S, of which S is stalled."""
    stage = Players(1, ())
    stage.replies.clear()
    gateway, router = stage.nodes[GATEWAY], stage.nodes[SCHEDULER].router
    stage.until(lambda: router.is_steady)
    router._held_symbols.add("S")
    router._may_release = False
    for sender, symbol in arrivals.split():
        gateway.request([sender.encode()], json.dumps(order(symbol, "buy", 1, 1)).encode())
    gateway.flush()
    assert len({each.sequence for each in gateway._unanswered.values()}) == 1
    for _ in range(2000):
        stage.step()
    assert sorted(sender.decode() for sender, replies in stage.replies.items() for _ in replies) == sorted(answered)
