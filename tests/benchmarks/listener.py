"""A subscriber to trades and depth, in a process of its own. Like the sender, it decodes only after the timing."""

import time
from contextlib import contextmanager

import msgspec
import zmq

from shardbook.cli.benchmark.children import child
from shardbook.runtime.errors import Failure

HEARTBEATS = b"status||"
# How long it waits for a message that is still owed.
PATIENCE_MS = 30_000


class Depth(msgspec.Struct):
    seq: int
    prev_seq: int


class Trade(msgspec.Struct):
    trade_seq: int
    quantity: str


read_depth, read_trades = msgspec.json.Decoder(list[Depth]).decode, msgspec.json.Decoder(list[Trade]).decode


def listen(parent, address):
    """Told each book's last `seq`, it waits for that, and answers with what came since it was last told."""
    with zmq.Context() as context, context.socket(zmq.SUB) as feed:
        feed.rcvtimeo, feed.linger = PATIENCE_MS, 0
        feed.connect(address)
        # Subscriptions arrive in order, so a heartbeat shows that all are in force.
        for topic in (b"trades|", b"depth|", HEARTBEATS):
            feed.subscribe(topic)
        feed.recv_multipart()
        feed.unsubscribe(HEARTBEATS)
        parent.send(None)
        messages, heard_at = {}, 0

        def take():
            nonlocal heard_at
            topic, payload = feed.recv(), feed.recv()
            if topic != HEARTBEATS:
                messages.setdefault(topic.decode(), []).append(payload)
                heard_at = time.monotonic()

        while True:
            if feed in dict(zmq.zmq_poll([(feed, zmq.POLLIN), (parent.fileno(), zmq.POLLIN)])):
                take()
                continue
            for symbol, seq in parent.recv().items():
                topic = f"depth|{symbol}|"
                while (topic not in messages or read_depth(messages[topic][-1])[-1].seq < seq) and feed.poll(
                    PATIENCE_MS
                ):
                    take()
            parent.send((messages, heard_at))
            messages = {}


def check_feed(flow, messages, first_seqs, last_seqs):
    """Depth must chain from each book's first `seq` to its last, and the trades must be the flow's."""
    for symbol in flow.symbols:
        seq = first_seqs[symbol]
        for event in (each for payload in messages.get(f"depth|{symbol}|", ()) for each in read_depth(payload)):
            if event.prev_seq != seq:
                break
            seq = event.seq
        if seq != last_seqs[symbol]:
            raise Failure(f"the subscriber missed depth of {symbol} after seq {seq}, so no figure counts")
        trades = [each for payload in messages.get(f"trades|{symbol}|", ()) for each in read_trades(payload)]
        is_unbroken = all(each.trade_seq == trades[0].trade_seq + index for index, each in enumerate(trades))
        quantities = [fill.quantity for fill in flow.fills if fill.symbol == symbol]
        if not is_unbroken or [int(each.quantity) for each in trades] != quantities:
            raise Failure(f"the subscriber missed trades of {symbol}, so no figure counts")


@contextmanager
def subscribed(engine, flow, rig):
    """Gives a trial of the packed pipeline, which lasts until the subscriber too has everything."""
    lag_seconds = 0

    def catch_up(client):
        seqs = {symbol: client.book(symbol, 1).seq for symbol in flow.symbols}
        pipe.send(seqs)
        return seqs, *pipe.recv()

    @contextmanager
    def observer(client):
        nonlocal lag_seconds
        first_seqs, _, _ = catch_up(client)
        yield
        answered_at = time.monotonic()
        last_seqs, messages, heard_at = catch_up(client)
        check_feed(flow, messages, first_seqs, last_seqs)
        lag_seconds = max(0, heard_at - answered_at)

    with child(listen, engine.feed) as pipe:
        pipe.recv()
        yield lambda: rig.run_packed(engine.orders, observer) + lag_seconds
