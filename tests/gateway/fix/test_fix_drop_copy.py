"""Drop copies, read by a validating QuickFIX client."""

import pytest
from fix_peer import Peer, check_story, fix_engine, other_endpoint
from fix_trader import Trader

from shardbook.gateway.auth import key_store

pytestmark = pytest.mark.fix


def test_an_account_is_copied_from_every_endpoint_and_each_report_once(tmp_path):
    with fix_engine(tmp_path, "--shards", 2) as engine:
        other_endpoint(engine, "OLD", "buy", 1, 1, account="fund")
        with Trader(engine, tmp_path, logon="8014=Y|1=fund") as copy:
            peer = Peer(engine).logon()
            order_id = peer.ask("D", peer.order("byfix", 1, 9, 10, "1=fund"))[37]
            copy.expect(f"150=0|797=Y|1=fund|11=byfix|37={order_id}|38=9|44=10|54=1|40=2|59=1")
            other_endpoint(engine, peer.symbol, "sell", 1, 10)
            copy.expect(f"150=F|39=1|32=1|31=10|851=1|527={peer.receive()[527]}")
            engine.ask({"op": "modify", "order_id": order_id, "account": "fund", "price": 7})
            copy.expect("150=D|44=7|14=1")
            copy.log_out()
            other_endpoint(engine, peer.symbol, "sell", 1, 7)
            engine.kill()
            address = engine.endpoints["fix"]
            engine.start("--fix", "off")
            other_endpoint(engine, peer.symbol, "sell", 1, 7)
            other_endpoint(engine, "NEW", "buy", 1, 1, account="fund", client_order_id="a\x0139=2", order_type="ioc")
            engine.stop()
            engine.start("--fix", address)
            copy.session.logon()
            copy.expect(*["35=8"] * 4)
            last = check_story(copy.story)
            last[order_id].has("150=F|14=3|6=8")
            last["NEW:1"].has("150=4|39=4|11=a\\x0139=2|59=3")
            copy.order("D", "11=no|54=1|38=1|40=1")
            copy.expect("35=j|380=6|379=no")
    assert "Traceback" not in engine.log.read_text()


def test_nothing_from_before_the_logon_is_copied_though_the_book_never_showed_it(tmp_path):
    with fix_engine(tmp_path, "--shards", 1) as engine:
        other_endpoint(engine, "DARK", "buy", 2, 10, hidden=True)
        other_endpoint(engine, "DARK", "sell", 1, 10, order_type="ioc")
        copy = Peer(engine).logon("8014=ALL")
        other_endpoint(engine, "DARK", "buy", 1, 9, client_order_id="after")
        copy.receive().has("150=0|11=after")


def test_a_gap_in_the_copies_is_announced(tmp_path):
    with fix_engine(tmp_path, "--shards", 1) as engine, Trader(engine, tmp_path, logon="8014=Y") as copy:
        engine.ask({"op": "configure", "symbol": "SHORT", "history": 2})
        address = engine.endpoints["fix"]
        engine.stop()
        engine.start("--fix", "off")
        for _ in range(5):
            other_endpoint(engine, "SHORT", "buy", 1, 1, account="default")
        engine.stop()
        engine.start("--fix", address)
        assert "SHORT" in copy.expect("35=B")[58]
        copy.expect("150=0|37=SHORT:4", "150=0|37=SHORT:5")


def test_a_key_gets_only_the_copies_that_it_may_see(tmp_path):
    engine = fix_engine(tmp_path, "--shards", 2)
    roles = {"alice": "trader", "bob": "trader", "ops": "operator"}
    alice, bob, ops = (key_store.add(engine.data, *each).token for each in roles.items())
    reader = key_store.add(engine.data, "alice", "read-only").token
    with engine:
        for scope in ("8014=ALL", "8014=Y|1=bob"):
            assert "forbidden" in Peer(engine).try_logon(f"554={reader}|{scope}").has("35=5")[58]
        with (
            Trader(engine, tmp_path / "own", reader, "8014=Y") as own,
            Trader(engine, tmp_path / "all", ops, "8014=ALL") as everyone,
        ):
            buyer, seller = Peer(engine).logon(f"554={alice}"), Peer(engine).logon(f"554={bob}")
            seller.symbol = buyer.symbol
            buyer.ask("D", buyer.order("b", 1, 5, 10)).has("150=0")
            seller.ask("D", seller.order("s", 2, 2, 10)).has("150=0")
            own.expect("150=0|1=alice", "150=F|1=alice")
            everyone.expect("150=0|1=alice", "150=0|1=bob", "150=F", "150=F")
            engine.kill()
            engine.start()
            seller.try_logon(f"554={bob}|141=Y")
            seller.send("D", seller.order("t", 2, 1, 10))
            own.expect("150=F|1=alice|14=3")
            everyone.expect("150=0|1=bob", "150=F", "150=F")
            assert "live orders" in buyer.turned_away(f"554={alice}|8014=Y")
