"""A calm simulated engine, for tests that send frames of their own and choose which process stands still."""

import json
from collections import defaultdict

from flows import timeless
from world import MAX_STEPS, World

from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.runtime.messages import GATEWAY, SCHEDULER, shard_name
from shardbook.shard.book import state


class Stage(World):
    """`homes` gives each of these symbols its shard."""

    def __init__(self, shards=2, seed=1, validators=(), **homes):
        super().__init__(seed)
        self.shards_flag, self.validators = shards, validators
        self.settings = type(self.settings)(snapshot_frames=10**6)
        self.replies = defaultdict(list)
        # These processes take no packets, and are not started again if they die.
        self.frozen = set()
        self.start_idle()
        self.until(lambda: self.scheduler.is_ready and self.router.is_steady)
        for symbol, shard in homes.items():
            assert self.ask({"op": "configure", "symbol": symbol})["ok"]
            assert self.ask({"op": "move", "symbol": symbol, "shard": shard})["ok"]

    @property
    def scheduler(self):
        return self.nodes[SCHEDULER]

    @property
    def router(self):
        return self.scheduler.router

    def shard(self, number):
        return self.nodes[shard_name(number)]

    def states(self):
        return {book.symbol: state.dump(book) for book in self.books()}

    def start(self, name):
        if name not in self.frozen:
            super().start(name)
            if name.startswith("injector"):
                self.nodes[name]._frame_parser = FrameParser(self.validators)

    def can_receive(self, name):
        return name in self.nodes and name not in self.frozen

    def reply(self, route, frame):
        self.replies[route[0]].append(frame if frame.startswith(b"\xb0") else timeless(json.loads(frame)))

    def send(self, *frames, sender=b"sender"):
        for frame in frames:
            self.nodes[GATEWAY].request([sender], frame if isinstance(frame, bytes) else json.dumps(frame).encode())
        self.nodes[GATEWAY].flush()

    def receive(self, count, sender=b"sender"):
        self.until(lambda: len(self.replies[sender]) >= count)
        return self.replies.pop(sender)

    def ask(self, frame, sender=b"asker"):
        self.send(frame, sender=sender)
        (reply,) = self.receive(1, sender)
        return reply

    def until(self, condition):
        for _ in range(MAX_STEPS):
            if condition():
                return
            self.step()
        raise AssertionError("the engine never got there")

    def idle(self, seconds=1):
        end = self.clock.now + seconds
        self.until(lambda: self.clock.now >= end)
