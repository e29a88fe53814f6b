"""The simulated engine with funded books: senders that share one balance, and senders that each have their own."""

from collections import Counter
from decimal import Decimal

from actors import Operator, PlainTrader, SessionTrader, Watcher
from flows import in_frames, order, undisturbed
from funded_flows import funded_commands
from world import World

from shardbook.audit.journal_replay import JournalReplay
from shardbook.funds.invariants import amounts_of, overdrawn, unbalanced
from shardbook.funds.money import to_money
from shardbook.runtime.messages import SCHEDULER
from shardbook.shard.book.listing import live_holds
from shardbook.shard.market_data.publisher import Subscribers

SHARED_BOOKS = ("W", "X", "Y", "Z")


class LoneTrader(SessionTrader):
    """Nobody else touches its funds, so it must get what the embedded engine gives."""

    def __init__(self, world, name):
        super().__init__(world, name, 0)
        self.symbols = [name + letter for letter in "ABC"]
        self.commands = funded_commands(world.dice.getrandbits(32), 70, name)
        size = world.dice.choice((2, 5, 12))
        self.frames, self.expected = in_frames(self.commands, size), in_frames(undisturbed(self.commands), size)


class LonePlainTrader(PlainTrader):
    def reconnect(self):
        super().reconnect()
        commands = funded_commands(self.dice.getrandbits(32), self.frames_left, f"{self.name}{self.connections}.")
        commands = commands if self.frames_left else []
        self.frames, self.expected = commands, undisturbed(commands)
        if self.dice.random() < 0.5:
            self.frames, self.expected = in_frames(commands, 3), in_frames(self.expected, 3)


class Spender(SessionTrader):
    """Races others for the money of the account `shared`. All send the same deposits, which must count once."""

    def __init__(self, world, name):
        super().__init__(world, name, 0)
        books = [
            {"op": "configure", "symbol": each, "base_asset": each, "quote_asset": "EUR", "taker_fee_rate": "0.001"}
            for each in SHARED_BOOKS
        ]
        stock = [transfer("deposit", "seller", each, 40, each) for each in SHARED_BOOKS]
        self.commands = [*books, *stock, transfer("deposit", "shared", "EUR", 500, "first")]
        self.commands += [self.command(number) for number in range(40)]
        self.frames = in_frames(self.commands, world.dice.choice((1, 3, 7)))

    def command(self, number):
        dice, symbol = self.dice, self.dice.choice(SHARED_BOOKS)
        own = {"symbol": symbol, "account": "shared", "client_order_id": dice.randrange(4)}
        market = {"op": "new", "symbol": symbol, "side": "buy", "order_type": "market", "account": "shared"}
        return dice.choice(
            [
                *[order(symbol, "buy", dice.randint(1, 20), dice.randint(8, 11)) | own] * 4,
                order(symbol, "sell", dice.randint(1, 9), dice.randint(9, 12), account="seller"),
                order(symbol, "sell", dice.randint(1, 9), 8, account=dice.choice(("shared", "seller"))),
                market | {"quantity": 30},
                {"op": "cancel"} | own,
                {"op": "modify", "quantity": dice.randint(1, 40)} | own,
                {"op": "cancel_all", "account": "shared"},
                transfer("withdraw", "shared", "EUR", 90, f"{self.name}{number}"),
                transfer("deposit", "shared", "EUR", 120, f"top-up {number % 5}"),
            ]
        )

    def hear(self, reply):
        if "results" not in reply:
            return super().hear(reply)
        assert self.results.setdefault(reply["seq"], reply["results"]) == reply["results"], "a repeat got other results"
        for command, result in zip(self.frames[reply["seq"] - 1], reply["results"], strict=True):
            self.world.counts[f"{command['op']} {result.get('code', 'accepted')}"] += 1
            if "transfer_id" in command and result["ok"]:
                self.world.transfers[command["transfer_id"]] = command
        return None


def transfer(op, account, asset, amount, transfer_id):
    return {"op": op, "account": account, "asset": asset, "amount": amount, "transfer_id": transfer_id}


class FundedWorld(World):
    def __init__(self, seed):
        super().__init__(seed)
        self.transfers = {}
        self.traders = [LoneTrader(self, "S")]
        self.watcher = Watcher(self, "watcher", self.traders[0])
        self.spenders = [Spender(self, name) for name in ("one", "two", "three")]
        operator = Operator(self, "op", [*SHARED_BOOKS, *self.traders[0].symbols], 8)
        self.actors = [*self.traders, *self.spenders, self.watcher, LonePlainTrader(self, "P", 25), operator]

    def on(self, name, action):
        super().on(name, action)
        if name == SCHEDULER and name in self.nodes and self.nodes[name].is_ready:
            balances = self.nodes[name]._dispatch.holds.clearinghouse.balances
            assert overdrawn(balances, range(len(balances.totals))) is None

    def kill(self, name):
        if SCHEDULER in self.nodes and any(
            frame.split.first for frame in self.nodes[SCHEDULER]._dispatch.senders.waiting
        ):
            self.counts[f"{name.partition('-')[0]} killed between a frame's steps"] += 1
        super().kill(name)

    def stop_cleanly(self):
        for spender in self.spenders:
            spender.act = lambda: None
        super().stop_cleanly()

    def check(self):
        super().check()
        clearinghouse = self.nodes[SCHEDULER]._dispatch.holds.clearinghouse
        balances = clearinghouse.balances
        assert unbalanced(clearinghouse, [hold for book in self.books() for hold in live_holds(book)]) is None
        for place, (total, held) in enumerate(zip(balances.totals, balances.holds, strict=True)):
            assert balances.spare(place) == total - held, "a reservation was stranded"
        told = Counter()
        for each in self.transfers.values():
            told[each["asset"]] += to_money(Decimal(each["amount"] if each["op"] == "deposit" else -each["amount"]))
        assert {asset: clearinghouse.supply[asset] for asset in told} == dict(told), "a transfer did not count once"
        audit = JournalReplay(self.disk)
        for _ in audit.steps(lambda _: Subscribers()):
            pass
        assert amounts_of(audit.clearinghouse.balances) == amounts_of(balances), "the journal gives other balances"
