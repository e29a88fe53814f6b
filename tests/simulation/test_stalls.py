"""A ZeroMQ sender that floods a frozen shard holds up nobody else. Each of its frames is applied once or refused."""

import json

import pytest
from flows import order
from stage import Stage

from shardbook.gateway.gateway import STALL_WINDOWS, WINDOW_BYTES, WINDOW_FRAMES
from shardbook.runtime.messages import GATEWAY
from shardbook.scheduler.admission.frame_limits import MAX_JOBS_UNDER_WAY

ORDER = order("STUCK", "buy", 1, 1)
# A command for every book counts as a job for each.
BOOKS = 100
MANY_JOBS = [ORDER, *[{"op": "cancel_all", "account": "nobody"}] * 50]


@pytest.mark.parametrize(
    ("frame", "count"),
    [
        pytest.param(json.dumps(ORDER), STALL_WINDOWS * WINDOW_FRAMES + 2000, id="frames"),
        pytest.param(json.dumps([ORDER]) + " " * (1 << 20), 5 * (WINDOW_BYTES >> 20), id="bytes"),
        pytest.param(json.dumps(MANY_JOBS), 2 * MAX_JOBS_UNDER_WAY // (50 * BOOKS) + 2, id="jobs"),
    ],
)
def test_a_flood_for_a_frozen_shard_leaves_room_for_the_others(frame, count):
    stage = Stage(WELL=0, STUCK=1)
    stage.ask([order(f"B{number}", "buy", 1, 1) for number in range(BOOKS - 2)])
    gateway, left = stage.nodes[GATEWAY], count
    stage.frozen.add("shard-1")
    while left:
        stage.until(gateway.has_room)
        for _ in range(min(left, 128)):
            if gateway.has_room():
                gateway.request([b"flood"], frame.encode())
                left -= 1
        gateway.flush()
        stage.idle(0.2)
    stage.idle(1)
    stage.until(gateway.has_room)
    assert stage.ask(order("WELL", "buy", 1, 1))["ok"]
    assert stage.ask({"op": "status"})["shards"][1]["stuck_seconds"] >= 1

    stage.frozen.clear()
    replies = stage.receive(count, b"flood")
    results = [reply[0] if isinstance(reply, list) else reply for reply in replies]
    assert {each.get("code") for each in results} == {None, "overloaded"}
    accepted = sum(each["ok"] for each in results) * frame.count('"new"')
    assert stage.ask(ORDER)["order"]["order_id"] == f"STUCK:{accepted + 1}"
