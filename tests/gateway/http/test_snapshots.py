"""The order of a snapshot and the events around it, whichever reaches the endpoint first."""

import json
from types import SimpleNamespace

import pytest

from shardbook.gateway.http.snapshots import SnapshotGate


def message(seq):
    return json.dumps({"data": {"seq": seq}})


@pytest.mark.parametrize("early", range(5))
@pytest.mark.parametrize(("snapshot", "expected"), [(message(2).encode(), ["snapshot", 3, 4]), (None, [1, 2, 3, 4])])
def test_only_the_events_after_the_snapshot_follow_it(early, snapshot, expected):
    sent = []
    outbox = SimpleNamespace(
        add=lambda messages, _: sent.extend(json.loads(each)["data"]["seq"] for each in messages),
        add_own=lambda _: sent.append("snapshot"),
    )
    gate = SnapshotGate(outbox)
    assert not any(gate.add([message(seq)], 1) for seq in range(1, early + 1))
    gate.release(snapshot)
    for seq in range(early + 1, 5):
        assert gate.add([message(seq)], 1) == (seq in expected)
    assert sent == expected
