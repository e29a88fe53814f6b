"""What the venue's rules cost. Each row times the same commands on a large book and a small one, side by side.

A ratio near 1 means that the cost does not grow with what the commands leave alone.
"""

import gc
import statistics
import time

from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.results.reader import ResultReader
from shardbook.runtime.messages import Interest, Job
from shardbook.shard.book_set import BookSet
from shardbook.shard.market_data.publisher import Subscribers

MANY = 100_000
REPEATS = 9
PRICE = 1_000_000
BATCH = 1000


def order(side, price=None, quantity=1, **fields):
    return (
        {"op": "new", "symbol": "X", "side": side, "quantity": quantity} | ({"price": price} if price else {}) | fields
    )


def packed(commands):
    commands = list(commands)
    batches = (FrameParser().read_commands(commands[start : start + BATCH]) for start in range(0, len(commands), BATCH))
    return [part.data for batch in batches for part in batch.parts]


class Bench:
    """A book that has traded once at PRICE, and then taken some commands."""

    def __init__(self, commands=(), topics=()):
        self.book_set = BookSet()
        configure = {"op": "configure", "symbol": "X", "tick_size": 1, "lot_size": 1}
        self.run(packed([configure, order("buy", PRICE), order("sell", PRICE), *commands]))
        self.book_set.subscribers = Subscribers(Interest(list(topics), []))
        self.book = self.book_set.books.get("X")

    def run(self, sections, refusals=0):
        """Returns the seconds of processor time taken."""
        started = time.process_time()
        outputs = [self.book_set.run(Job(data, 1, b"default")).results for data in sections]
        seconds = time.process_time() - started
        assert sum(ResultReader(output).tally()[1] for output in outputs) == refusals
        return seconds


def ratio(large, small, commands, refusals=0):
    sections = packed(commands)
    return statistics.median(large.run(sections, refusals) / small.run(sections, refusals) for _ in range(REPEATS))


def plain_flow(count):
    """Orders that rest, trade and are cancelled, and leave the book as they found it."""
    for number in range(count // 4):
        yield order("buy", PRICE - 2 - number % 5, client_order_id=1)
        yield order("sell", PRICE + number % 2)
        yield order("buy", PRICE + 1)
        yield {"op": "cancel", "symbol": "X", "client_order_id": 1}


def stops(count):
    for number in range(count // 4):
        for side, sign in (("buy", 1), ("sell", -1)):
            yield order(side, order_type="stop", trigger_price=PRICE + sign * (10 + number))
            yield order(side, order_type="trailing_stop", trail_amount=2 * count + number)


def accounts(count):
    return (order(("buy", "sell")[number % 2], PRICE, account=f"a{number}") for number in range(count))


def untouched(count):
    """Against a book with as many plain orders, so that only the rule differs."""
    resting = Bench(order("buy", PRICE // 2) for _ in range(count))
    expiring = (order("buy", PRICE // 2, expire_at=10**15 + number) for number in range(count))
    for name, commands in (("waiting stops", stops(count)), ("expiries", expiring), ("accounts", accounts(count))):
        yield (
            f"plain flow beside {count:,} {name} / as many plain orders",
            ratio(Bench(commands), resting, plain_flow(count)),
        )


def new_highs(count):
    def seconds(bench, turn):
        prices = range(PRICE + turn * BATCH + 1, PRICE + (turn + 1) * BATCH + 1)
        return bench.run(packed(order(side, price) for price in prices for side in ("buy", "sell")))

    large, small = (
        Bench(order("sell", order_type="trailing_stop", trail_amount=1 + number) for number in range(size))
        for size in (count, 10)
    )
    label = f"a new high that moves {count:,} trailing stops / 10"
    yield label, statistics.median(seconds(large, turn) / seconds(small, turn) for turn in range(REPEATS))


def cascade(count):
    def seconds_each(size):
        offers = [order("sell", PRICE + step) for step in range(1, size + 2)]
        bench = Bench(offers + [order("buy", order_type="stop", trigger_price=each["price"]) for each in offers[:-1]])
        seconds = bench.run(packed([order("buy", PRICE + 1)]))
        assert bench.book.orders.live_count == 0
        return seconds / size

    yield f"each stop in a cascade of {count:,} / of {count // 100:,}", seconds_each(count) / seconds_each(count // 100)


def fok_check(count):
    large, small = (Bench(order("sell", PRICE + number // 10) for number in range(size)) for size in (count, 100))
    too_large = [order("buy", PRICE + 4, 51, order_type="fok")] * (count // 10)
    yield f"a refused FOK in a book of {count:,} orders / of 100", ratio(large, small, too_large, len(too_large))


def indicative(count):
    crossed = [{"op": "phase", "symbol": "X", "phase": "auction"}]
    crossed += [order(side, PRICE + step) for step in range(count // 100) for side in ("buy", "sell")]
    bench = Bench(crossed, [b"status|"])
    many, one = packed([order("buy", PRICE + 5)] * BATCH), packed([order("buy", PRICE + 5)])
    label = f"an auction's batch of {BATCH:,} orders / of 1, indicative price subscribed"
    yield label, statistics.median(bench.run(many) / bench.run(one) for _ in range(REPEATS))


def main(count: int = MANY):
    gc.disable()
    for rows in (untouched, new_highs, cascade, fok_check, indicative):
        for label, value in rows(count):
            print(f"{label:<76}{value:>7.2f} x", flush=True)
    gc.enable()


if __name__ == "__main__":
    main()
