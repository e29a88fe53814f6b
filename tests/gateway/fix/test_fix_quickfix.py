"""QuickFIX as the client, set up as docs/fix.md says, with FIX44.xml checking every message."""

import re
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from fix_peer import check_story, fix_engine, logged_causes, other_endpoint, utc
from fix_trader import DICTIONARY, MANUAL, Trader
from harness import PATIENCE_SECONDS, wait_for

from shardbook.client import Client
from shardbook.gateway.auth import key_store

pytestmark = pytest.mark.fix


def test_the_manual_s_program(engine, tmp_path):
    settings, program = (re.search(rf"```{kind}\n(.*?)```", MANUAL.read_text(), re.S)[1] for kind in ("ini", "python"))
    (tmp_path / "client.cfg").write_text(settings.replace("9878", engine.endpoints["fix"].rpartition(":")[2]))
    (tmp_path / "FIX44.xml").symlink_to(DICTIONARY)
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, timeout=PATIENCE_SECONDS)
    assert b"|35=8|" in printed and b"|150=0|" in printed
    # Left resting, it would count in another session's mass cancel.
    assert engine.ask({"op": "cancel_all", "symbol": "BTC-USDT"})["cancelled"] == 1


def test_fills_as_taker_and_maker(engine, trader):
    engine.ask({"op": "configure", "symbol": trader.symbol, "taker_fee_rate": "0.001"})
    other_endpoint(engine, trader.symbol, "sell", 1, 10)
    other_endpoint(engine, trader.symbol, "sell", 2, "10.5")
    trader.order("D", "11=fills|54=1|38=5.50|40=2|44=11|59=1")
    trader.expect(
        "150=0|39=0|38=5.5|14=0|151=5.5|6=0",
        f"150=F|39=1|32=1|31=10|14=1|151=4.5|6=10|851=2|12=0.01|527={trader.symbol}-1",
        "150=F|39=1|32=2|31=10.5|14=3|151=2.5|6=10.333333333333333333",
    )
    other_endpoint(engine, trader.symbol, "sell", 9, 11)
    trader.expect("150=F|39=2|32=2.5|31=11|14=5.5|151=0|6=10.636363636363636364|851=1")


def test_market_ioc_fok_and_post_only(engine, trader):
    other_endpoint(engine, trader.symbol, "sell", 5, 10)
    trader.order("D", "11=post|54=1|38=1|40=2|44=10|18=6")
    assert trader.expect("150=8|39=8")[58].startswith("would_cross")
    trader.order("D", "11=kill|54=1|38=6|40=2|44=10|59=4")
    assert trader.expect("150=8|39=8")[58].startswith("insufficient_liquidity")
    trader.order("D", "11=fok|54=1|38=1|40=2|44=10|59=4")
    trader.expect("150=0", "150=F|39=2")
    trader.order("D", "11=market|54=1|38=1|40=1")
    trader.expect("150=0|40=1", "150=F|39=2|31=10")
    trader.order("D", "11=ioc|54=1|38=5|40=2|44=10|59=3")
    trader.expect("150=0", "150=F|39=1|14=3", "150=4|39=4|14=3|151=0|6=10")
    trader.order("D", "11=ioc|54=1|38=5|40=2|44=10")
    trader.expect("150=8|103=6")


def test_stops(engine, trader):
    trader.order("D", "11=stop|54=1|38=1|40=3|99=11")
    trader.order("D", "11=limit|54=1|38=3|40=4|99=12|44=12")
    trader.order("G", "11=moved|41=limit|54=1|38=3|40=4|99=11|44=12")
    trader.expect("150=0|99=11", "150=0|99=12", "150=5|99=11")
    other_endpoint(engine, trader.symbol, "sell", 3, 11)
    other_endpoint(engine, trader.symbol, "buy", 1, 11)
    trader.expect("11=stop|150=F|39=2", "11=moved|150=F|39=1|151=2")
    trader.order("G", "11=after|41=moved|54=1|38=3|40=4|99=11.0|44=9")
    trader.expect("150=5|39=1|44=9|151=2")


def test_time_in_force_and_max_floor(engine, trader):
    for name, more in (("day", "111=2"), ("gtc", "59=1|111=0"), ("date", "59=6|432=20991231")):
        trader.order("D", f"11={name}|54=1|38=5|40=2|44=10|{more}")
        trader.expect("150=0")
    day, gtc, date = engine.ask({"op": "orders", "symbol": trader.symbol})["orders"]
    assert day["time_in_force"] == "day" and gtc.keys().isdisjoint(("time_in_force", "expire_at"))
    assert date["expire_at"] == datetime(2100, 1, 1, tzinfo=UTC).timestamp() * 10**6
    assert engine.ask({"op": "book", "symbol": trader.symbol})["bids"][0]["quantity"] == "7"
    trader.order("q", "11=clear|530=1")
    trader.expect("35=r|531=1|533=3", "150=4", "150=4", "150=4")
    trader.order("D", f"11=gtd|54=1|38=5|40=2|44=10|59=6|126={utc(2)}")
    trader.expect("150=0", "150=C|39=C|151=0")


def test_replace_cancel_and_status(engine, trader):
    trader.order("D", "11=c1|54=2|38=10|40=2|44=10")
    order_id = trader.expect("150=0")[37]
    other_endpoint(engine, trader.symbol, "buy", 4, 10)
    other_endpoint(engine, trader.symbol, "buy", 1, 8)
    trader.order("G", "11=c2|41=c1|54=2|38=7|40=2|44=8")
    trader.expect("11=c1|150=F|14=4", f"11=c2|41=c1|150=5|39=1|38=7|151=3|37={order_id}", "11=c2|150=F|14=5|6=9.6")
    trader.order("G", "11=c3|41=c2|54=2|38=7|40=2|44=0.000000001")
    trader.expect("35=9|11=c3|41=c2|39=1|434=2|102=99")
    trader.send("H", f"11=c2|55={trader.symbol}|54=2|790=why")
    trader.expect("150=I|39=1|14=5|151=2|790=why")
    trader.order("F", "11=c4|41=c2|54=2|38=7")
    trader.expect("11=c4|41=c2|150=4|39=4|14=5|151=0")
    trader.order("F", "11=c5|41=c4|54=2|38=7")
    trader.expect("35=9|39=4|434=1|102=0")
    trader.order("F", "11=c6|41=never|54=2|38=7")
    trader.expect("35=9|37=NONE|39=8|102=1")
    trader.send("H", f"11=never|55={trader.symbol}|54=2")
    trader.expect("150=I|39=8|103=5")


def test_mass_cancel_and_unsupported_messages(engine, trader):
    trader.order("D", "11=m1|54=1|38=1|40=2|44=9|1=mass")
    trader.order("D", "11=m2|54=2|38=1|40=2|44=11|1=mass")
    trader.expect("150=0|1=mass", "150=0")
    trader.order("q", "11=m3|530=1|54=2")
    trader.expect("35=r|11=m3|531=1|533=1", "11=m2|150=4")
    trader.order("q", "11=m4|530=3")
    trader.expect("35=r|531=0|532=0")
    trader.send("q", f"11=m5|530=1|55=?|60={utc()}")
    assert "symbol" in trader.expect("35=r|531=0")[58]
    trader.send("q", f"11=m6|530=7|60={utc()}")
    cancelled = int(trader.expect("35=r|531=7")[533])
    assert "m1" in [trader.expect("150=4")[11] for _ in range(cancelled)]
    trader.send("g", "335=hours|263=0")
    trader.expect("35=j|372=g|380=3")


def test_market_data(engine, trader):
    groups = [(267, 269, "0"), (267, 269, "1"), (267, 269, "2"), (146, 55, trader.symbol)]
    trader.send("V", "262=once|263=0|264=0", groups)
    trader.expect(f"35=W|262=once|55={trader.symbol}|268=0")
    other_endpoint(engine, trader.symbol, "buy", 5, 9)
    other_endpoint(engine, trader.symbol, "sell", 1, 9)
    for request in ("262=once|263=0|264=1", "262=live|263=1|264=0|265=1"):
        trader.send("V", request, groups)
        entries = trader.expect("35=W").entries(269)
        assert [{tag: each[tag] for tag in (269, 270, 271)} for each in entries] == [
            {269: "0", 270: "9", 271: "4"},
            {269: "2", 270: "9", 271: "1"},
        ]
    other_endpoint(engine, trader.symbol, "sell", 2, 11)
    trader.expect("35=X|262=live|268=1|279=0|269=1|270=11|271=2")
    other_endpoint(engine, trader.symbol, "sell", 4, 9)
    trader.expect("35=X|279=0|269=2|270=9|271=4", "35=X|279=2|269=0|270=9")
    trader.send("V", "262=live|263=1|264=0", groups)
    trader.expect("35=Y|281=1")
    trader.send("V", "262=live|263=2|264=0", groups)
    trader.send("V", "262=bad|263=0|264=0", [(267, 269, "7"), groups[-1]])
    trader.expect("35=Y|281=8")
    other_endpoint(engine, trader.symbol, "buy", 1, 1)
    trader.send("V", "262=bad|263=0|264=0", [groups[0], (146, 55, "no good")])
    trader.expect("35=Y|281=0")


def test_a_reconnect_with_gaps_both_ways(engine, tmp_path):
    with Trader(engine, tmp_path) as trader:
        trader.send("1", "112=ping")
        wait_for(lambda: any(message.get(112) == "ping" for message in trader.admin_in), "the heartbeat")
        trader.order("D", "11=rests|54=1|38=5|40=2|44=10")
        lost = int(trader.expect("150=0")[34])
        trader.session.logout()
        wait_for(lambda: not trader.session.isLoggedOn(), "the logout")
        other_endpoint(engine, trader.symbol, "sell", 2, 10)
        # QuickFIX numbers and stores this order, and sends it only when it is asked to.
        trader.order("D", "11=offline|54=1|38=1|40=2|44=9")
        trader.session.setNextTargetMsgSeqNum(lost)
        trader.story.clear()
        trader.session.logon()
        trader.expect("11=rests|150=0|43=Y", "11=rests|150=F|14=2", "11=offline|150=0")
        for messages in (trader.admin_in, trader.admin_out):
            assert {"2", "4", "5"} <= {message[35] for message in messages}


def test_a_fill_arrives_after_refused_logons(tmp_path):
    engine = fix_engine(tmp_path, "--shards", 1)
    own, other = (key_store.add(engine.data, account, "trader") for account in ("own", "other"))
    with engine, Trader(engine, tmp_path, own.token) as trader, Client(engine.orders, key=other) as seller:
        trader.order("D", "11=rests|54=1|38=5|40=2|44=10|59=1")
        trader.expect("150=0")
        comp_id = trader.id.getSenderCompID().getValue()
        mistakes = {"unauthorized": (554, "wrong"), "forbidden": (554, other.token), "EncryptMethod": (98, "1")}
        for filled, (cause, mistake) in enumerate(mistakes.items(), 1):
            trader.session.logout()
            wait_for(lambda: not trader.session.isLoggedOn(), "the logout")
            seller.limit(trader.symbol, "sell", 1, 10)
            trader.mistake = mistake
            trader.session.logon()
            wait_for(lambda cause=cause: " ".join(logged_causes(engine, comp_id)).count(cause) >= 2, "two refusals")
            trader.mistake = None
            trader.expect(f"11=rests|150=F|14={filled}")
        assert trader.logons == 4


def test_an_engine_killed_mid_flow(engine, tmp_path):
    pairs = 1000
    with Trader(engine, tmp_path) as trader:
        for index in range(2 * pairs):
            trader.order("D", f"11={index}|54={1 + index % 2}|38=1|40=2|44=10|59=1")
            if index == pairs:
                wait_for(lambda: trader.story, "a first report")
                engine.kill()
        engine.start()
        trader.expect(*["35=8"] * 4 * pairs)
        last = check_story(trader.story)
        assert [(report[11], report[39]) for report in last.values()] == [(str(n), "2") for n in range(2 * pairs)]
        assert engine.ask({"op": "trades", "symbol": trader.symbol, "limit": 1})["trades"][0]["trade_seq"] == pairs
        assert trader.logons == 2
