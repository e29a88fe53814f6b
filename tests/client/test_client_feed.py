"""Subscribers on a real feed, through a relay that loses or spoils chosen messages."""

import asyncio
import os
import signal
import threading
import time
from decimal import Decimal

import pytest
import zmq
from harness import PATIENCE_SECONDS, Engine

from shardbook.cli.benchmark.flow import commands_of, mixed_flow
from shardbook.client import AsyncSubscriber, Subscriber


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("feed"), "--shards", 1, "--injectors", 1) as engine:
        yield engine


class Relay(threading.Thread):
    """Each function in `faults` gets one depth payload, and gives what to pass on, if anything."""

    def __init__(self, feed):
        super().__init__()
        self.faults, self.is_done = [], False
        self.source, self.sink = (zmq.Context.instance().socket(kind) for kind in (zmq.XSUB, zmq.XPUB))
        self.source.connect(feed)
        self.address = f"tcp://127.0.0.1:{self.sink.bind_to_random_port('tcp://127.0.0.1')}"

    def run(self):
        while not self.is_done:
            readable, _, _ = zmq.select([self.source, self.sink], [], [], 0.05)
            if self.sink in readable:
                self.source.send(self.sink.recv())
            if self.source in readable:
                topic, payload = self.source.recv_multipart()
                if self.faults and topic.startswith(b"depth|"):
                    payload = self.faults.pop(0)(payload)
                if payload is not None:
                    self.sink.send_multipart([topic, payload])
        self.source.close(0)
        self.sink.close(0)


@pytest.fixture
def relay(engine):
    relay = Relay(engine.feed)
    relay.start()
    yield relay
    relay.is_done = True
    relay.join()


def follow(subscriber, condition):
    """Read events until the condition holds."""
    give_up_at = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < give_up_at
        next(subscriber.events(0.05), None)


def await_heartbeat(subscriber):
    """The feed has the subscriptions by the time that it sends one."""
    next(event for event in subscriber.events(PATIENCE_SECONDS) if event.channel == "status")


def agrees(book, depth):
    return book.is_synced and (book.seq, book.bids(0), book.asks(0)) == (depth.seq, depth.bids, depth.asks)


def test_a_book_is_repaired_after_a_gap_a_lost_tail_and_a_wrong_checksum(engine, client, relay):
    client.limit("LOSSY", "buy", 1, 1)
    with Subscriber("lossy", feed=relay.address, orders=engine.orders, channels=("depth", "status")) as subscriber:
        book = subscriber.books["LOSSY"]
        await_heartbeat(subscriber)
        follow(subscriber, lambda: book.is_synced)

        def disturb(fault, *prices):
            resyncs = book.resyncs
            relay.faults.append(fault)
            for price in prices:
                client.limit("LOSSY", "buy", 7, price)
            depth = client.book("LOSSY", 0)
            follow(subscriber, lambda: agrees(book, depth))
            assert (relay.faults, book.resyncs) == ([], resyncs + 1)

        disturb(lambda payload: None, 50)
        # From here on only the events themselves can show what is wrong.
        subscriber._mirror._check_at = time.monotonic() + 1000
        disturb(lambda payload: payload.replace(b'"quantity":"7"', b'"quantity":"8"'), 51)
        client.send({"op": "new", "symbol": "LOSSY", "side": "buy", "quantity": 1, "price": 60 + n} for n in range(10))
        follow(subscriber, lambda: book.best_bid == 69)
        # The checksum does not reach these levels.
        disturb(lambda payload: None, 2, 3)


def test_a_subscriber_that_joins_under_load_keeps_up_and_outlives_the_gateway(engine, client):
    flow = mixed_flow(6000, ["BUSY.1", "BUSY.2"])
    stream = client.stream(flow.settings() + commands_of(flow.opening + flow.steps), batch_size=40)
    with Subscriber(feed=engine.feed, orders=engine.orders, channels=("depth", "status")) as subscriber:
        await_heartbeat(subscriber)
        for count, _ in enumerate(stream):
            if count % 40 == 0:
                next(subscriber.events(0), None)
        for is_killed in (False, True):
            if is_killed:
                os.kill(engine.pids()["gateway"], signal.SIGKILL)
                client.market("BUSY.1", "buy", 500)
            depths = [client.book(symbol, 0) for symbol in flow.symbols]
            books = subscriber.books
            follow(subscriber, lambda: all(d.symbol in books and agrees(books[d.symbol], d) for d in depths))  # noqa: B023


def test_the_asyncio_subscriber_gives_books_trades_and_quotes(engine, client):
    async def main():
        channels = ("depth", "trades", "bbo", "status")
        async with AsyncSubscriber(["TAPE"], feed=engine.feed, orders=engine.orders, channels=channels) as subscriber:
            latest = {}
            async for event in subscriber.events(PATIENCE_SECONDS):
                if event.channel == "status" and "status" not in latest:
                    client.limit("TAPE", "sell", 3, "0.00000001")
                    client.market("TAPE", "buy", 1)
                latest[event.channel] = event.data
                asks = subscriber.books["TAPE"].asks()
                if len(latest) == 4 and latest["bbo"]["best_ask_quantity"] == "2" and asks and asks[0].quantity == 2:
                    break
            assert latest["trades"].price == latest["depth"].best_ask == Decimal("1E-8")
            assert agrees(latest["depth"], client.book("TAPE"))

    asyncio.run(main())


def test_the_first_book_waits_for_the_feed(engine, client):
    relay = Relay(engine.feed)
    client.limit("LATE", "sell", 1, 1)
    with Subscriber("LATE", feed=relay.address, orders=engine.orders) as subscriber:
        try:
            assert next(subscriber.events(0.3), None) is None
            assert not subscriber.wait_until_live(0)
        finally:
            relay.start()
        try:
            assert next(subscriber.events(PATIENCE_SECONDS)).channel == "depth"
            client.market("LATE", "buy", 1)
            assert next(subscriber.events(PATIENCE_SECONDS)).channel == "trades"
        finally:
            relay.is_done = True
            relay.join()


def test_without_a_feed_the_books_follow_by_asking(engine, client, tmp_path):
    client.limit("DEAF", "sell", 1, 1)
    with Subscriber("DEAF", feed=f"ipc://{tmp_path}/nothing", orders=engine.orders) as subscriber:
        assert next(subscriber.events(PATIENCE_SECONDS)).data.best_ask == 1


def test_a_live_subscriber_has_every_topic_however_many(engine, client):
    async def main():
        symbols = [f"MANY{number}" for number in range(3000)]
        async with AsyncSubscriber(symbols, feed=engine.feed, orders=engine.orders, channels="trades") as subscriber:
            assert await subscriber.wait_until_live(PATIENCE_SECONDS)
            for symbol in (symbols[0], symbols[999], symbols[-1]):
                client.limit(symbol, "sell", 1, 1)
                client.market(symbol, "buy", 1)
                assert (await anext(subscriber.events(PATIENCE_SECONDS))).symbol == symbol

    asyncio.run(main())
