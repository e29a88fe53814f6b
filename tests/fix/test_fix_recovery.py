"""Crashes, restarts and keys, on real processes."""

import os
import signal

import psutil
import pytest
from fix_peer import Peer, check_story, fix_engine, other_door, utc
from harness import wait_for

from shardbook.gateway import keystore


class Persistent(Peer):
    """Reconnects, and resends and asks for resends, as a FIX engine would."""

    def __init__(self, engine):
        super().__init__(engine)
        self.orders = {}
        self.received = {}

    def enter(self, orders):
        data = b""
        for order in orders:
            self.orders[self.seq] = order
            data += self.message("D", order)
        self.socket.sendall(data)

    def come_back(self):
        def attempt():
            try:
                return self.try_logon()
            except OSError:
                return None

        logon = wait_for(attempt, "a logon").has("35=A")
        assert int(logon[34]) > max(self.received, default=0)
        self.send("2", "7=1|16=0")

    def read_until(self, condition):
        while not condition():
            message = self.receive()
            if message is None:
                self.come_back()
            elif message[35] == "2":
                for seq in range(int(message[7]), self.seq):
                    kind, fields = ("D", self.orders[seq]) if seq in self.orders else ("4", f"123=Y|36={seq + 1}")
                    self.send(kind, f"43=Y|122={utc(-1)}|{fields}", seq=seq)
            elif message[35] == "8":
                assert self.received.setdefault(int(message[34]), message)[17] == message[17]
            else:
                assert message[35] in "04", message


def test_every_order_trades_once_and_is_reported_once_whatever_dies(tmp_path):
    pairs = 400
    with fix_engine(tmp_path) as engine:
        peer = Persistent(engine).logon()
        victims = ["fix", "gateway", "scheduler", "shard-0", "fix", None]
        for turn, victim in enumerate(victims):
            pids = engine.pids()
            peer.enter(peer.order(f"{turn}-{index}", 1 + index % 2, 1, 10) for index in range(2 * pairs))
            peer.read_until(lambda done=4 * pairs * turn: len(peer.received) > done)
            if victim is None:
                engine.kill()
                engine.start()
            else:
                os.kill(pids[victim], signal.SIGKILL)
            if victim in ("fix", None):
                peer.come_back()
            peer.read_until(lambda wanted=4 * pairs * (turn + 1): len(peer.received) >= wanted)
        last = check_story(message for _, message in sorted(peer.received.items()))
        assert [report[39] for report in last.values()] == ["2"] * 2 * pairs * len(victims)
        assert engine.ask({"op": "trades", "symbol": peer.symbol, "limit": 1})["trades"][0]["trade_seq"] == pairs * len(
            victims
        )
    assert "Traceback" not in engine.log.read_text()


def test_a_frame_that_the_engine_applied_before_the_door_died_is_not_applied_again(tmp_path):
    with fix_engine(tmp_path) as engine:
        peer = Persistent(engine).logon()
        other_door(engine, peer.symbol, "sell", 10, 10)
        peer.enter([peer.order("first", 1, 1, 5)])
        peer.read_until(lambda: peer.received)
        pids = engine.pids()
        os.kill(pids["shard-0"], signal.SIGSTOP)
        peer.enter([peer.order("in-doubt", 1, 1, 10)])
        journal = lambda: b"".join(path.read_bytes() for path in (engine.data / "journal").iterdir())  # noqa: E731
        wait_for(lambda: b"in-doubt" in journal(), "the order to be journaled")
        os.kill(pids["fix"], signal.SIGKILL)
        os.kill(pids["shard-0"], signal.SIGCONT)
        peer.read_until(lambda: len(peer.received) == 3)
        assert [message[150] for message in peer.received.values()] == ["0", "0", "F"]
        assert len(engine.ask({"op": "trades", "symbol": peer.symbol})["trades"]) == 1


def test_fills_while_the_door_was_shut_are_found_even_beyond_the_history(tmp_path):
    with fix_engine(tmp_path) as engine:
        peer = Peer(engine).logon()
        for symbol, history in (("KEPT", 10_000), ("TAPE", 6), ("GONE", 2), ("ENDED", 2)):
            peer.symbol = symbol
            engine.ask({"op": "configure", "symbol": symbol, "history": history})
            peer.ask("D", peer.order(symbol, 1, 10, 10)).has("150=0")
        engine.stop()
        assert [message[58] for message in peer.rest()] == ["the engine is stopping"]
        address = engine.doors["fix"]
        engine.start("--fix", "off")
        assert "fix" not in engine.doors and "fix" not in engine.pids()
        for symbol in ("KEPT", "TAPE", "GONE", "ENDED"):
            for quantity in (1, 2, 3):
                other_door(engine, symbol, "sell", quantity, 10)
            if symbol == "ENDED":
                engine.ask({"op": "cancel_all", "symbol": symbol})
            for _ in range(8):
                other_door(engine, symbol, "sell", 1, 99, order_type="ioc")
        engine.stop()
        engine.start("--fix", address)
        peer.try_logon().has("35=A|34=7")
        peer.send("H", "11=mark|55=X|54=1")
        told = {}
        while (report := peer.receive())[11] != "mark":
            told.setdefault(report[11], []).append((report.get(32), report[14], report.get(58, "").partition(":")[0]))
        assert told["KEPT"] == told["TAPE"] == [("1", "1", ""), ("2", "3", ""), ("3", "6", "")]
        assert told["GONE"] == [("1", "1", "estimated"), ("2", "3", ""), ("3", "6", "")]
        assert told["ENDED"][-1][2] == "forgotten"


def test_cancel_on_disconnect_outlives_a_crash_and_a_quiet_client(tmp_path):
    with fix_engine(tmp_path) as engine:
        peer = Peer(engine).logon("8013=Y", heartbeat=4)
        peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")
        # Three heartbeats take longer than the engine waits for a silent door.
        for _ in range(3):
            peer.receive().has("35=0")
            peer.send("0")
        peer.ask("H", f"11=a|55={peer.symbol}|54=1").has("39=0")
        engine.kill()
        engine.start()
        wait_for(lambda: not engine.ask({"op": "book", "symbol": peer.symbol})["bids"], "the cancel")
        peer.logon().receive().has("150=4|58=disconnected")


def test_with_the_journal_off_nothing_is_stored(tmp_path):
    with fix_engine(tmp_path, "--journal", "off") as engine:
        peer = Peer(engine).logon()
        peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")
        assert not (engine.data / "fix").exists()


def test_keys(tmp_path):
    with fix_engine(tmp_path) as engine:
        early = Peer(engine).logon()
        early.ask("D", early.order("a", 1, 1, 10, "1=alice")).has("150=0")
        roles = [("alice", "trader"), ("alice", "trader"), ("bob", "trader"), ("alice", "read-only")]
        alice, spare, bob, reader = (keystore.add(engine.data, *each) for each in roles)
        assert "unauthorized" in early.rest()[-1].has("35=5")[58]
        for password in ("", "554=wrong"):
            assert "unauthorized" in Peer(engine).try_logon(password).has("35=5")[58]
        for key in (bob, reader):
            assert "forbidden" in Peer(engine, early.comp_id).try_logon(f"141=Y|554={key.token}").has("35=5")[58]
        early.logon(f"554={alice.token}").ask("D", early.order("b", 1, 1, 11)).has("150=0")
        assert "forbidden" in early.ask("D", early.order("c", 1, 1, 11, "1=bob")).has("150=8")[58]
        watcher = Peer(engine).logon(f"554={reader.token}")
        assert "forbidden" in watcher.ask("D", watcher.order("a", 1, 1, 10)).has("150=8")[58]
        watcher.ask("V", f"262=m|263=1|264=1|267=1|269=0|146=1|55={early.symbol}").has("35=W|270=11")

        keystore.revoke(engine.data, alice.id)
        assert "unauthorized" in early.rest()[-1].has("35=5")[58]
        for key in (bob, reader):
            assert "forbidden" in Peer(engine, early.comp_id).try_logon(f"141=Y|554={key.token}").has("35=5")[58]
        slow = keystore.add(engine.data, "carol", "trader", rate_limit=20)
        seller = Peer(engine).logon(f"554={slow.token}")
        seller.symbol = early.symbol
        seller.socket.sendall(b"".join(seller.message("D", seller.order(n, 2, 1, 40 - n)) for n in range(30)))
        assert [seller.receive()[150] for _ in range(31)] == ["0"] * 30 + ["F"]
        early.logon(f"554={spare.token}").receive().has("150=F|11=b")
    stored = b"".join(path.read_bytes() for path in (engine.data / "fix").iterdir())
    assert alice.token.encode() not in stored + engine.log.read_bytes()
    assert "Traceback" not in engine.log.read_text()


def test_a_client_that_never_reads_is_held_back_and_delays_nobody(tmp_path):
    with fix_engine(tmp_path) as engine:
        deaf, other = Peer(engine).logon(), Peer(engine).logon()
        deaf.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(30_000):
                deaf.send("1", f"112={'x' * 10_000}")
        other.ask("D", other.order("a", 1, 1, 10)).has("150=0")
        assert psutil.Process(engine.pids()["fix"]).memory_info().rss < 250 << 20
        deaf.close()
