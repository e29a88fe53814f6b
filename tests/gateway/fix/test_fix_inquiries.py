"""Mass status, the list of instruments, their status and trades, as a validating QuickFIX client sees them."""

from datetime import UTC, datetime

import pytest
from fix_peer import other_endpoint

pytestmark = pytest.mark.fix


def test_mass_status(trader):
    for name, more in enumerate(
        ("54=1|44=9", "54=5|44=11", "54=1|44=8|1=second", "54=1|44=7|55=ELSE", "54=1|44=1|59=3")
    ):
        trader.order("D", f"11=s{name}|38=1|40=2|59=1|{more}")
    trader.send("AF", "584=all|585=7")
    trader.expect(*["150=0"] * 5, "150=4")
    trader.expect(*[f"150=I|39=0|11=s{name}|584=all|911=4|912={'NNNY'[name]}" for name in range(4)])
    for filters, name in (("585=1|55=else", 3), ("585=7|54=2", 1), (f"585=1|55={trader.symbol}|1=second", 2)):
        trader.send("AF", f"584=some|{filters}")
        trader.expect(f"150=I|11=s{name}|911=1|912=Y")
    trader.send("AF", "584=none|585=7|1=nobody")
    trader.expect("150=I|37=NONE|584=none|911=0|912=Y")
    for filters in ("585=3", "585=1|55=ELSE|200=202703"):
        trader.send("AF", f"584=bad|{filters}")
        trader.expect("35=j|372=AF|379=bad|380=0")
    trader.send("AF", "584=bad|585=0")
    trader.expect_reject("373=5|371=585")


def test_a_mass_cancel_for_one_maturity_does_not_take_the_whole_symbol(trader):
    trader.order("D", "11=stays|54=1|38=1|40=2|44=1|59=1")
    trader.order("q", "11=narrow|530=1|200=202703")
    trader.expect("150=0", "35=r|531=0")


def test_security_list(engine, trader):
    settings = {"tick_size": "0.25", "lot_size": "10", "min_quantity": "20"}
    engine.ask([{"op": "configure", "symbol": f"L{number}", **settings} for number in range(120)])
    symbols = [each["symbol"] for each in engine.ask({"op": "symbols"})["symbols"]]
    trader.send("x", "320=all|559=4")
    parts = [trader.expect(f"35=y|320=all|560=0|393={len(symbols)}|893={is_last}") for is_last in "NY"]
    assert [value for part in parts for tag, value in part.pairs if tag == 55] == symbols
    trader.send("x", "320=one|559=0|55=l7")
    trader.expect("35=y|146=1|55=L7|561=10|562=20|872=tick_size=0.25|893=Y")
    for fields, result in (("559=0|55=NOWHERE", 2), ("559=2", 1), ("559=4|263=1", 1), ("559=0|55=L7|65=A", 1)):
        trader.send("x", f"320=none|{fields}")
        trader.expect(f"35=y|560={result}|393=0")


def test_security_status(engine, trader):
    symbol = trader.symbol
    trader.send("e", f"324=live|263=1|55={symbol}")
    trader.expect(f"35=f|324=live|55={symbol}|325=N|326=20")
    other_endpoint(engine, symbol, "buy", 1, 1)
    trader.expect("35=f|325=Y|326=17")
    for phase, status in (("halted", 2), ("auction", 21), ("open", 17)):
        engine.ask({"op": "phase", "symbol": symbol, "phase": phase})
        trader.expect(f"35=f|324=live|325=Y|326={status}|58={phase}: requested")
    trader.send("e", f"324=live|263=1|55={symbol}")
    trader.expect("35=j|379=live|380=0")
    for _ in range(2):
        trader.send("e", f"324=live|263=2|55={symbol}")
    trader.expect("35=j|379=live|380=1")
    engine.ask({"op": "phase", "symbol": symbol, "phase": "halted"})
    trader.send("e", f"324=once|263=0|55={symbol}")
    trader.expect("35=f|324=once|325=N|326=2")


def test_a_trade_has_its_time_id_and_aggressor(engine, trader):
    def trade(side):
        (made,) = other_endpoint(engine, trader.symbol, side, 1, {"buy": 11, "sell": 9}[side])["trades"]
        at = datetime.fromtimestamp(made["timestamp"] // 10**6, UTC)
        return made["trade_id"], f"272={at:%Y%m%d}|273={at:%H:%M:%S}.{made['timestamp'] // 1000 % 1000:03}|282={side}"

    other_endpoint(engine, trader.symbol, "buy", 5, 9)
    other_endpoint(engine, trader.symbol, "sell", 5, 11)
    trade_id, details = trade("buy")
    groups = [(267, 269, "2"), (146, 55, trader.symbol)]
    trader.send("V", "262=t|263=1|264=0|115=FUND", groups)
    trader.expect(f"35=W|128=FUND|299={trade_id}|{details}")
    trade_id, details = trade("sell")
    trader.expect(f"35=X|128=FUND|278={trade_id}|{details}")
    trader.send("V", "262=future|263=0|264=0", [groups[0], (146, "55=ES|200=202703")])
    trader.expect("35=Y|281=0")
    for fields, entry_type, tag in (("263=7", "2", 263), ("263=1|265=7", "2", 265), ("263=0", "z", 269)):
        trader.send("V", f"262=bad|264=0|{fields}", [(267, 269, entry_type), groups[1]])
        trader.expect_reject(f"373=5|371={tag}")
