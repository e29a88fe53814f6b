"""The real book set beside the naive one: the same results, reports and feeds, event by event."""

import json
import os
import random
import subprocess
import sys
import zlib
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import pytest
import reference
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference_flow import ACCOUNTS, SYMBOLS, CrowdedFlow, Flow, HaltingFlow, LinkedFlow
from reference_linked import LinkedBook

import shardbook
from shardbook.client import Batch
from shardbook.protocol.commands.command import Command
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.commands.parsed_frame import ARRAY, FOR_BOOKS, ParsedFrame, section_of
from shardbook.protocol.packed.frame import MAGIC_WITH_TERMS
from shardbook.runtime.messages import Job
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet
from shardbook.shard.market_data.publisher import Subscribers

TESTS = Path(__file__).parent.parent
IS_UNCOMPILED_RUN = os.environ.get("SHARDBOOK_UNCOMPILED") == "1"
SEEDS = int(os.environ.get("REFERENCE_SEEDS", 4 if IS_UNCOMPILED_RUN else 14))
UNMODELLED = ("ignored", "message", "instrument", "seq", "prev_seq", "checksum", "symbol", "timestamp")
TOUCH = ("best_bid", "best_ask", "spread", "mid_price")


def without(fields, *names):
    return {name: value for name, value in fields.items() if name not in names}


class Subscriber:
    """Keeps one book from its depth feed, and another from its order feed."""

    def __init__(self):
        self.levels = {"bids": {}, "asks": {}}
        self.orders = {}
        self.seqs = {"depth": 0, "orders": 0}
        self.indicative = (None, "0")

    def take(self, channel, event):
        if channel in self.seqs:
            assert event["prev_seq"] == self.seqs[channel] < event["seq"]
            self.seqs[channel] = event["seq"]
        if channel == "depth":
            for side, levels in self.levels.items():
                levels |= {level["price"]: level["quantity"] for level in event[side]}
            top = ("".join(f"{price}:{size}," for price, size in self.depth(side)[:10]) for side in ("bids", "asks"))
            assert event["checksum"] == zlib.crc32("|".join(top).encode())
        elif channel == "orders":
            assert (event["order_id"] in self.orders) == (event["event"] != "added")
            self.orders[event["order_id"]] = event
            if event["event"] == "removed":
                del self.orders[event["order_id"]]
        elif channel == "status":
            self.indicative = (event.get("indicative_price"), event.get("indicative_volume", "0"))

    def depth(self, side):
        levels = [level for level in self.levels[side].items() if level[1] != "0"]
        return sorted(levels, key=lambda level: Fraction(level[0]), reverse=side == "bids")

    def check(self, book):
        assert self.seqs == {"depth": book["seq"], "orders": book["seq"]}
        for side, name in (("bids", "buy"), ("asks", "sell")):
            assert self.depth(side) == [(level["price"], level["quantity"]) for level in book[side]]
            totals = Counter()
            for order in self.orders.values():
                if order["side"] == name:
                    totals[order["price"]] += Fraction(order["quantity"])
            assert totals == {level["price"]: Fraction(level["quantity"]) for level in book[side]}
        assert self.indicative == (book.get("indicative_price"), book.get("indicative_volume", "0"))


class Trial:
    """`twin` runs the same jobs as a quiet replay and is never restored, yet must end in the same bytes."""

    def __init__(self):
        self.real, self.twin, self.naive = BookSet(), BookSet(), reference.BookSet(SYMBOLS, LinkedBook)
        self.real.subscribers = Subscribers(everything=True)
        self.subscribers = defaultdict(Subscriber)
        self.heard = defaultdict(list)
        self.published = Counter()
        self.filled = Counter()
        self.seen = Counter()
        self.now = self.frames = 0

    def job(self, data, owner):
        done = self.real.run(Job(data, self.now, b"default", as_json=True, owner=owner))
        assert self.twin.run(Job(data, self.now, b"default", is_quiet=True, owner=owner)).digests == done.digests
        for publication in done.publications:
            assert publication.seq > self.published[publication.symbol]
            self.published[publication.symbol] = publication.seq
            reports = b"[%b]" % publication.reports.get(b"", b"")
            for channel, payload in (publication.feeds | {"reports": reports}).items():
                for event in json.loads(payload):
                    self.subscribers[publication.symbol].take(channel, event)
                    if event.get("event") != "indicative":
                        self.heard[publication.symbol, channel].append(without(event, "seq", "prev_seq"))
        return done.results

    def parsed(self, commands):
        """In turn as dicts, as JSON text, and packed by the client, with records of terms."""
        self.frames += 1
        if self.frames % 3 == 0:
            return FrameParser().read_commands(commands)
        if self.frames % 3 == 1:
            return FrameParser().read_frame(json.dumps(commands).encode())
        batch = Batch(commands)
        frame = batch._frame(None)
        self.seen["layout 2"] += frame.startswith(MAGIC_WITH_TERMS)
        return ParsedFrame(ARRAY, FrameParser().read_frame(frame).parts, batch._frame_builder.order())

    def run(self, commands, owner=""):
        batch = self.parsed(commands)
        assert all(part.kind == FOR_BOOKS for part in batch.parts)
        results = json.loads(batch.reply([self.job(part.data, owner.encode()) for part in batch.parts]))
        for command, result in zip(commands, results, strict=True):
            assert without(result, *UNMODELLED, *TOUCH) == self.naive.run(command, owner or None), command
            self.seen[result.get("code", command["op"])] += 1
        return results

    def disconnect(self, symbol, owner):
        result = self.job(section_of(Command("cancel_owned", owner=owner), symbol), b"")
        assert json.loads(result) == self.naive.run({"op": "cancel_owned", "symbol": symbol, "owner": owner})

    def check(self):
        for symbol in SYMBOLS:
            queries = [{"op": "position", "symbol": symbol, "account": account} for account in ACCOUNTS]
            book, *positions = self.run([{"op": "book", "symbol": symbol, "depth": 0}, *queries])
            self.subscribers[symbol].check(book)
            assert sum(Fraction(each["position"]["quantity"]) for each in positions) == 0
            assert book["phase"] != "open" or self.real.books.get(symbol).clearing() is None, "an open book is crossed"
            for order in self.naive.books[symbol].live:
                assert order.partner is None or order.partner.left == order.left, "a pair could trade more than it has"
                assert not order.reduce_only or order.left <= self.naive.books[symbol].reducible(order)
            for report in self.heard[symbol, "reports"]:
                self.check_report(report)
            for channel, expected in self.naive.books[symbol].events.items():
                assert self.heard.pop((symbol, channel), []) == expected, channel
                expected.clear()

    def check_report(self, report):
        order = report["order"]
        self.seen.update([report["event"], order.get("reason")])
        if report["event"] == "fill":
            self.filled[order["order_id"]] += Fraction(report["trade"]["quantity"])
            if order["price"] is not None:
                saved = Fraction(order["price"]) - Fraction(report["trade"]["price"])
                assert saved >= 0 if order["side"] == "buy" else saved <= 0
            self.seen["auction trade"] += report["trade"]["aggressor_side"] is None
        assert Fraction(order["filled_quantity"]) == self.filled[order["order_id"]]
        if order["status"] not in ("cancelled", "expired"):
            assert Fraction(order["quantity"]) == self.filled[order["order_id"]] + Fraction(order["remaining_quantity"])
        if "linked_order_id" in order and order["status"] != "waiting" and report["event"] == "fill":
            self.seen["both legs traded"] += bool(self.filled[order["linked_order_id"]])
        assert order["order_type"] != "fok" or report["event"] != "ended", "an accepted fok did not fill"

    def reload(self):
        for symbol in SYMBOLS:
            data = state.dump(self.real.release(symbol))
            assert data == state.dump(self.twin.books.get(symbol))
            assert state.dump(self.real.adopt(data)) == data
        for later in range(self.now, self.now + 7_000_000, 500_000):
            assert self.real.due(later) == self.twin.due(later)

    def play(self, flow, steps, sizes):
        rng, is_plain = flow.rng, flow.is_plain
        self.run(flow.setup())
        for _ in range(steps):
            self.now = flow.wait()
            self.naive.advance(self.now)
            self.run([flow.command() for _ in range(rng.choice(sizes))], rng.choice(("", "", "", "s1", "sé")))
            if not is_plain and flow.chance(3):
                self.disconnect(rng.choice("AB"), rng.choice(("s1", "sé")))
            if not is_plain and flow.chance(1):
                self.run(flow.regrid())
            self.check()
            if flow.chance(10):
                self.reload()
        self.reload()
        return self.seen


@pytest.mark.parametrize("is_plain", [True, False])
@settings(
    max_examples=SEEDS * 3, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(rng=st.randoms(note_method_calls=False), steps=st.integers(10, 60))
def test_short_sequences_agree_after_each_command(is_plain, rng, steps):
    Trial().play(Flow(rng, is_plain), steps, sizes=(1,))


def test_long_sequences_agree_and_reach_every_rule():
    seen = Counter()
    for seed in range(SEEDS):
        print("seed", seed)
        flow = (Flow, CrowdedFlow)[seed % 2](random.Random(seed))
        seen += Trial().play(flow, 120, sizes=(1, 2, 8, 20))
    outcomes = {"triggered", "auction trade", "self_trade", "expired", "disconnected", "unfilled", "would_cross"}
    if not IS_UNCOMPILED_RUN:
        outcomes |= {"multi", "tick_size", "lot_size", "price_limit", "quantity_limit", "price_band", "position_limit"}
        outcomes |= {"phase", "would_trigger", "no_last_trade", "insufficient_liquidity", "duplicate_order"}
    assert outcomes <= seen.keys() and seen["layout 2"]


def test_sequences_around_zero_and_across_halts_agree_and_reach_every_situation():
    met = Counter()
    for seed in range(SEEDS):
        print("seed", seed)
        trial = Trial()
        trial.play(HaltingFlow(random.Random(seed), trial.naive.books), 120, sizes=(1, 2, 8, 20))
        for book in trial.naive.books.values():
            met += book.met
    situations = {"fee below zero", "breaker at or below zero", "breaker of one tick", "stop trips"}
    if not IS_UNCOMPILED_RUN:
        situations |= {"amount at zero", "amount bounds a buy below zero", "amount bounds a sell below zero"}
        situations |= {"band of one tick", "fok stopped by the breaker", "fok within a breaker of one tick"}
        situations |= {"auction at or below zero", "breaker's auction trades nothing", "new reference after an auction"}
        situations |= {"stop_limit trips", "trailing_stop trips", "filled stop trips", "stop trips ahead of others"}
        situations |= {f"{kind} reached at or below zero" for kind in reference.STOPS}
        situations |= {"reached stop modified", "reached stop given a new trigger"}
        situations |= {"remainder under the minimum", "total under the minimum by a reduction"}
    assert situations <= met.keys()


def test_linked_orders_and_trading_days_agree_and_reach_every_situation():
    met = Counter()
    # A `fok` seldom meets a cut, and with this seed one does.
    for seed in sorted({*range(SEEDS), 17}):
        print("seed", seed)
        trial = Trial()
        met += trial.play(LinkedFlow(random.Random(seed), trial.naive.books), 150, sizes=(1, 2, 8, 20))
        for book in trial.naive.books.values():
            met += book.met
    situations = {"oco", "linked", "leg filled", "stop of a pair runs", "cut afterwards", "day order ends"}
    if not IS_UNCOMPILED_RUN:
        situations |= {"both legs traded", "pair enlarged", "exits enlarged", "exit already reached", "cut in a sweep"}
        situations |= {"fok meets a cut", "minimum fill with decrement", "take_profit runs", "take_profit_limit runs"}
        situations |= {"market order at_open", "market order at_close", "at_open order ends", "at_close order ends"}
    assert situations - met.keys() == set()


def test_this_run_is_compiled_unless_told_otherwise():
    assert shardbook.COMPILED != IS_UNCOMPILED_RUN
    assert state.__file__.endswith(".py") == IS_UNCOMPILED_RUN


@pytest.mark.skipif(IS_UNCOMPILED_RUN, reason="this is that run")
def test_the_uncompiled_sources_pass_too():
    environment = without(os.environ, "PYTEST_ADDOPTS", "REFERENCE_SEEDS") | {"SHARDBOOK_UNCOMPILED": "1"}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        *(TESTS / name for name in ("shard", "protocol")),
    ]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=280)
    assert run.returncode == 0, run.stdout[-4000:]
