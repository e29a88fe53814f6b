"""The feed socket and `watch`, through plain pyzmq."""

import zlib
from decimal import Decimal

import pytest
import zmq
from flows import in_frames, mixed_commands, order
from harness import Engine

from shardbook.embedded.runner import Runner
from shardbook.runtime.messages import Interest
from shardbook.shard.market_data.publisher import Subscribers


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("feeds"), "--shards", 2, "--injectors", 2) as engine:
        yield engine


def test_each_channel_tells_of_a_trade(engine):
    feeds = {name: engine.subscriber(f"{name}|ONE|") for name in ("trades", "bbo", "depth", "orders")}
    engine.ask(order("ONE.X", "sell", 5, 10))
    _, result = engine.ask([order("ONE", "sell", 5, 10, account="secret"), order("ONE", "buy", 2, 11)])
    assert feeds["trades"].event() == ("trades|ONE|", result["trades"])
    assert [(each["best_ask"], each["best_ask_quantity"]) for each in feeds["bbo"].event()[1]] == [
        ("10", "5"),
        ("10", "3"),
    ]
    assert feeds["depth"].event()[1][0]["asks"] == [{"price": "10", "quantity": "3"}]
    events = feeds["orders"].event()[1]
    assert [(each["event"], each["quantity"]) for each in events] == [("added", "5"), ("changed", "3")]
    assert "secret" not in str(events)


def test_the_status_channel_has_heartbeats(engine):
    topic, payload = engine.subscriber("status|").socket.recv_multipart()
    assert topic == b"status||" and b'"heartbeat"' in payload


def test_depth_events_rebuild_the_book(engine):
    feed = engine.subscriber("depth|DEEP|")
    wire = engine.wire()
    for frame in in_frames(mixed_commands(3, 3000, ("DEEP",)), 30):
        wire.ask(frame)
    book = wire.ask({"op": "book", "symbol": "DEEP", "depth": 0})
    sides, seq = {"bids": {}, "asks": {}}, 0
    while seq < book["seq"]:
        (event,) = feed.event()[1]
        assert event["prev_seq"] == seq
        seq = event["seq"]
        for name, levels in sides.items():
            levels.update((level["price"], level["quantity"]) for level in event[name])
        ladders = [
            sorted(((p, q) for p, q in levels.items() if q != "0"), key=lambda x: Decimal(x[0]), reverse=name == "bids")
            for name, levels in sides.items()
        ]
        text = "|".join("".join(f"{price}:{quantity}," for price, quantity in ladder[:10]) for ladder in ladders)
        assert zlib.crc32(text.encode()) == event["checksum"]
    assert ladders == [[(level["price"], level["quantity"]) for level in book[name]] for name in sides]


def test_only_subscribed_channels_are_encoded():
    runner, published = Runner(), []
    runner.listen(Subscribers(Interest([b"trades|", b"bbo|B|"], [])), published.append)
    runner.run([order(symbol, side, 1, 1) for symbol in "AB" for side in ("buy", "sell")])
    assert [(each.symbol, sorted(each.feeds), each.reports) for each in published] == [
        ("A", ["trades"], {}),
        ("B", ["bbo", "trades"], {}),
    ]


def reports(wire, count):
    found = []
    while len(found) < count:
        found += wire.receive()["reports"]
    return found


def test_a_watcher_gets_its_own_fills_only(engine):
    maker = engine.wire()
    watching = maker.ask({"op": "watch", "account": "maker"})
    began = watching.pop("timestamp")
    assert watching == {"ok": True, "too_old": [], "account": "maker"}
    assert maker.ask(order("W", "sell", 5, 10, account="maker", client_order_id="m"))["ok"]
    taken = engine.ask(order("W", "buy", 5, 10, account="taker"))
    accepted, filled = reports(maker, 2)
    assert (accepted["event"], accepted["order"]["client_order_id"]) == ("accepted", "m")
    assert (filled["event"], filled["liquidity"], filled["order"]["status"]) == ("fill", "maker", "filled")
    assert filled["trade"] == taken["trades"][0] and filled["seq"] > accepted["seq"]
    assert 0 < began <= accepted["timestamp"]
    assert maker.ask([]) == []


def test_a_watch_resumes_the_books_that_it_does_not_name(engine):
    engine.ask([order(symbol, "buy", 1, 1, account="every") for symbol in ("NAMED", "OTHER") * 2])
    watcher = engine.wire()
    assert watcher.ask({"op": "watch", "account": "every", "after_seq": {"*": 0, "NAMED": 1}})["ok"]
    seen = sorted((each["symbol"], each["seq"]) for each in reports(watcher, 3))
    assert seen == [("NAMED", 2), ("OTHER", 1), ("OTHER", 2)]


def test_a_watch_resumes_without_gap_or_repeat_while_orders_come(engine):
    sender, watcher = engine.wire(), engine.wire()
    for number in range(400):
        sender.send(order("R", "buy", 1, 1, account="back", client_order_id=number))
        if number < 5:
            sender.receive()
        if number == 200:
            watcher.send({"op": "watch", "account": "back", "after_seq": {"R": 5, "NONE": 0}})
    assert watcher.receive()["too_old"] == []
    assert [each["order"]["client_order_id"] for each in reports(watcher, 395)] == [str(n) for n in range(5, 400)]


def test_a_watch_says_when_it_cannot_resume(engine):
    engine.ask([{"op": "configure", "symbol": "OLD", "history": 3}, *[order("OLD", "buy", 1, 1, account="late")] * 9])
    watcher = engine.wire()
    assert watcher.ask({"op": "watch", "account": "late", "after_seq": {"OLD": 2}})["too_old"] == ["OLD"]
    assert [each["seq"] for each in reports(watcher, 3)] == [7, 8, 9]


def test_a_req_socket_cannot_watch(engine):
    assert "DEALER" in engine.wire(zmq.REQ).ask({"op": "watch"})["message"]
