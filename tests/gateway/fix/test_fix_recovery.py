"""Crashes, restarts and keys, on real processes."""

import os
import shutil
import signal
import time

from fix_peer import Peer, check_story, fix_engine, other_endpoint, utc
from flows import order as new_order
from harness import Engine, is_running, wait_for

from shardbook.gateway.auth import key_store
from shardbook.gateway.fix.order_entry import FRAME_COMMANDS
from shardbook.gateway.fix.records import Head, OrderFrame, OrderRequest, SessionRecord
from shardbook.gateway.fix.store import FixStore, pack, stored_sessions
from shardbook.storage.disk import LocalDisk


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
        logon = wait_for(self.logon_if_open, "a logon").has("35=A")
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
    pairs = 800
    with fix_engine(tmp_path) as engine:
        peer = Persistent(engine).logon()
        guarded = Peer(engine)
        victims = ["fix", "gateway", "scheduler", "shard-0", None]
        for turn, victim in enumerate(victims):
            pids = engine.pids()
            if victim is None:
                guarded.logon("8013=Y").ask("D", guarded.order("a", 1, 1, 10)).has("150=0")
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
        wait_for(lambda: not engine.ask({"op": "book", "symbol": guarded.symbol})["bids"], "cancel-on-disconnect")
        guarded.logon().receive().has("150=4|58=disconnected")
        last = check_story(message for _, message in sorted(peer.received.items()))
        assert [report[39] for report in last.values()] == ["2"] * 2 * pairs * len(victims)
        assert engine.ask({"op": "trades", "symbol": peer.symbol, "limit": 1})["trades"][0]["trade_seq"] == pairs * len(
            victims
        )
    assert "Traceback" not in engine.log.read_text()


def test_frames_that_the_engine_applied_before_the_endpoint_died_are_not_applied_again(tmp_path):
    """The endpoint's files are put back as they were while two frames were under way, as if it had died just then."""
    with fix_engine(tmp_path) as engine:
        peer, pids, saved = Peer(engine).logon(), engine.pids(), tmp_path / "saved"
        other_endpoint(engine, peer.symbol, "sell", 3, 11)

        def has_two_frames():
            shutil.copytree(engine.data / "fix", saved / "fix", dirs_exist_ok=True)
            disk = LocalDisk(saved)
            return any(
                record.next_frame
                for record in FixStore(disk, peer.comp_id, stored_sessions(disk)[peer.comp_id]).recover()
            )

        def story():
            messages = peer.all_so_far()
            check_story(messages)
            return [(each[11], each.get(150), each.get(14), each.get(58)) for each in messages]

        def die_back_then():
            pid = engine.pids()["fix"]
            os.kill(pid, signal.SIGSTOP)
            shutil.rmtree(engine.data / "fix")
            (engine.data / "state" / f"fix-{peer.comp_id.encode().hex()}").unlink()
            shutil.copytree(saved / "fix", engine.data / "fix")
            os.kill(pid, signal.SIGKILL)
            wait_for(lambda: not is_running(pid))
            wait_for(lambda: peer.logon_if_open("141=Y"), "a logon").has("35=A")

        os.kill(pids["gateway"], signal.SIGSTOP)
        peer.socket.sendall(
            peer.message("D", peer.order(0, 1, 5, 10)) + peer.message("G", peer.order(1, 1, 5, 10, "41=0"))
        )
        peer.wait_until_read()
        for step in range(2, FRAME_COMMANDS + 2):
            peer.send("G", peer.order(step, 1, 5, 11 if step == 100 else 10, f"41={step - 1}"))
        peer.wait_until_read()
        os.kill(pids["shard-0"], signal.SIGSTOP)
        os.kill(pids["gateway"], signal.SIGCONT)
        wait_for(has_two_frames)
        os.kill(pids["shard-0"], signal.SIGCONT)
        first = story()
        assert first[100:103] == [("100", "5", "0", None), ("100", "F", "3", None), ("101", "5", "3", None)]
        die_back_then()
        assert story() == first
        # By now the endpoint has closed its engine session, and the engine can no longer repeat those results.
        die_back_then()
        last = story()
        assert [each[1:3] for each in last if each[1] in ("0", "F")] == [("0", "0"), ("F", "3")]
        assert sum(each[1] is None and each[3].startswith("outcome_unknown") for each in last) == FRAME_COMMANDS + 1
        (order,) = engine.ask({"op": "orders", "symbol": peer.symbol})["orders"]
        assert (order["order_id"], order["filled_quantity"]) == (f"{peer.symbol}:2", "3")
    assert "Traceback" not in engine.log.read_text()


def test_a_lost_result_is_not_replaced_by_another_endpoints_order_with_the_same_id(tmp_path):
    """The twin has the id and the terms of the lost request, and came after it."""
    ids = {"twin": "twin", "never": "never", "own": "own~0123456789abcdef", "x~0123456789abcdef": "x~0123456789abcdef"}
    commands = [
        new_order("A", "buy", "2.0", 10, order_type="limit", account="default", client_order_id=each)
        for each in ids.values()
    ]
    requests = [OrderRequest("D", name, commands=1) for name in ids]
    frame = OrderFrame(requests, commands, time.time_ns() // 1000)
    with Engine(tmp_path) as engine:
        assert all(result["ok"] for result in engine.ask([commands[0], *commands[2:]]))
        engine.stop()
        head = Head("FIRM", "default", "", engine_session="forgotten", engine_seq=5)
        FixStore(LocalDisk(engine.data), "FIRM", []).begin(pack(SessionRecord(head, frame=frame)), 1)
        peer = Peer(engine.start("--fix", "127.0.0.1:0"), "FIRM").logon()
        twin, never, own, lookalike = peer.all_so_far()
        own.has("11=own|150=0|37=A:2")
        for report, cause in ((twin, "order A:1 (open)"), (never, "no such order"), (lookalike, "order A:3")):
            assert report.has("150=8|37=NONE")[58].startswith("outcome_unknown") and cause in report[58]
        other_endpoint(engine, "A", "sell", 6, 10)
        assert [(each[11], each[150]) for each in peer.all_so_far()] == [("own", "F")]


def test_fills_while_the_endpoint_was_shut_are_found_even_beyond_the_history(tmp_path):
    with fix_engine(tmp_path) as engine:
        peer = Peer(engine).logon()
        for symbol, history in (("KEPT", 10_000), ("TAPE", 6), ("GONE", 2), ("ENDED", 2)):
            peer.symbol = symbol
            engine.ask({"op": "configure", "symbol": symbol, "history": history})
            peer.ask("D", peer.order(symbol, 1, 10, 10)).has("150=0")
        engine.stop()
        assert [message[58] for message in peer.rest()] == ["the engine is stopping"]
        address = engine.endpoints["fix"]
        engine.start("--fix", "off")
        assert "fix" not in engine.endpoints and "fix" not in engine.pids()
        for symbol in ("KEPT", "TAPE", "GONE", "ENDED"):
            for quantity in (1, 2, 3):
                other_endpoint(engine, symbol, "sell", quantity, 10)
            if symbol == "ENDED":
                engine.ask({"op": "cancel_all", "symbol": symbol})
            for _ in range(8):
                other_endpoint(engine, symbol, "sell", 1, 99, order_type="ioc")
        engine.stop()
        engine.start("--fix", address)
        peer.try_logon().has("35=A|34=7")
        told = {}
        for report in peer.all_so_far():
            told.setdefault(report[11], []).append((report.get(32), report[14], report.get(58, "").partition(":")[0]))
        assert told["KEPT"] == told["TAPE"] == [("1", "1", ""), ("2", "3", ""), ("3", "6", "")]
        assert told["GONE"] == [("1", "1", "estimated"), ("2", "3", ""), ("3", "6", "")]
        assert told["ENDED"][-1][2] == "forgotten"


def test_with_the_journal_off_nothing_is_stored(tmp_path):
    with fix_engine(tmp_path, "--journal", "off") as engine:
        peer = Peer(engine).logon()
        peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")
        assert not (engine.data / "fix").exists()


def test_a_session_whose_files_are_gone_starts_again_only_when_asked_to(tmp_path):
    with fix_engine(tmp_path, "--shards", 1) as engine:
        peer = Peer(engine).logon()
        peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")
        engine.stop()
        (engine.data / "fix").rename(tmp_path / "away")
        engine.start()
        assert f"{peer.comp_id}: the session's files are missing" in engine.log.read_text()
        assert "files are missing" in peer.turned_away()
        peer.try_logon("141=Y").has("35=A|34=1")
        peer.ask("5").has("35=5|34=2")
        engine.stop()
        engine.start()
        peer.try_logon().has("35=A|34=3")


def test_keys(tmp_path):
    with fix_engine(tmp_path) as engine:
        early = Peer(engine).logon()
        early.ask("D", early.order("a", 1, 1, 10, "1=alice")).has("150=0")
        roles = [("alice", "trader"), ("alice", "trader"), ("bob", "trader"), ("alice", "read-only")]
        alice, spare, bob, reader = (key_store.add(engine.data, *each) for each in roles)
        assert "unauthorized" in early.rest()[-1].has("35=5")[58]
        for password in ("", "554=wrong"):
            assert "unauthorized" in Peer(engine).turned_away(password)
        for key in (bob, reader):
            assert "forbidden" in Peer(engine, early.comp_id).turned_away(f"141=Y|554={key.token}")
        early.logon(f"554={alice.token}").ask("D", early.order("b", 1, 1, 11)).has("150=0")
        assert "forbidden" in early.ask("D", early.order("c", 1, 1, 11, "1=bob")).has("150=8")[58]
        watcher = Peer(engine).logon(f"554={reader.token}")
        assert "forbidden" in watcher.ask("D", watcher.order("a", 1, 1, 10)).has("150=8")[58]
        watcher.ask("V", f"262=m|263=1|264=1|267=1|269=0|146=1|55={early.symbol}").has("35=W|270=11")

        key_store.revoke(engine.data, alice.id)
        assert "unauthorized" in early.rest()[-1].has("35=5")[58]
        for key in (bob, reader):
            assert "forbidden" in Peer(engine, early.comp_id).turned_away(f"141=Y|554={key.token}")
        slow = key_store.add(engine.data, "carol", "trader", rate_limit=20)
        seller = Peer(engine).logon(f"554={slow.token}")
        seller.symbol = early.symbol
        seller.socket.sendall(b"".join(seller.message("D", seller.order(n, 2, 1, 40 - n)) for n in range(30)))
        assert [seller.receive()[150] for _ in range(31)] == ["0"] * 30 + ["F"]
        early.logon(f"554={spare.token}").receive().has("150=F|11=b")
    stored = b"".join(path.read_bytes() for path in (engine.data / "fix").iterdir())
    assert alice.token.encode() not in stored + engine.log.read_bytes()
    assert "Traceback" not in engine.log.read_text()
