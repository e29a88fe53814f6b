"""Each limit of the FIX endpoint is reached, and then passed."""

import sys
from pathlib import Path

import pytest
from capped import ANY_PORT, IS_FULL_SIZE, capped_engine, full_size, many_connections, until_closed

sys.path.append(str(Path(__file__).parent.parent / "gateway/fix"))
from fix_peer import Peer, framed, logged_causes, utc

from shardbook.gateway.auth import key_store
from shardbook.gateway.fix import translation
from shardbook.gateway.fix.acceptor import MAX_SESSIONS, MAX_SESSIONS_PER_ACCOUNT, MAX_STRANGERS
from shardbook.gateway.fix.connection import MAX_EARLY, MAX_HEARTBEAT_SECONDS
from shardbook.gateway.fix.market_requests import MAX_SUBSCRIPTIONS
from shardbook.gateway.fix.orders import MAX_LIVE_ORDERS, Claims, Orders
from shardbook.gateway.fix.wire import MAX_BODY_BYTES, Framer

pytestmark = pytest.mark.fix


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    token = key_store.add(folder / "data", "ops", "operator").token
    with capped_engine(folder, "--fix", ANY_PORT, cpu_seconds=300 if IS_FULL_SIZE else 60) as engine:
        engine.password = f"554={token}"
        yield engine


@pytest.fixture
def peer(engine):
    peer = Peer(engine).logon(engine.password)
    yield peer
    peer.close()


def test_body_length(peer):
    size = int(peer.message("1", "112=a|999=", seq=2).split(b"\x01")[1][2:])
    peer.ask("1", "112=a|999=" + "x" * (MAX_BODY_BYTES - size)).has("35=0|112=a")
    assert "BodyLength" in peer.ask("1", "112=a|999=" + "x" * (MAX_BODY_BYTES - size + 1)).has("35=5")[58]


def test_heartbeats(engine):
    Peer(engine).logon(engine.password, MAX_HEARTBEAT_SECONDS).close()
    assert "HeartBtInt" in Peer(engine).try_logon(engine.password, MAX_HEARTBEAT_SECONDS + 1).has("35=5")[58]


def test_strangers_make_way_for_a_client(engine, peer):
    with many_connections(engine.endpoints["fix"], MAX_STRANGERS) as strangers:
        late = Peer(engine).logon(engine.password)
        strangers[0].setblocking(False)
        assert until_closed(strangers[0]) == b""
        assert late.is_quiet() and peer.is_quiet()


def test_noise_before_a_logon(engine):
    with many_connections(engine.endpoints["fix"], 1, lambda each: each.sendall(b"8=FIX" * MAX_BODY_BYTES)) as (
        stranger,
    ):
        assert until_closed(stranger) == b""


def test_messages_beyond_a_gap(peer):
    early = range(3, MAX_EARLY + 4)
    peer.socket.sendall(b"".join(peer.message("1", f"112={seq}", seq=seq) for seq in early))
    peer.send("4", f"43=Y|122={utc(-1)}|123=Y|36=3", seq=2)
    peer.send("0", seq=early[-1] + 1)
    answers = []
    while (message := peer.receive()).get(7) != str(early[-1]):
        answers += [int(message[112])] if message[35] == "0" else []
    assert answers == list(early[:-1])


def test_symbols_followed(peer):
    def follow(name, numbers):
        symbols = "|".join(f"55=S{number}" for number in numbers)
        peer.send("V", f"262={name}|263=1|264=1|267=1|269=0|146={len(numbers)}|{symbols}")

    follow("all", range(MAX_SUBSCRIPTIONS))
    assert len({peer.receive().has("35=W")[55] for _ in range(MAX_SUBSCRIPTIONS)}) == MAX_SUBSCRIPTIONS
    follow("more", [MAX_SUBSCRIPTIONS])
    assert str(MAX_SUBSCRIPTIONS) in peer.receive().has("35=Y|262=more|281=2")[58]


def outcomes(peer, orders):
    peer.socket.sendall(b"".join(peer.message("D", each) for each in orders))
    return [peer.receive().get(58, "").partition(":")[0] for _ in orders]


def test_accounts(peer):
    orders = [peer.order(number, 1, 1, 1, f"1={number}") for number in range(translation.MAX_ACCOUNTS + 1)]
    assert outcomes(peer, orders) == [""] * translation.MAX_ACCOUNTS + ["too_large"]


def test_the_limit_on_live_orders_counts_those_on_their_way():
    orders = Orders([], Claims())
    orders.live["a"] = MAX_LIVE_ORDERS - 2
    frame = None
    for names in ("a", "bc"):
        frame = translation.Translation(orders, "a", 0, frame)
        for name in names:
            frame.add(*Framer().feed(framed(f"35=D|11={name}|55=A|54=1|60=20270131-16:30:00|38=1|40=1|")))
    assert [request.refusal and request.refusal[0] for request in frame.requests] == [None, "too_large"]


@full_size
def test_live_orders(peer):
    for first in range(0, MAX_LIVE_ORDERS, 5000):
        assert set(outcomes(peer, [peer.order(number, 1, 1, 1) for number in range(first, first + 5000)])) == {""}
    assert outcomes(peer, [peer.order("more", 1, 1, 1)]) == ["too_large"]


def fill_account(engine, account):
    """Returns how many CompIDs it got."""
    password = f"554={key_store.add(engine.data, account, 'trader').token}"
    for count in range(MAX_SESSIONS_PER_ACCOUNT + 1):
        peer = Peer(engine)
        answer = peer.try_logon(password)
        peer.close()
        if answer is None:
            assert logged_causes(engine, peer.comp_id)[0].startswith("too_large")
            return count
    raise AssertionError


def test_comp_ids_of_an_account(engine):
    assert fill_account(engine, "one") == MAX_SESSIONS_PER_ACCOUNT


@full_size
def test_comp_ids(tmp_path):
    with capped_engine(tmp_path, "--fix", ANY_PORT) as engine:
        for _ in range(MAX_SESSIONS):
            Peer(engine).logon().close()
        assert Peer(engine).turned_away().startswith("too_large")
