"""Messages that are pipelined, resent or left waiting, and clients that do not keep up."""

import os
import signal
import threading
import time
from contextlib import contextmanager
from unittest.mock import Mock

import pytest
from fix_peer import Peer, fix_engine, other_endpoint, utc
from harness import wait_for

from shardbook.gateway.fix import sender
from shardbook.gateway.fix.market_requests import MAX_PER_SYMBOL
from shardbook.gateway.fix.order_entry import FRAME_COMMANDS


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with fix_engine(tmp_path_factory.mktemp("fix")) as engine:
        yield engine
    assert "Traceback" not in engine.log.read_text()


@pytest.fixture
def peer(engine):
    peer = Peer(engine).logon()
    yield peer
    peer.close()


@contextmanager
def stopped(engine, process):
    pid = engine.pids()[process]
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def live(peer):
    return peer.engine.ask({"op": "orders", "symbol": peer.symbol})["orders"]


@pytest.mark.parametrize("between", [0, FRAME_COMMANDS])
def test_a_change_behind_a_new_order_never_reaches_an_order_from_another_endpoint(engine, peer, between):
    other_endpoint(engine, peer.symbol, "buy", 1, 10, account="default", client_order_id="1")
    before = live(peer)
    messages = [("D", peer.order(1, 1, 0, 9)), *[("H", "11=x|55=X|54=1")] * between]
    messages += [("G", peer.order(2, 1, 500, 11, "41=1")), ("F", peer.cancel(3, 1))]
    messages += [("H", "11=x|55=X|54=1")] * between
    peer.socket.sendall(b"".join(peer.message(*message) for message in messages))
    assert [each[35] for each in peer.all_so_far() if each[11] != "x"] == ["8", "9", "9"]
    assert live(peer) == before


@pytest.mark.parametrize("is_pipelined", [False, True])
def test_a_resent_mass_cancel_is_not_applied_again(peer, is_pipelined):
    mass_cancel = f"11=M|530=1|55={peer.symbol}|60={utc()}"
    data = peer.message("q", mass_cancel) + peer.message("D", peer.order("a", 1, 1, 5))
    peer.socket.sendall(data + (peer.message("q", f"97=Y|{mass_cancel}") if is_pipelined else b""))
    if not is_pipelined:
        peer.all_so_far()
        peer.send("q", f"97=Y|{mass_cancel}")
    assert "duplicate_order" in peer.all_so_far()[-1].has("35=r|531=0")[58]
    assert len(live(peer)) == 1


def test_a_resent_order_that_was_rejected_stays_rejected(engine, peer):
    order = peer.order("k", 1, 9, 10, "59=4")
    peer.ask("D", order).has("150=8")
    other_endpoint(engine, peer.symbol, "sell", 20, 10)
    peer.ask("D", f"97=Y|{order}").has("150=8|39=8|103=6")
    peer.ask("D", order).has("150=0")


def test_a_resent_replace_from_early_in_a_long_chain_is_not_applied_again(peer):
    order_id = peer.ask("D", peer.order(0, 1, 1, 10))[37]
    for step in range(1, 12):
        peer.ask("G", peer.order(step, 1, 1 + step, 10, f"41={step - 1}")).has("150=5")
    peer.ask("G", "97=Y|" + peer.order(1, 1, 2, 10, f"41=0|37={order_id}")).has("35=9|102=6")


def test_cancel_on_disconnect_overtakes_the_waiting_orders(engine):
    peer = Peer(engine).logon("8013=Y")
    peer.ask("D", peer.order("first", 1, 1, 10)).has("150=0")
    with stopped(engine, "gateway"):
        peer.send("D", peer.order("sent", 1, 1, 10))
        peer.wait_until_read()
        for name in range(20):
            peer.send("D", peer.order(name, 1, 1, 10))
        peer.drop()
    told = peer.logon().all_so_far()
    peer.close()
    assert [each[11] for each in told if each[150] == "0"] == ["sent"]
    assert [each[58].partition(":")[0] for each in told if each[150] == "8"] == ["disconnected"] * 20
    wait_for(lambda: not live(peer), "cancel-on-disconnect")


def test_time_that_the_endpoint_left_the_socket_unread_is_not_held_against_the_client(engine, peer):
    count = 4000
    with stopped(engine, "gateway"):
        data = b"".join(peer.message("D", peer.order(n, 1, 1, 1, "59=4"), sent_at=utc(-116)) for n in range(count))
        thread = threading.Thread(target=peer.socket.sendall, args=(data,))
        thread.start()
        time.sleep(4.5)
    assert all(peer.receive()[35] == "8" for _ in range(count))
    thread.join()
    peer.ask("1", "112=caught up").has("35=0")
    peer.ask("1", "112=stale", sent_at=utc(-123)).has("35=3|373=10")


def test_full_refreshes_are_few_for_a_symbol_and_cover_a_burst(engine, peer):
    request = f"263=1|264=0|265=0|267=1|269=0|146=1|55={peer.symbol}"
    for name in range(MAX_PER_SYMBOL):
        peer.ask("V", f"262={name}|{request}").has("35=W")
    peer.ask("V", f"262=more|{request}").has("35=Y|281=2")
    with stopped(engine, "fix"):
        for price in range(1, 31):
            other_endpoint(engine, peer.symbol, "buy", 1, price)
    refreshes = 1
    while peer.receive().has("35=W")[268] != "30":
        refreshes += 1
    assert refreshes < 20 * MAX_PER_SYMBOL


def test_messages_that_wait_for_their_commit_count_as_unread(monkeypatch):
    monkeypatch.setattr(sender, "MAX_UNREAD_BYTES", 100)
    writer = Mock()
    writer.is_closing = lambda: writer.transport.abort.called
    writer.transport.get_write_buffer_size.return_value = 0
    sending = sender.FixSender(writer, "FIRM")
    sending.add(bytes(60))
    assert not sending.is_closed
    sending.add(bytes(60))
    assert sending.is_closed and sending.take() == b""
