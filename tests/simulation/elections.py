"""The real membership, election and journal writer of several nodes, on a JetStream and a network of one seed."""

import heapq
import random
import types
from collections import Counter
from fnmatch import fnmatchcase
from functools import partial
from itertools import count
from types import SimpleNamespace

from nats.errors import TimeoutError as NoAnswer
from nats.js.api import Header
from nats.js.errors import APIError

from shardbook.cluster import records
from shardbook.cluster.bucket import Value
from shardbook.cluster.membership import ROUND_SECONDS, Membership
from shardbook.cluster.nats_connection import Unsettled
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.streams import Names
from shardbook.cluster.term import Member, Term
from shardbook.cluster.writer import Fenced, Writer

SETTINGS = ClusterSettings()
JOURNAL, STATE = Names(SETTINGS).journal, Names(SETTINGS).state_stream


@types.coroutine
def sleep(seconds):
    yield seconds


class FakeStream:
    def __init__(self, keeps_history):
        self.keeps_history, self.messages, self.last_seq = keeps_history, {}, 0

    def matching(self, pattern):
        return [each for each in self.messages.values() if fnmatchcase(each.subject, pattern.replace(">", "*"))]

    def get(self, subject):
        found = self.matching(subject)
        if not found:
            raise APIError(err_code=10037)
        return found[-1]

    def info(self, pattern):
        subjects = {each.subject: 1 for each in self.matching(pattern)} if pattern else None
        return SimpleNamespace(cluster=None, state=SimpleNamespace(last_seq=self.last_seq, subjects=subjects))

    def is_expected(self, subject, headers):
        if (expected := headers.get(Header.EXPECTED_LAST_SEQUENCE.value)) is not None:
            return int(expected) == self.last_seq
        last = max((each.seq for each in self.matching(subject)), default=0)
        return int(headers[Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value]) == last

    def publish(self, subject, data, headers):
        if not self.is_expected(subject, headers):
            raise APIError(err_code=10071)
        self.last_seq += 1
        if not self.keeps_history:
            self.purge(self.last_seq, subject)
        self.messages[self.last_seq] = SimpleNamespace(seq=self.last_seq, subject=subject, data=data)
        return self.messages[self.last_seq]

    def purge(self, below, subject):
        for each in self.matching(subject):
            if each.seq < below:
                del self.messages[each.seq]


class Host:
    """One start of a node: a stand-in for its supervisor, its scheduler, and their connections to NATS."""

    settings = SETTINGS

    def __init__(self, world, name):
        self.world, self.name, self.dice = world, name, world.dice
        self.me = Member(name, f"run-{next(world.numbers)}", "1", name, 1, 1)
        self.membership = Membership(SETTINGS, self.me, lambda: world.now, self.knock)
        self.term, self.scheduler = Term(0), None
        self.is_alive, self.frozen_until = True, 0.0
        world.spawn(self, self.take_turns())
        world.spawn(self, self.supervise())

    # As JetStream and as a connection

    async def request(self, action, is_write=False):
        world = self.world
        await sleep(world.delay())
        is_lost = self.dice.random() < world.loss_rate
        if world.is_cut(self.name, "nats") or (is_write and world.now < world.no_quorum_until):
            await sleep(self.dice.choice((0.01, 2)))
            raise NoAnswer
        if is_lost and is_write:
            # It takes effect after its sender has given up, and has perhaps tried again.
            world.spawn(None, world.later(self.dice.uniform(0, 4), action))
        result = None if is_lost else action()
        await sleep(2 if is_lost else world.delay())
        if is_lost:
            raise NoAnswer
        return result

    async def get_msg(self, stream, seq, subject, next):
        return await self.request(partial(self.world.streams[stream].get, subject))

    async def stream_info(self, stream, subjects=None):
        return await self.request(partial(self.world.streams[stream].info, subjects))

    async def publish(self, subject, data, headers):
        stream = self.world.streams[STATE if subject.startswith("$KV") else JOURNAL]
        return await self.request(partial(stream.publish, subject, data, headers), is_write=True)

    async def purge_stream(self, stream, seq, subject):
        return await self.request(partial(self.world.streams[stream].purge, seq, subject), is_write=True)

    async def persist(self, attempt):
        while True:
            try:
                return await attempt(self)
            except (NoAnswer, Unsettled):
                await sleep(0.2)

    async def knock(self, address):
        await sleep(0.01)
        # A firewall can refuse for a node that is alive.
        return self.world.cuts_refuse if self.world.is_cut(self.name, address) else address not in self.world.hosts

    # As a node

    async def take_turns(self):
        while True:
            await self.persist(self.membership.take_turn)
            await sleep(ROUND_SECONDS)

    async def supervise(self):
        while True:
            self.adopt(self.membership.standing.term)
            if self.term.is_led_by(self.me):
                if self.scheduler is None:
                    self.scheduler = self.schedule(self.term.number << 40 | int(self.world.now * 1000))
                    self.world.spawn(self, self.scheduler)
                self.probe()
                if self.world.now < self.membership.standing.leased_until:
                    self.world.counts["query under a lease"] += 1
                    assert self.world.stored_term().is_led_by(self.me), f"{self.name} has a lease, and does not lead"
            await sleep(0.15 + self.world.delay())

    def adopt(self, term):
        if term.number > self.term.number:
            self.term = term
            assert self.world.terms.setdefault(term.number, term) == term, f"there are two terms {term.number}"
            if not term.is_led_by(self.me):
                self.end_scheduler()

    def end_scheduler(self):
        if self.scheduler is not None:
            self.world.ended.add(self.scheduler)
            self.scheduler = None

    def probe(self):
        for name in self.membership.addresses:
            other = self.world.hosts.get(name)
            if other is not None and other.frozen_until <= self.world.now and not self.world.is_cut(self.name, name):
                other.adopt(self.term)
                if other.term.number == self.term.number:
                    other.membership.hear(self.me.run)
                    if not self.world.is_cut(name, self.name):
                        self.membership.hear(other.me.run)

    async def schedule(self, epoch):
        world, writer = self.world, Writer(self, epoch)
        try:
            await self.persist(partial(writer.claim, start=0))
            while True:
                body, position = b"order %d" % next(world.numbers), writer.last + 1
                await writer.write_block(body, position)
                assert world.acknowledged.setdefault(position, body) == body, f"entry {position} was given twice"
                await sleep(self.dice.uniform(0, 0.8))
        except Fenced:
            world.counts["writer fenced"] += 1
            await sleep(0.5)
            self.scheduler = None


class Elections:
    def __init__(self, seed, names="abc"):
        self.dice, self.names = random.Random(seed), names
        self.now, self.numbers, self.counts = 1000.0, count(), Counter()
        self.streams = {JOURNAL: FakeStream(True), STATE: FakeStream(False)}
        self.queue, self.ended = [], set()
        # Until when each way is cut.
        self.cuts, self.cuts_refuse = {}, self.dice.random() < 0.3
        self.loss_rate = self.no_quorum_until = 0.0
        self.longest_delay = 0.005
        self.terms, self.acknowledged = {}, {}
        self.hosts = {name: Host(self, name) for name in names}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for *_, task in self.queue:
            task.close()

    def delay(self):
        return self.longest_delay * self.dice.random() ** 4

    def is_cut(self, source, target):
        return self.now < self.cuts.get((source, target), 0)

    def spawn(self, host, task, at=None):
        heapq.heappush(self.queue, (at or self.now, next(self.numbers), host, task))

    async def later(self, seconds, action):
        await sleep(seconds)
        try:
            action()
            self.counts["late write stored"] += 1
        except APIError:
            self.counts["late write refused"] += 1

    def run(self, seconds):
        end = self.now + seconds
        while self.queue and self.queue[0][0] < end:
            self.now, _, host, task = heapq.heappop(self.queue)
            if task in self.ended or (host is not None and not host.is_alive):
                task.close()
            elif host is not None and host.frozen_until > self.now:
                self.spawn(host, task, host.frozen_until + self.dice.random() / 10)
            else:
                try:
                    wait = task.send(None)
                except StopIteration:
                    continue
                self.spawn(host, task, self.now + wait)
        self.now = end

    def stored_term(self):
        return Value("term", 0, self.streams[STATE].get("*.term").data).decode(Term)

    def members(self):
        return [member.name for member in self.stored_term().members]

    def kill(self, name):
        self.hosts.pop(name).is_alive = False

    def start_missing(self):
        self.hosts |= {name: Host(self, name) for name in self.names if name not in self.hosts}

    def do_harm(self):
        dice = self.dice
        leader = self.members()[0]
        name, until = dice.choice((leader, dice.choice(self.names))), self.now + dice.choice((0.5, 2, 3, 8, 12))
        other = dice.choice([each for each in self.names if each != name])
        harm = dice.choice(("kill", "freeze", "cut", "cut one way", "cut from NATS", "no quorum", "scheduler", "start"))
        self.counts[harm] += 1
        if harm == "start" or name not in self.hosts:
            self.start_missing()
        elif harm == "kill":
            self.kill(name)
        elif harm == "freeze":
            self.hosts[name].frozen_until = until
        elif harm == "scheduler":
            self.hosts[name].end_scheduler()
        elif harm == "no quorum":
            self.no_quorum_until = until
        else:
            ways = {"cut": [(name, other), (other, name)], "cut one way": [(name, other)]}.get(harm, [(name, "nats")])
            self.cuts |= dict.fromkeys(ways, until)

    def run_with_faults(self):
        self.run(3)
        self.loss_rate, self.longest_delay = self.dice.choice((0, 0.002, 0.01)), self.dice.choice((0.005, 0.1, 0.3))
        for _ in range(12):
            self.do_harm()
            self.run(self.dice.uniform(0, 6))
        self.loss_rate, self.longest_delay = 0, 0.005
        self.start_missing()
        self.run(13)
        for _ in range(300):
            if set(self.stored_term().members) == {host.me for host in self.hosts.values()}:
                break
            self.run(2)
        else:
            raise AssertionError(f"the nodes never all came back: {self.stored_term()}")
        before = len(self.acknowledged)
        self.run(4)
        assert len(self.acknowledged) > before, "the engine never went on"
        self.check_journal()
        self.counts["takeover"] = len({term.led_from for term in self.terms.values() if term.members}) - 1
        self.counts["put out"] = sum(bool(term.out) for term in self.terms.values())
        return self.counts

    def check_journal(self):
        checksum, epoch, entries = 0, 0, {}
        for message in self.streams[JOURNAL].messages.values():
            record = records.decode(message.data, "a message")
            assert record.previous == checksum and record.epoch >= epoch, "two writers' records are mixed"
            checksum, epoch = records.checksum_of(message.data), record.epoch
            if record.kind == records.END:
                assert record.last == len(entries) + 1, "an entry is missing or stored twice"
                entries[record.last] = record.body
        assert self.acknowledged.items() <= entries.items(), "an acknowledged entry was lost"
