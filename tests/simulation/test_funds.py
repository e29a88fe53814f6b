"""Funds under crashes. SIMULATION_SEED=n replays one run; SIMULATION_SEEDS=n runs that many."""

import os
from collections import Counter

import pytest
from flows import order
from funded_world import FundedWorld, transfer
from stage import Stage

from shardbook.funds.clearinghouse import Clearinghouse
from shardbook.gateway import gateway
from shardbook.runtime.messages import GATEWAY, SCHEDULER
from shardbook.scheduler.admission.senders import Senders

SEEDS_A_TEST = 25
SEEDS = range(int(os.environ.get("SIMULATION_SEEDS", "75")))
if "SIMULATION_SEED" in os.environ:
    SEEDS = [int(os.environ["SIMULATION_SEED"])]
MUST_HAPPEN = (
    *(f"{role} killed between a frame's steps" for role in ("gateway", "scheduler", "shard")),
    *(f"{op} {outcome}" for op in ("new", "modify", "withdraw") for outcome in ("accepted", "insufficient_funds")),
    *("power lost", "crash in a write", "books saved", "move", "shards"),
)


def run(seed):
    try:
        return FundedWorld(seed).run()
    except BaseException as error:
        error.add_note(f"replay with: SIMULATION_SEED={seed} pytest tests/simulation -k never_overdraw")
        raise


@pytest.mark.parametrize("first", range(0, len(SEEDS), SEEDS_A_TEST))
def test_senders_never_overdraw_and_never_strand_a_hold(first):
    seeds = SEEDS[first : first + SEEDS_A_TEST]
    counts = sum(map(run, seeds), Counter())
    if len(seeds) == SEEDS_A_TEST:
        assert [what for what in MUST_HAPPEN if not counts[what]] == []


@pytest.mark.parametrize(
    "broken", [(Senders, "is_behind"), (Senders, "find"), (Clearinghouse, "remember")], ids=lambda each: each[1]
)
def test_the_simulation_catches_an_engine_without(broken, monkeypatch):
    monkeypatch.setattr(*broken, lambda *_: None)
    with pytest.raises(AssertionError):
        for seed in range(20):
            run(seed)


def funded_stage():
    stage = Stage(A=0, B=1)
    listings = [{"op": "configure", "symbol": each, "base_asset": each, "quote_asset": "USD"} for each in "AB"]
    deposits = [transfer("deposit", "ann", "USD", 100, "1"), transfer("deposit", "bo", "B", 100, "2")]
    orders = [order("A", "buy", 10, 10, account="ann"), order("B", "sell", 10, 10, account="bo")]
    assert all(result["ok"] for result in stage.ask(listings + deposits + orders))
    return stage


SWITCH = [{"op": "cancel", "order_id": "A:1", "account": "ann"}, order("B", "buy", 4, 10, account="ann")]


def test_a_sender_that_waits_for_its_own_funds_holds_up_nobody_else():
    stage = funded_stage()
    stage.frozen.add("shard-0")
    stage.send(SWITCH)
    assert stage.ask(order("B", "sell", 1, 11, account="bo"))["ok"]
    assert stage.ask(order("B", "buy", 1, 10, account="ann"))["code"] == "insufficient_funds"
    stage.frozen.clear()
    assert stage.receive(1)[0][1]["order"]["status"] == "filled"


def test_a_step_that_outlives_its_gateway_is_published_after_a_recovery():
    stage = funded_stage()
    stage.frozen |= {"shard-0", "shard-1"}
    stage.send(SWITCH)
    stage.idle()
    stage.kill(GATEWAY)
    stage.idle(3)
    stage.frozen.remove("shard-0")
    stage.idle()
    stage.kill(SCHEDULER)
    stage.frozen.clear()
    stage.until(lambda: stage.subscriber.trades)
    assert [trade["quantity"] for trade in stage.subscriber.trades.values()] == ["4"]


def lending_stage():
    """Ann has 100 USD available, and a bid in B that holds another 100."""
    stage = funded_stage()
    more = [transfer("deposit", "ann", "USD", 100, "3"), transfer("deposit", "bo", "A", 100, "4")]
    more += [{"op": "cancel", "order_id": "A:1", "account": "ann"}, order("A", "sell", 50, 1, account="bo")]
    assert all(result["ok"] for result in stage.ask([*more, order("B", "buy", 20, 5, account="ann")]))
    return stage


MARKET_BUY = {"op": "new", "symbol": "A", "side": "buy", "quantity": 1, "order_type": "market", "account": "ann"}
# It is lent 100 USD, and needs none of that.
SAME_AGAIN = {"op": "modify", "order_id": "B:2", "price": 5, "quantity": 20, "account": "ann"}


@pytest.mark.parametrize("lent", [MARKET_BUY, SAME_AGAIN], ids=["market buy", "modify"])
@pytest.mark.parametrize(
    "last",
    [MARKET_BUY, order("A", "buy", 1, 1, account="ann"), transfer("withdraw", "ann", "USD", 1, "out")],
    ids=["market buy", "limit", "withdraw"],
)
def test_what_is_only_lent_to_other_senders_refuses_nobody(lent, last):
    stage = lending_stage()
    stage.frozen |= {"shard-0", "shard-1"}
    senders = {b"first": lent, b"second": lent, b"third": last}
    for sender, command in senders.items():
        stage.send(command, sender=sender)
        stage.idle(0.1)
    stage.frozen.clear()
    for sender in senders:
        (result,) = stage.receive(1, sender)
        assert result["ok"] and result.get("order", {}).get("reason") is None, sender


def test_later_loans_do_not_overtake_a_sender_that_waits():
    stage = lending_stage()
    stage.ask([transfer("deposit", "ann", "USD", 10**6, "5"), transfer("deposit", "ann", "B", 10**6, "6")])
    stage.frozen.add("shard-1")
    stage.send(SAME_AGAIN, sender=b"maker")
    stage.idle(0.1)
    stage.send(MARKET_BUY)
    stage.idle(0.1)
    stage.send(SAME_AGAIN | {"price": 4}, sender=b"maker")
    stage.idle(0.1)
    stage.frozen.clear()
    stage.until(lambda: len(stage.replies[b"maker"]) == 2)
    assert [result["order"]["status"] for result in stage.replies[b"sender"]] == ["filled"]


def test_a_sender_whose_every_command_waits_does_not_fill_the_window(monkeypatch):
    monkeypatch.setattr(gateway, "WINDOW_FRAMES", 4)
    stage, unpaid = funded_stage(), MARKET_BUY | {"account": "poor"}
    stage.send([unpaid] * 400, *[unpaid] * 8)
    assert not stage.nodes[GATEWAY].has_room()
    stage.until(stage.nodes[GATEWAY].has_room)
    assert stage.ask(order("B", "sell", 1, 11, account="bo"))["ok"]
    assert not stage.replies[b"sender"]
    stage.send(unpaid)
    assert [result.get("code") for result in stage.receive(10)[1:]] == [None] * 8 + ["overloaded"]
