"""The real gateway, injectors, scheduler and shards in one process, with every choice made by one seed."""

import json
import random
from collections import Counter, defaultdict, deque
from functools import partial
from unittest.mock import patch

from actors import Operator, PlainTrader, SessionTrader, Subscriber, Watcher
from fakes import Crash, FakeClock, FakeDisk, FakeNetwork
from flows import timeless

from shardbook.audit.journal_replay import JournalReplay
from shardbook.embedded.runner import Runner
from shardbook.gateway.gateway import Gateway
from shardbook.gateway.injector import Injector
from shardbook.gateway.routes import Blocked
from shardbook.runtime.messages import GATEWAY, SCHEDULER, Roster, Stop, shard_name
from shardbook.runtime.node import TICK_SECONDS
from shardbook.scheduler.scheduler import Scheduler
from shardbook.scheduler.settings import StoreSettings
from shardbook.scheduler.store import Store
from shardbook.shard import book_chunks
from shardbook.shard.book import state
from shardbook.shard.market_data.history import History
from shardbook.shard.market_data.publisher import Subscribers
from shardbook.shard.worker import Shard
from shardbook.storage import snapshot

INJECTORS = ("injector-0", "injector-1")
FAULTY_STEPS = 4000
MAX_STEPS = 60_000


class World:
    def __init__(self, seed):
        dice = self.dice = random.Random(seed)
        self.counts = Counter()
        self.clock = FakeClock()
        self.disk = FakeDisk(dice, self.disk_step)
        self.network = FakeNetwork(dice)
        self.network.fault_rate = dice.choice((0, 0.01, 0.05))
        self.kill_rate = dice.choice((0.001, 0.004, 0.01))
        self.write_crash_rate = dice.choice((0, 0.002, 0.01))
        self.settings = StoreSettings(snapshot_frames=dice.choice((3, 15, 1000)), keep_journal=dice.random() < 0.7)
        self.orders_a_chunk = dice.choice((5, 20, 1000))
        self.shards_flag = dice.randint(1, 3)
        self.wanted_shards = []
        self.nodes = {}
        self.incarnations = 0
        self.busy = set()
        self.tasks = []
        self.requests = defaultdict(deque)
        self.subscriber = Subscriber()
        self.traders = [SessionTrader(self, name, 20) for name in ("S", "T")]
        self.watcher = Watcher(self, "watcher", self.traders[0])
        symbols = [symbol for trader in self.traders for symbol in trader.symbols]
        self.actors = [*self.traders, self.watcher, PlainTrader(self, "P", 20), Operator(self, "op", symbols, 8)]

    def run(self):
        with patch.object(book_chunks, "ORDERS_A_CHUNK", self.orders_a_chunk):
            return self.run_steps()

    def run_steps(self):
        for step in range(MAX_STEPS):
            if step == FAULTY_STEPS:
                self.calm()
            if all(actor.is_done for actor in self.actors):
                break
            self.step()
        else:
            raise AssertionError(f"stuck: {[actor.name for actor in self.actors if not actor.is_done]} never finished")
        self.calm()
        self.stop_cleanly()
        self.check()
        return self.counts

    def calm(self):
        self.kill_rate = self.write_crash_rate = self.network.fault_rate = 0

    def start_idle(self):
        """Bring every process up, with no faults and no senders, for a test that sends frames of its own."""
        self.calm()
        self.actors[:] = [self.watcher]
        self.watcher.act = lambda: None
        while not (len(self.nodes) == len(self.wanted()) > 4 and self.nodes[GATEWAY].is_ready):
            self.step()

    def step(self):
        dice = self.dice
        if dice.random() < self.kill_rate:
            self.lose_power() if dice.random() < 0.2 else self.kill(dice.choice(self.wanted()))
        if self.is_shipping and dice.random() < 2 * self.kill_rate:
            self.kill(shard_name(dice.choice(self.nodes[SCHEDULER].router.shards())))
        choices = [
            *(
                partial(self.deliver, *pair)
                for pair, q in self.network.queues.items()
                if q and self.can_receive(pair[1])
            ),
            *(partial(self.take_request, identity) for identity, q in self.requests.items() if q and self.has_gateway),
            *(partial(self.on, name, lambda _: None) for name in sorted(self.busy)),
            *(partial(self.advance_task, task) for task in self.tasks),
        ]
        roll = dice.random()
        if roll < 0.01 or (not choices and roll < 0.3):
            self.pass_time()
        elif roll < 0.2 or not choices:
            dice.choice(self.actors).act()
        else:
            dice.choice(choices)()

    def pass_time(self):
        self.clock.now += TICK_SECONDS
        if SCHEDULER in self.nodes:
            self.wanted_shards = self.nodes[SCHEDULER].router.shards()
        for name in [name for name in self.nodes if name not in self.wanted()]:
            self.kill(name)
        for name in self.wanted():
            if name in self.nodes:
                self.on(name, self.tick)
            elif self.dice.random() < 0.7:
                self.start(name)

    def tick(self, node):
        node.tick()
        if node.name == GATEWAY:
            node.retry_blocked()

    # Processes

    @property
    def has_gateway(self):
        return GATEWAY in self.nodes

    @property
    def is_shipping(self):
        return SCHEDULER in self.nodes and bool(self.nodes[SCHEDULER].router.migration._group_moves)

    def can_receive(self, name):
        return name in self.nodes

    def books(self):
        shards = (node for node in self.nodes.values() if isinstance(node, Shard))
        return [book for shard in shards for book in shard.book_set.books.values()]

    def wanted(self):
        return [GATEWAY, SCHEDULER, *INJECTORS, *map(shard_name, self.wanted_shards)]

    def start(self, name):
        self.incarnations += 1
        transport = self.network.transport(name)
        if name == GATEWAY:
            self.nodes[name] = Gateway(self.incarnations, transport, self.clock, self, len(INJECTORS))
            self.nodes[name].subscriptions.subscribe(b"", is_wanted=True)
        elif name in INJECTORS:
            self.nodes[name] = Injector(name, self.incarnations, transport, clock=self.clock)
        elif name != SCHEDULER:
            self.nodes[name] = Shard(name, self.incarnations, transport, self.clock, self.disk, self.aside)
        else:
            try:
                store = Store(self.disk, self.background, self.settings, self.shards_flag, 1)
            except Crash:
                self.crashed(name)
                return
            self.shards_flag = None
            self.nodes[name] = Scheduler(self.incarnations, transport, self.clock, store)
            self.nodes[name].handle("supervisor", Roster({name: (1, 0)}))

    def on(self, name, action):
        node = self.nodes[name]
        try:
            action(node)
            # A real process often takes several packets before it flushes.
            if self.dice.random() < 0.3 or node.flush():
                self.busy.add(name)
            else:
                self.busy.discard(name)
        except Crash:
            self.crashed(name)

    def crashed(self, name):
        self.counts["crash in a write"] += 1
        self.lose_power() if self.dice.random() < 0.5 else self.kill(name)

    def kill(self, name):
        scheduler = self.nodes.get(SCHEDULER)
        if scheduler is not None and not scheduler.router.is_settled:
            self.counts[f"{name.partition('-')[0]} killed in a move"] += 1
            for group_move in scheduler.router.migration._group_moves.values():
                for role, shard in (("source", group_move.source), ("target", group_move.target)):
                    self.counts[f"{role} killed between chunks"] += name == shard_name(shard) and group_move.sent > 0
        self.counts[f"{name.partition('-')[0]} killed"] += 1
        self.nodes.pop(name, None)
        self.busy.discard(name)
        self.network.cut(name)
        if name == SCHEDULER:
            self.tasks.clear()
        if name == GATEWAY:
            self.requests.clear()
            self.subscriber.unbroken.clear()
            for actor in self.actors:
                actor.reconnect()

    def lose_power(self):
        self.counts["power lost"] += 1
        for name in self.wanted():
            self.kill(name)
        self.nodes.clear()
        self.busy.clear()
        self.network.queues.clear()
        self.disk.lose_power()
        self.shards_flag = self.dice.choice((None, 1, 2, 3))

    def deliver(self, sender, receiver):
        data = self.network.queues[sender, receiver].popleft()
        self.on(receiver, lambda node: node.receive(data))

    # The disk

    def disk_step(self):
        if self.dice.random() < self.write_crash_rate:
            raise Crash

    def background(self, task, outcome):
        self.tasks.append(deque([task, partial(outcome, None)]))

    def advance_task(self, steps):
        step = steps.popleft()
        self.tasks = [task for task in self.tasks if task]
        self.on(SCHEDULER, lambda _: step())

    def aside(self, task):
        task()
        self.counts["books saved"] += 1
        return lambda: "" if self.dice.random() < 0.7 else None

    # The gateway's sockets

    def request(self, identity, frame):
        self.requests[identity].append(frame)

    def take_request(self, identity):
        waiting = self.requests[identity]
        frames = [waiting.popleft() for _ in range(self.dice.randint(1, len(waiting)))]

        def take(gateway):
            for frame in frames:
                gateway.request([identity], frame)
            self.counts["round of several frames"] += len(gateway._round) > 1

        self.on(GATEWAY, take)

    def reply(self, route, frame):
        if self.dice.random() < self.network.fault_rate:
            raise Blocked
        (actor,) = (actor for actor in self.actors if actor.identity == route[0])
        actor.hear(json.loads(frame))

    def publish(self, topic, payload):
        self.subscriber.hear(topic.decode(), json.loads(payload))

    # The end

    def stop_cleanly(self):
        def until(condition):
            for _ in range(MAX_STEPS):
                if condition(self.nodes.get(SCHEDULER)):
                    return
                self.step()
            raise AssertionError("the engine never came to rest")

        self.actors = [actor for actor in self.actors if actor.is_done or actor is self.watcher]
        for trader in self.traders:
            trader.act = lambda: None
        rest_at = self.clock.now + 5
        until(lambda each: self.clock.now > rest_at and each and each.is_ready and each.router.is_steady)
        until(lambda _: self.watcher.is_done and self.nodes[GATEWAY].is_idle and not self.nodes[GATEWAY].blocked)
        self.on(SCHEDULER, lambda scheduler: scheduler.handle("supervisor", Stop()))
        until(lambda scheduler: scheduler.is_finished)

    def check(self):
        scheduler = self.nodes[SCHEDULER]
        books = {}
        for shard in scheduler.router.shards():
            for book in self.nodes[shard_name(shard)].book_set.books.values():
                assert books.setdefault(book.symbol, book) is book, f"{book.symbol} has two owners"
                assert scheduler.directory.owner(book.instrument.group) == shard, f"{book.symbol} is misplaced"
        for symbol, book in books.items():
            counted = scheduler._monitor.qualities.get(symbol)
            assert not counted or counted.summary(self.clock.now)["trades"] <= book.log.trades.last, "counted twice"
        states = {symbol: state.dump(book) for symbol, book in books.items()}
        audit = JournalReplay(self.disk)
        for _ in audit.steps(lambda _: Subscribers()):
            pass
        assert {book.symbol: state.dump(book) for book in audit.book_set.books.values()} == states, (
            "the journal gives other books"
        )
        manifest = snapshot.read_checked(self.disk, audit.position)
        assert sorted(snapshot.read_books(self.disk, manifest.files, states)) == sorted(states.values())
        for trader in self.traders:
            runner = Runner()
            runner.run(trader.commands)
            for book in runner.book_set.books.values():
                assert timeless(reports_of(books[book.symbol])) == timeless(reports_of(book)), f"{book.symbol} differs"
        for symbol, reports in self.watcher.reports.items():
            everything = reports_of(books[symbol]) if symbol in books else []
            assert reports == [each for each in everything if each["account"] == "S"], "the watcher's reports differ"
        trades = [json.loads(History(book).trades(1, book.log.trades.last)) for book in books.values()]
        kept = {trade["trade_id"]: trade for each in trades for trade in each}
        assert all(kept.get(name) == trade for name, trade in self.subscriber.trades.items()), "a told trade was lost"


def reports_of(book):
    return json.loads(b"[%b]" % History(book).reports(0, None).get(b"", b""))
