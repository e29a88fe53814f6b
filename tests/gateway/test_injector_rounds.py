"""A fault in the parser costs one frame, and never the injector."""

import json

import msgspec
from flows import order

from shardbook.gateway.injector import Injector
from shardbook.runtime.messages import GATEWAY, Packet, Request, Round


def test_a_frame_that_breaks_the_parser_among_single_orders_is_refused_alone():
    packets = []
    injector = Injector("injector-0", 1, lambda _, data: packets.append(data))
    good = json.dumps(order("A", "buy", 1, 1)).encode()
    # No sender can cause this: a frame that is not bytes stands in for a bug.
    frames = [good, good, "not bytes", good, good]
    injector.handle(GATEWAY, Round((1, 1), 0, [Request(number, frame) for number, frame in enumerate(frames, 1)]))
    injector.flush()
    (parsed,) = msgspec.msgpack.decode(packets[0], type=Packet).messages
    assert [(each.frame_id, each.refused.code) for each in parsed.frames if each.refused] == [(3, "invalid")]
    assert sum(each.batch.frames for each in parsed.frames if each.batch) == 4
