"""A lone order is matched during its fsync. Nothing reaches the gateway before that ends."""

import json

import msgspec
import pytest
from fakes import FakeFile
from flows import order
from world import World

from shardbook.protocol.link import Packet
from shardbook.protocol.messages import GATEWAY, SCHEDULER, Answer, Job, Publish, Watching


@pytest.fixture
def world():
    world = World(1)
    world.calm()
    world.actors[:] = [world.watcher]
    world.watcher.act = lambda: None
    while not (len(world.nodes) == len(world.wanted()) > 4 and world.nodes[GATEWAY].is_ready):
        world.step()
    return world


@pytest.mark.parametrize(
    ("frame", "sent_early"),
    [
        (order("A", "buy", 1, 1), [Job]),
        ([order("A", "buy", 1, 1), {"op": "watch"}], []),
        ({"op": "cancel_all"}, []),
        ({"session": "s", "seq": 1, "commands": []}, []),
    ],
)
def test_what_leaves_the_scheduler_before_a_sync(world, monkeypatch, frame, sent_early):
    events, scheduler = [], world.nodes[SCHEDULER]
    send = scheduler._transport

    def note(peer, data):
        kinds = map(type, msgspec.msgpack.decode(data, type=Packet).messages)
        events.extend(kind for kind in kinds if kind in (Job, Answer, Publish, Watching))
        send(peer, data)

    monkeypatch.setattr(scheduler, "_transport", note)
    monkeypatch.setattr(FakeFile, "sync", lambda _: events.append("sync"))
    world.request(b"sender", json.dumps(frame).encode())
    while Answer not in events:
        world.step()
    assert events[: events.index("sync")] == sent_early
