"""Orders and market data on raw sockets: races, pipelines and refusals that a well-behaved client does not show."""

import random
import threading
import time

import pytest
from fix_peer import Peer, check_story, fix_engine, other_endpoint, utc
from harness import Wire, wait_for
from planted import DAY_US

VALIDATOR = """
from shardbook.protocol.refusal import Refusal

def check(command):
    if command.client_order_id == "inject":
        raise Refusal("invalid", "no\\x0139=2\\x0110=000\\x018=FIX.4.4 \\u20ac")
"""


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fix")
    (folder / "checks.py").write_text(VALIDATOR)
    with fix_engine(folder, "--shards", 2, settings='validators = ["checks.py:check"]') as engine:
        yield engine
    assert "Traceback" not in engine.log.read_text()


@pytest.fixture
def peer(engine):
    peer = Peer(engine).logon()
    yield peer
    peer.close()


def test_text_from_elsewhere_cannot_add_a_field(engine, peer):
    report = peer.ask("D", peer.order("inject", 1, 1, 10))
    report.has("39=8|58=invalid: no\\x0139=2\\x0110=000\\x018=FIX.4.4 \\u20ac")
    assert len(report) == len(report.pairs)
    peer.ask("D", peer.order("a", 1, 1, 10))
    other_endpoint(engine, peer.symbol, "sell", 1, 10, account="x\x01999=1", client_order_id="y\x01999=1")
    assert "999=1" not in str(peer.receive().has("39=2")) and peer.is_quiet()


def test_text_goes_back_as_it_came_and_reaches_the_engine_as_utf8(engine, peer):
    name = "é=1".encode().decode("latin-1")
    assert peer.ask("D", peer.order(name, 1, 1, 10, f"1={name}"))[11] == name
    assert engine.ask({"op": "order", "symbol": peer.symbol, "client_order_id": "é=1", "account": "é=1"})["ok"]


@pytest.mark.parametrize(
    ("more", "reason", "cause"),
    [
        ("18=G", 11, "ExecInst"),
        ("59=5", 11, "TimeInForce"),
        ("59=6", 99, "ExpireTime"),
        ("59=6|432=20200101", 99, "not in the future"),
        ("99=5", 99, "trigger_price"),
        ("59=3|18=6", 99, "post_only"),
    ],
)
def test_what_is_not_understood_does_not_trade(peer, more, reason, cause):
    assert cause in peer.ask("D", peer.order("a", 1, 1, 10, more)).has(f"150=8|39=8|103={reason}|151=0")[58]
    peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")


def test_a_commission_at_a_negative_price_is_still_a_charge(engine, peer):
    engine.ask({"op": "configure", "symbol": peer.symbol, "min_price": -100, "taker_fee_rate": "0.001"})
    other_endpoint(engine, peer.symbol, "sell", 10, -17)
    peer.ask("D", peer.order("a", 1, 10, -17)).has("150=0")
    peer.receive().has("150=F|31=-17|6=-17|12=0.17")


def test_a_stop_that_trips_the_breaker_lives_on_and_fills(engine, peer):
    engine.ask({"op": "configure", "symbol": peer.symbol, "reference_price": 100, "breaker_percent": 5})
    other_endpoint(engine, peer.symbol, "buy", 2, 96)
    other_endpoint(engine, peer.symbol, "buy", 9, 94)
    reports = [peer.ask("D", f"11=a|55={peer.symbol}|54=2|60={utc()}|38=3|40=3|99=96|59=1")]
    other_endpoint(engine, peer.symbol, "sell", 1, 96)
    reports.append(peer.receive().has("150=F|39=1|151=2"))
    engine.ask({"op": "phase", "symbol": peer.symbol, "phase": "open"})
    reports.append(peer.receive().has("150=F|39=2|31=94"))
    check_story(reports)


def test_an_order_sent_again_under_a_new_number_does_not_trade_again(engine, peer):
    other_endpoint(engine, peer.symbol, "sell", 10, 10)
    order = peer.order("a", 1, 1, 10)
    peer.socket.sendall(peer.message("D", order) + peer.message("D", order))
    for wanted in ("150=0", "150=F", "150=8|103=6|39=2"):
        peer.receive().has(wanted)
    peer.ask("D", "97=Y|" + order).has("150=I|39=2|14=1")
    assert len(engine.ask({"op": "trades", "symbol": peer.symbol})["trades"]) == 1


def test_two_sessions_of_one_account_may_use_the_same_cl_ord_id(engine, peer):
    second = Peer(engine).logon()
    second.symbol = peer.symbol
    peer.ask("D", peer.order("same", 1, 2, 10)).has("150=0")
    second.ask("D", second.order("same", 2, 1, 10)).has("150=0|11=same")
    second.receive().has("150=F|39=2|851=2")
    peer.receive().has("150=F|39=1|851=1")
    second.ask("F", second.cancel("x", "same", 2)).has("35=9|102=0|39=2")
    assert peer.is_quiet()


def test_a_chain_sent_in_one_piece(peer):
    messages = [
        ("D", peer.order("a", 1, 5, 10), "150=0|11=a"),
        ("G", peer.order("b", 1, 6, 11, "41=a"), "150=5|11=b|41=a|38=6|44=11"),
        ("G", peer.order("c", 2, 6, 11, "41=b"), "35=9|434=2|102=99|41=b|39=0"),
        ("G", peer.order("b", 1, 7, 11, "41=b"), "35=9|102=6"),
        ("F", peer.cancel("d", "b"), "150=4|11=d|41=b"),
        ("F", peer.cancel("e", "d"), "35=9|102=0|39=4"),
        ("D", peer.order("f", 1, 5, 10, "1=chain"), "150=0"),
        ("q", f"11=g|530=1|55={peer.symbol}|60={utc()}", "35=r|533=1"),
        ("D", peer.order("h", 1, 5, 10, "1=chain"), None),
    ]
    peer.socket.sendall(b"".join(peer.message(kind, fields) for kind, fields, _ in messages))
    for *_, answer in messages[:-1]:
        peer.receive().has(answer)
    assert {(each[11], each[150]) for each in (peer.receive(), peer.receive())} == {("f", "4"), ("h", "0")}
    assert peer.is_quiet()


def test_a_long_chain_takes_only_its_latest_cl_ord_id(peer):
    peer.ask("D", peer.order("r0", 1, 5, 10))
    for step in range(1, 12):
        peer.ask("G", peer.order(f"r{step}", 1, 5, 10 + step, f"41=r{step - 1}")).has("150=5")
    peer.ask("F", peer.cancel("x", "r10")).has("35=9|39=0")
    peer.ask("H", f"11=r0|55={peer.symbol}|54=1").has("150=I|11=r11|44=21")


def test_changes_by_another_endpoint_are_reported(engine, peer):
    order_id = peer.ask("D", peer.order("a", 1, 5, 10))[37]
    engine.ask({"op": "reduce", "order_id": order_id, "quantity": 2})
    peer.receive().has("150=D|38=3|151=3")
    engine.ask({"op": "cancel", "order_id": order_id})
    peer.receive().has("150=4|11=a|151=0")


def test_cancel_on_disconnect_takes_only_that_connections_orders(engine, peer):
    peer.ask("D", peer.order("stays", 1, 1, 10))
    peer.drop()
    peer.logon("8013=Y").ask("D", peer.order("goes", 1, 1, 11))
    peer.drop()
    peer.logon().receive().has("150=4|11=goes|58=disconnected")
    assert engine.ask({"op": "book", "symbol": peer.symbol})["best_bid"] == "10"


def test_reports_add_up_while_another_endpoint_trades_against_them(engine, peer):
    is_over = threading.Event()

    def trade():
        wire, dice = Wire(engine.orders), random.Random(1)
        with wire.socket:
            while not is_over.is_set():
                order = {
                    "side": dice.choice(["buy", "sell"]),
                    "quantity": dice.randint(1, 3),
                    "price": dice.randint(8, 12),
                }
                wire.ask({"op": "new", "symbol": peer.symbol, "account": "other", "order_type": "ioc", **order})

    other = threading.Thread(target=trade)
    other.start()
    dice, live, received = random.Random(2), [], []
    try:
        for burst in range(100):
            for step in range(dice.randint(1, 20) if burst % 40 else 2500):
                name = f"{burst}-{step}"
                if not live or dice.random() < 0.4:
                    live.append((name, side := dice.randint(1, 2)))
                    peer.send("D", peer.order(name, side, dice.randint(1, 30), dice.randint(8, 12), "1=racer"))
                    continue
                former, side = live.pop(dice.randrange(len(live)))
                if dice.random() < 0.3:
                    peer.send("F", peer.cancel(name, former, side))
                else:
                    peer.send("G", peer.order(name, side, dice.randint(1, 30), dice.randint(8, 12), f"41={former}"))
                    live.append((name, side))
            received += peer.all_so_far()
    finally:
        is_over.set()
        other.join()
    received += peer.all_so_far()
    assert {message.get(150) for message in received} == {"0", "4", "5", "F", None}
    assert not any(message.get(58, "").startswith(("estimated", "forgotten")) for message in received)
    last = check_story(received)
    orders = engine.ask([{"op": "order", "order_id": order_id, "account": "racer"} for order_id in last])
    for report, result in zip(last.values(), orders, strict=True):
        order = result["order"]
        assert (report[14], report[151], report[44]) == (
            order["filled_quantity"],
            order["remaining_quantity"],
            order["price"],
        )


@pytest.mark.parametrize(("depth", "update_type"), [(0, 1), (3, 1), (2, 0)])
def test_a_subscriber_keeps_the_engines_book(engine, peer, depth, update_type):
    other_endpoint(engine, peer.symbol, "buy", 1, 1)
    peer.send("V", f"262=m|263=1|264={depth}|265={update_type}|267=2|269=0|269=1|146=1|55={peer.symbol}")
    book, dice, wire = {}, random.Random(depth), engine.wire()

    def apply(message):
        if message[35] == "W":
            book.clear()
            book.update({(entry[269], entry[270]): entry[271] for entry in message.entries(269)})
            return
        assert update_type == 1
        for entry in message.entries(279):
            assert (book.pop((entry[269], entry[270]), None) is None) == (entry[279] == "0")
            if entry[279] != "2":
                book[entry[269], entry[270]] = entry[271]
        assert not depth or len(book) <= 2 * depth

    apply(peer.receive().has("35=W|268=1"))
    for _ in range(150):
        side, price = dice.choice([("buy", dice.randint(2, 12)), ("sell", dice.randint(8, 18))])
        wire.ask({"op": "new", "symbol": peer.symbol, "side": side, "quantity": dice.randint(1, 9), "price": price})
    engines = wire.ask({"op": "book", "symbol": peer.symbol, "depth": depth})
    sides = {"0": engines["bids"], "1": engines["asks"]}
    while book != {(side, level["price"]): level["quantity"] for side, levels in sides.items() for level in levels}:
        apply(peer.receive())


def test_a_step_of_the_system_clock_ends_no_session_and_dates_no_order(tmp_path, planted):
    with fix_engine(tmp_path) as engine:
        peer = Peer(engine).logon()
        planted.shift_clock(365 * DAY_US)
        wait_for(lambda: engine.ask({"op": "status"})["clock"]["step_us"])
        peer.ask("D", peer.order("day", 1, 1, 10, "59=0")).has("35=8|150=0")
        order = engine.ask({"op": "order", "order_id": f"{peer.symbol}:1"})["order"]
        assert order["status"] == "open" and order["created_at"] < time.time_ns() // 1000 + DAY_US
        peer.close()
