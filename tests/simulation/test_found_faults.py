"""Faults that the simulation found, pinned here because a seed does not survive a change to the code."""

import msgspec
from fakes import FakeClock
from flows import order
from stage import Stage

from shardbook.protocol.commands.command import Command
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.parsed_frame import ARRAY, ParsedFrame, section_of
from shardbook.registry.directory import Directory, Placement
from shardbook.runtime.messages import GATEWAY, SCHEDULER, Done, Give, Job, Packet, Publication, Publish
from shardbook.runtime.node import Node
from shardbook.scheduler.routing.frame import Frame, Work
from shardbook.scheduler.routing.router import Router
from shardbook.scheduler.settings import StoreSettings
from shardbook.scheduler.store import Store
from shardbook.shard.worker import Shard
from shardbook.storage.segment import Entry


def test_a_book_joins_its_group_only_after_the_multi_leg_orders_before_that():
    sent = []

    class Recorder(Node):
        def send(self, peer, message):
            sent.append(message)

    node = Recorder("scheduler", 1, None)
    directory = Directory(Placement((0, 1), moved={"A": 0, "B": 1}))
    router = Router(node, directory, Store(None, None, StoreSettings(journal="off"), 2, 2), lambda *_: None, None)
    for shard in (0, 1):
        router.start_shard(shard)
    router.step()
    frame = Frame(1, Entry(0, ParsedFrame(ARRAY, [])), None)
    a, b = (section_of(Command("clock"), symbol) for symbol in "AB")
    multi = Work(frame, 0, b"multi", router.table.expect(a), True, False)
    configure = Work(frame, 1, b"configure", router.table.expect(b), True, False)
    multi.others, configure.may_regroup = router.table.expect(b), True
    router.route(multi)
    router.route(configure)
    assert [each.data for each in sent if isinstance(each, Job)] == [b"multi"]
    router.finish(0, Done(b"", bytes(8), []))
    router.step()
    assert [each.data for each in sent if isinstance(each, Job)] == [b"multi", b"configure"]


def test_a_new_scheduler_is_sent_no_part_of_a_move_that_the_last_one_began():
    shard = Shard("shard-0", 1, lambda *_: None, FakeClock(), None, None)
    job = Job(FrameParser().read_commands([order("A", "buy", 1, 1)]).parts[0].data, 0, b"default")
    shard.receive(msgspec.msgpack.encode(Packet(SCHEDULER, [job, Give(["A"])], incarnation=2, peer_incarnation=1)))
    assert shard.flush()
    shard.receive(msgspec.msgpack.encode(Packet(SCHEDULER, [], incarnation=3)))
    shard.flush()
    assert shard.links[SCHEDULER].count == 0


def test_a_replay_does_not_repeat_a_report_that_a_catch_up_gave():
    stage = Stage()
    stage.ask(order("A", "buy", 1, 1))
    stage.kill(GATEWAY)
    stage.idle(3)
    stage.send({"op": "watch", "after_seq": {"A": 0}})
    stage.idle()
    # As a new scheduler tells of its own entries, which this gateway has not heard of.
    replayed = [Publication("A", seq, {}, {b"default": b'{"seq":%d}' % seq}) for seq in (1, 2)]
    stage.nodes[GATEWAY].handle(SCHEDULER, Publish(-1, replayed))
    stage.nodes[GATEWAY].flush()
    stage.idle()
    assert [report["seq"] for frame in stage.replies[b"sender"] for report in frame.get("reports", ())] == [1, 2]
