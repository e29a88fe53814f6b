"""A subscription's snapshot means that it is live, and comes whatever other sessions wait for."""

import os
import signal

import pytest
from fix_peer import Peer, fix_engine, other_endpoint, unique
from harness import wait_for


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with fix_engine(tmp_path_factory.mktemp("market"), "--shards", 2, settings="hang_seconds = 600") as engine:
        yield engine


def subscribe(peer, symbol, entry_type):
    return peer.ask("V", f"262={symbol}|263=1|264=0|267=1|269={entry_type}|146=1|55={symbol}").has(f"35=W|55={symbol}")


def test_the_first_trade_after_a_snapshot_arrives(engine):
    peer = Peer(engine).logon()
    for _ in range(50):
        symbol = unique("LIVE")
        other_endpoint(engine, symbol, "sell", 3, 1)
        subscribe(peer, symbol, 2)
        for quantity in (1, 2):
            other_endpoint(engine, symbol, "buy", quantity, 1)
        peer.receive().has(f"35=X|55={symbol}|271=1")
        peer.receive().has(f"35=X|55={symbol}|271=2")
    peer.close()


def test_a_snapshot_does_not_wait_for_another_sessions_book(engine):
    def queue():
        return engine.ask({"op": "status"})["shards"][1]["queue"]

    for shard, symbol in enumerate(("WELL", "STUCK")):
        other_endpoint(engine, symbol, "buy", 1, 1)
        assert engine.ask({"op": "move", "symbol": symbol, "shard": shard})["ok"]
    stuck, well, pid = Peer(engine).logon(), Peer(engine).logon(), engine.pids()["shard-1"]
    subscribe(stuck, "STUCK", 0)
    os.kill(pid, signal.SIGSTOP)
    try:
        # The endpoint compares a quiet book with the engine's.
        wait_for(queue)
        subscribe(well, "WELL", 0).has("270=1")
    finally:
        os.kill(pid, signal.SIGCONT)
    stuck.close()
    well.close()
