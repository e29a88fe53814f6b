"""A short way to write scenarios, and a way to answer whole frames, with no processes."""

import json

from shardbook.embedded.runner import Runner
from shardbook.protocol.commands.frame_parser import FrameParser, FrameRefusal
from shardbook.protocol.commands.parsed_frame import FOR_BOOKS
from shardbook.runtime.messages import Job
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet
from shardbook.shard.market_data.publisher import Subscribers


class Scenario:
    """One book. Orders go by their client ids, and each refusal is checked to have changed nothing."""

    def __init__(self, **settings):
        self.runner = Runner()
        self.publications = []
        self.runner.listen(Subscribers(everything=True), self.publications.append)
        self.names, self.accounts = {}, {}
        self.do("configure", **settings)

    @property
    def book(self):
        return self.runner.book_set.books.get("X")

    def do(self, op, name=None, refused=None, **fields):
        if name is not None:
            fields |= {"client_order_id": name, "account": fields.get("account", self.accounts.get(name))}
        before = refused and state.dump(self.book)
        result = json.loads(self.runner.run([{"op": op, "symbol": "X"} | fields])[0])
        assert result.get("code") == refused, result
        if refused:
            assert state.dump(self.book) == before
        elif op == "new":
            self.names[result["order"]["order_id"]], self.accounts[name] = name, fields.get("account")
        return result

    def buy(self, name, quantity, price=None, side="buy", **fields):
        kind = {"order_type": "market"} if price is None else {"price": price}
        return self.do("new", name, side=side, quantity=quantity, **kind | fields)

    def sell(self, name, quantity, price=None, **fields):
        return self.buy(name, quantity, price, side="sell", **fields)

    def print_at(self, price):
        self.sell("print-maker", 1, price, account="printer")
        assert self.buy("print-taker", 1, price, account="printer")["trades"][0]["price"] == str(price)

    def wait_until(self, timestamp):
        self.runner.advance(timestamp)

    def reload(self):
        self.runner.book_set.adopt(state.dump(self.runner.book_set.release("X")))

    def trades(self):
        """Each trade as its maker, taker, quantity and price."""
        return [
            " ".join([self.names[each["maker_order_id"]], self.names[each["taker_order_id"]], *_amounts(each)])
            for each in self.do("trades")["trades"]
        ]

    def depth(self, side):
        return [" ".join(_amounts(level)) for level in self.do("book", depth=0)[side]]

    def statuses(self, *names):
        return [self.do("order", name)["order"]["status"] for name in names]

    def position(self, account):
        position = self.do("position", account=account)["position"]
        return tuple(position[name] for name in ("quantity", "average_price", "realized_pnl", "fees"))

    def feed(self, channel):
        return [event for each in self.publications for event in json.loads(each.feeds.get(channel, b"[]"))]


def _amounts(fields):
    return fields["quantity"], "at", fields["price"]


def answer(frame, book_set=None, frame_parser=None):
    """The reply to a frame whose commands are each for one book, or refused."""
    book_set = book_set or BookSet()
    try:
        batch = (frame_parser or FrameParser()).read_frame(frame)
    except FrameRefusal as refusal:
        return refusal._as_json()
    as_json = not frame.startswith(b"\xb0")
    outputs = [
        book_set.run(Job(each.data, 7, batch.account, as_json, has_totals=batch.layout > 1)).results
        if each.kind == FOR_BOOKS
        else each.data
        for each in batch.parts
    ]
    return batch.reply(outputs)
