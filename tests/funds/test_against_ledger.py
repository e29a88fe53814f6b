"""Funded books beside the naive ledger: the same results and balances, and the invariants after every command."""

import json
import os
import random
from collections import Counter

from reference_flow import ACCOUNTS, SYMBOLS, FundedFlow
from reference_funds import Ledger

from shardbook.embedded.runner import Runner
from shardbook.funds.invariants import unbalanced
from shardbook.shard.book import state
from shardbook.shard.book.listing import live_holds

SEEDS = int(os.environ.get("REFERENCE_SEEDS", 14))
UNMODELLED = {"ignored", "message", "instrument", "seq", "checksum", "symbol", "timestamp", "balance"}
UNMODELLED |= {"best_bid", "best_ask", "spread", "mid_price"}


class Trial:
    def __init__(self):
        self.real, self.naive = Runner(), Ledger()
        self.seen = Counter()

    def ask(self, command):
        return json.loads(self.real.run([command])[0])

    def run(self, command):
        result = self.ask(command)
        if command["op"] in ("deposit", "withdraw"):
            expected = {"ok": True} if self.naive.transfer(command) else {"ok": False, "code": "insufficient_funds"}
        else:
            expected = self.naive.run(command)
        if not expected["ok"] and result.get("code") == "insufficient_funds":
            expected["code"] = result["code"]  # Funds are checked on the way to the book, so before its own rules.
        assert {name: value for name, value in result.items() if name not in UNMODELLED} == expected, command
        kind = command.get("order_type", command["op"])
        self.seen.update([(kind, result.get("code", "ok")), (kind, result.get("order", {}).get("reason"))])
        self.check(command)

    def check(self, cause):
        holds = [hold for book in self.real.book_set.books.values() for hold in live_holds(book)]
        assert unbalanced(self.real.clearinghouse, holds) is None, cause
        for account in (*ACCOUNTS, "fees"):
            balances = self.ask({"op": "balances", "account": account})["balances"]
            found = {each["asset"]: (each["total"], each["held"]) for each in balances if each["total"] != "0"}
            assert found == self.naive.balances(account), (account, cause)

    def play(self, rng, steps):
        flow, book_set = FundedFlow(rng, self.naive.books), self.real.book_set
        for command in flow.setup():
            self.run(command)
        for _ in range(steps):
            self.real.advance(now := flow.wait())
            self.naive.advance(now)
            self.check("the clock")
            for _ in range(rng.choice((1, 2, 8))):
                self.run(flow.command())
            for command in flow.regrid() if flow.chance(1) else ():
                self.run(command)
            for symbol in SYMBOLS if flow.chance(10) else ():
                book_set.adopt(state.dump(book_set.release(symbol)))
        return sum((book.met for book in self.naive.books.values()), self.seen)


def test_every_kind_of_order_agrees_with_the_ledger():
    met = Counter()
    for seed in range(SEEDS):
        print("seed", seed)
        met += Trial().play(random.Random(seed), 250)
    kinds = (
        "limit",
        "market",
        "ioc",
        "fok",
        "stop",
        "stop_limit",
        "trailing_stop",
        "oco",
        "multi",
        "modify",
        "withdraw",
    )
    situations = {(kind, outcome) for kind in kinds for outcome in ("ok", "insufficient_funds")}
    situations |= {"rate capped", "modify needs more", "exits enlarged", "stop of a pair runs", "day order ends"}
    assert situations - met.keys() == set()
