"""A lone order is matched during its fsync. Nothing reaches the gateway before that ends."""

import json

import msgspec
import pytest
from fakes import Crash, FakeFile
from flows import order
from world import World

from shardbook.runtime.messages import GATEWAY, SCHEDULER, Answer, Job, Packet, Publish, Watching


@pytest.fixture
def world():
    world = World(1)
    world.start_idle()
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


@pytest.mark.parametrize(("under_way", "steps"), [(3, [Job, "sync"]), (100, ["sync", Job])])
def test_an_order_goes_ahead_behind_a_few_others_but_not_behind_a_batch(world, monkeypatch, under_way, steps):
    events, scheduler = [], world.nodes[SCHEDULER]
    send = scheduler._transport

    def keep_from_shards(peer, data):
        if peer == GATEWAY:
            send(peer, data)
        events.extend(Job for each in msgspec.msgpack.decode(data, type=Packet).messages if type(each) is Job)

    monkeypatch.setattr(scheduler, "_transport", keep_from_shards)
    monkeypatch.setattr(FakeFile, "sync", lambda _: events.append("sync"))
    for count in (under_way, 1):
        events.clear()
        world.request(b"sender", json.dumps([order("A", "buy", 1, 1)] * count).encode())
        while Job not in events:
            world.step()
    assert events == steps


@pytest.mark.parametrize("is_lost", [True, False])
def test_an_order_that_was_matched_when_the_scheduler_died_in_its_sync_counts_once(world, monkeypatch, is_lost):
    def die(file):
        if is_lost:
            del file.stored.data[file.stored.synced :]
        raise Crash

    replies, gateway = [], world.nodes[GATEWAY]
    world.crashed, world.reply = world.kill, lambda _, frame: replies.append(json.loads(frame))
    # All that the scheduler had sent arrives, and all that it was sent goes to its successor.
    world.network.cut = lambda _: None
    world.request(b"sender", json.dumps(order("A", "sell", 5, 1)).encode())
    while not replies:
        world.step()
    (book,) = world.books()
    with monkeypatch.context() as patch:
        patch.setattr(FakeFile, "sync", die)
        world.request(b"sender", json.dumps(order("A", "buy", 1, 1)).encode())
        while not book.log.trades.last or SCHEDULER in world.nodes:
            world.step()
    assert len(replies) == 1 and not world.subscriber.trades
    world.request(b"sender", b'{"op":"book","symbol":"A"}')
    while len(replies) < 3 or not gateway.is_idle:
        world.step()
    assert replies[1]["order"]["order_id"] == "A:2" and replies[2]["asks"][0]["quantity"] == "4"
    assert list(world.subscriber.trades.values()) == replies[1]["trades"]
