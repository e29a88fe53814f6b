"""The simulated engine's users. Each checks what it is told as it goes."""

import json

from flows import in_frames, order, timeless, undisturbed, venue_commands

from shardbook.protocol.commands.command import QUERY_OPS

RESEND_SECONDS = 3.0
FAR_OFF = 7 * 10**15


def trading(dice, count, symbols, account):
    """`venue_commands`, with more terms, and with runs of queries that are long enough to fill whole frames."""
    commands = []
    for command in venue_commands(dice.getrandbits(32), count, symbols, account):
        commands.append(command)
        roll = dice.random()
        if roll < 0.1:
            commands += [query(dice, dice.choice(symbols)) for _ in range(dice.choice((1, 1, 2, 6)))]
        elif roll < 0.16:
            commands.append(with_terms(dice, dice.choice(symbols)))
    return [command | {"account": account} for command in commands[:count]]


def query(dice, symbol):
    for_one = [{"op": op, "symbol": symbol} for op in ("book", "trades", "orders", "position")]
    return dice.choice(
        [*for_one, {"op": "order", "order_id": f"{symbol}:2"}, *[{"op": "orders"}, {"op": "position"}] * 2]
    )


def are_queries(frame):
    return all(command["op"] in QUERY_OPS for command in (frame if isinstance(frame, list) else [frame]))


def with_terms(dice, symbol):
    market = {"op": "new", "symbol": symbol, "side": "sell", "order_type": "market"}
    return dice.choice(
        [
            order(symbol, "buy", 6, 99, display_quantity="2", expire_at=FAR_OFF),
            market | {"quote_quantity": "250"},
            market | {"order_type": "trailing_stop", "quantity": "2", "trail_amount": "1"},
            market | {"order_type": "stop", "quantity": "2", "trigger_price": "97"},
        ]
    )


class Actor:
    def __init__(self, world, name):
        self.world = world
        self.dice = world.dice
        self.name = name
        self.connections = 0
        self.reconnect()

    def reconnect(self):
        """The gateway died, and the connection with it."""
        self.connections += 1
        self.identity = f"{self.name}/{self.connections}".encode()

    def send(self, frame):
        self.world.request(self.identity, json.dumps(frame).encode())


class SessionTrader(Actor):
    """Must get exactly the results of an undisturbed run, however often it has to resend."""

    def __init__(self, world, name, frames):
        self.symbols = [f"{name}{number}" for number in range(4)]
        self.commands = trading(world.dice, frames * 4, self.symbols, name)
        self.frames = in_frames(self.commands, 4)
        self.expected = in_frames(undisturbed(self.commands), 4)
        self.results = {}
        self.next_seq = 1
        self.heard_at = 0.0
        super().__init__(world, name)

    @property
    def oldest(self):
        return next(seq for seq in range(1, len(self.frames) + 2) if seq not in self.results)

    @property
    def is_done(self):
        return len(self.results) == len(self.frames)

    def act(self):
        if self.world.clock.now - self.heard_at > RESEND_SECONDS:
            self.heard_at = self.world.clock.now
            waiting = [seq for seq in range(self.oldest, self.next_seq) if seq not in self.results]
            # A reconnecting socket can deliver later frames ahead of the resent ones.
            for seq in self.dice.sample(waiting, len(waiting) // 2) + waiting:
                self.send_frame(seq)
        elif self.results and self.dice.random() < 0.05:
            self.send_frame(self.dice.choice(list(self.results)))
        elif self.next_seq <= min(len(self.frames), self.oldest + 8):
            self.send_frame(self.next_seq)
            self.next_seq += 1

    def send_frame(self, seq):
        self.world.counts["queries in a session"] += are_queries(self.frames[seq - 1])
        self.send({"session": self.name, "seq": seq, "commands": self.frames[seq - 1]})

    def hear(self, reply):
        seq = reply["seq"]
        if "results" not in reply:
            assert reply["code"] == "sequence_gap", reply
            assert reply["next_seq"] > max(self.results, default=0), f"an acknowledged frame was lost: {reply}"
            return
        assert timeless(reply["results"]) == self.expected[seq - 1], f"{self.name} frame {seq} came out differently"
        assert self.results.setdefault(seq, reply["results"]) == reply["results"], "a repeat got other results"


class PlainTrader(Actor):
    """Has no session and never resends. While its connection lives, every frame is answered once, in order."""

    def __init__(self, world, name, frames):
        self.frames_left = frames
        super().__init__(world, name)

    def reconnect(self):
        super().reconnect()
        symbols = [f"{self.name}{self.connections}.{number}" for number in range(3)]
        commands = trading(self.dice, self.frames_left * 3, symbols, self.identity.decode())
        self.frames, self.expected = in_frames(commands, 3), in_frames(undisturbed(commands), 3)
        if self.dice.random() < 0.5:
            self.frames, self.expected = commands[: self.frames_left * 2], undisturbed(commands[: self.frames_left * 2])
        self.sent = self.heard = 0

    @property
    def is_done(self):
        return self.heard == len(self.frames)

    def act(self):
        for _ in range(self.dice.randint(1, 3)):
            self.send_next()

    def send_next(self):
        if self.sent < min(len(self.frames), self.heard + 8) and self.world.has_gateway:
            self.world.counts["queries with no session"] += are_queries(self.frames[self.sent])
            self.send(self.frames[self.sent])
            self.sent += 1
            self.frames_left = max(0, self.frames_left - 1)

    def hear(self, reply):
        assert timeless(reply) == self.expected[self.heard], f"{self.name} frame {self.heard} came out differently"
        self.heard += 1


class Operator(Actor):
    """Moves books and changes the set of shards, one command at a time."""

    def __init__(self, world, name, symbols, commands):
        self.symbols = symbols
        self.left = commands
        super().__init__(world, name)

    def reconnect(self):
        super().reconnect()
        self.asked = None

    @property
    def is_done(self):
        return not self.left and self.asked is None

    def act(self):
        if self.left and self.asked is None and self.world.has_gateway and self.dice.random() < 0.3:
            self.left -= 1
            self.asked = {"op": "move", "symbol": self.dice.choice(self.symbols), "shard": self.dice.randrange(3)}
            if self.dice.random() < 0.3:
                action = self.dice.choice(("add", "add", "drain", "remove"))
                self.asked = {"op": "shards", "action": action, "shard": self.dice.randrange(4)}
            self.send(self.asked)

    def hear(self, reply):
        assert reply["ok"] or reply["code"] == "invalid", reply
        if reply["ok"]:
            self.world.counts[self.asked["op"]] += 1
        self.asked = None


class Watcher(Actor):
    """Follows one account's reports, and resumes after each lost connection."""

    def __init__(self, world, name, trader):
        self.trader = trader
        self.reports = {symbol: [] for symbol in trader.symbols}
        super().__init__(world, name)

    def reconnect(self):
        super().reconnect()
        self.has_asked = self.is_done = False

    def act(self):
        if not self.has_asked and self.world.has_gateway:
            self.has_asked = True
            seqs = {symbol: reports[-1]["seq"] if reports else 0 for symbol, reports in self.reports.items()}
            self.send({"op": "watch", "account": self.trader.name, "after_seq": seqs})

    def hear(self, frame):
        if "reports" not in frame:
            assert frame["ok"] and not frame["too_old"], frame
            self.is_done = True
        for report in frame.get("reports", ()):
            self.reports[report["symbol"]].append(report)


class Subscriber:
    """The feeds never repeat, and have a gap only where the gateway died."""

    def __init__(self):
        self.depth_seqs = {}
        self.trades = {}
        self.unbroken = set()

    def hear(self, topic, events):
        channel, symbol, _ = topic.split("|")
        for event in events:
            if channel == "trades":
                assert self.trades.setdefault(event["trade_id"], event) is event, f"{event['trade_id']} came twice"
            elif channel == "depth":
                assert event["prev_seq"] >= self.depth_seqs.get(symbol, 0), f"depth of {symbol} repeats"
                if symbol in self.unbroken:
                    assert event["prev_seq"] == self.depth_seqs[symbol], f"depth of {symbol} has a gap"
                self.unbroken.add(symbol)
                self.depth_seqs[symbol] = event["seq"]
