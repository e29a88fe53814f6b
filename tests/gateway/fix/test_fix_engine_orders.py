"""Schedules, auctions, linked orders, funds and listing, as a validating QuickFIX client sees them."""

import os
import signal
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from fix_peer import Peer, fix_engine, other_endpoint, unique, utc
from fix_trader import Trader
from harness import wait_for

pytestmark = pytest.mark.fix
LIMIT, STOP = "54=2|38=10|40=2|44=110|59=1", "54=2|38=10|40=3|99=95|59=1"


def operate(engine, op, **fields):
    result = engine.ask({"op": op, **fields})
    assert result["ok"], result
    return result


def send_list(trader, *orders, kind="1385=1"):
    """Returns the ClOrdIDs."""
    names = [unique("leg") for _ in orders]
    entries = [
        (73, f"11={name}|67={place}|55={trader.symbol}|60={utc()}|{order}")
        for place, (name, order) in enumerate(zip(names, orders, strict=True), 1)
    ]
    trader.send("E", f"66=pair|394=3|68={len(orders)}|{kind}", entries)
    return names


def test_min_qty(engine, trader):
    other_endpoint(engine, trader.symbol, "sell", 3, 10)
    trader.order("D", "11=min1|54=1|38=10|40=2|44=10|59=1|110=4")
    assert trader.expect("150=8|110=4")[58].startswith("insufficient_liquidity")
    trader.order("D", "11=min2|54=1|38=10|40=2|44=10|59=1|110=3")
    trader.expect("150=0|110=3", "150=F|14=3|151=7")
    trader.order("G", "11=min3|41=min2|54=1|38=9|40=2|44=10|59=1|110=3.0")
    trader.expect("150=5|151=6")


def test_cash_order_qty(engine, trader):
    operate(engine, "configure", symbol=trader.symbol, lot_size=1)
    other_endpoint(engine, trader.symbol, "sell", 5, 10)
    trader.order("D", "11=cash1|54=1|152=35|40=1")
    trader.expect("150=0|152=35|38=3", "150=F|39=2|14=3")
    trader.order("D", "11=cash2|54=1|152=35|38=0|40=1")
    trader.expect("150=0|38=2", "150=F|39=1|14=2", "150=4|14=2|58=unfilled")
    trader.order("D", "11=cash3|54=1|152=35|40=1")
    trader.expect("150=0|152=35", "150=4|14=0")
    trader.order("D", "11=cash4|54=1|152=35|40=2|44=10")
    trader.expect("150=8|152=35|44=10")


def test_a_fill_of_one_order_of_a_pair_takes_as_much_off_the_other(engine, trader):
    stop, limit = send_list(trader, STOP, LIMIT)
    trader.expect(f"150=0|11={limit}|66=pair|44=110", f"150=0|11={stop}|66=pair|99=95")
    other_endpoint(engine, trader.symbol, "buy", 4, 110)
    trader.expect(f"150=F|11={limit}|151=6", f"150=D|11={stop}|38=6|151=6")
    other_endpoint(engine, trader.symbol, "buy", 6, 110)
    trader.expect(f"150=F|11={limit}|39=2", f"150=4|11={stop}|58=linked|378=99")


def test_a_pair_that_trades_on_entry_and_is_cancelled_at_once(engine, trader):
    for _ in range(2):
        other_endpoint(engine, trader.symbol, "buy", 2, 110)
    limit, stop = send_list(trader, LIMIT, f"{STOP}|40=4|44=94", kind="69=OCO")
    trader.order("F", f"11=unpair|41={stop}|54=2")
    trader.expect(f"150=0|11={limit}", "150=F|14=2", "150=F|14=4", f"150=0|11={stop}|38=10|44=94", "150=D|38=6")
    trader.expect("150=4|11=unpair", f"150=4|11={limit}|58=linked")


def test_a_pair_whose_stop_runs(engine, trader):
    limit, stop = send_list(trader, LIMIT, STOP)
    trader.expect("150=0", "150=0")
    other_endpoint(engine, trader.symbol, "buy", 11, 95)
    other_endpoint(engine, trader.symbol, "sell", 1, 95)
    trader.expect(f"150=4|11={limit}|58=linked", f"150=F|11={stop}|39=2|31=95")


@pytest.mark.parametrize(
    ("orders", "kind", "reason"),
    [
        ((LIMIT, STOP), "", 11),
        ((LIMIT, STOP), "1385=2", 11),
        ((LIMIT,), "1385=1", 11),
        ((LIMIT, LIMIT), "1385=1", 11),
        ((LIMIT, f"{STOP}|38=9"), "1385=1", 11),
        ((LIMIT, f"{STOP}|54=1"), "1385=1", 11),
        ((LIMIT, f"{STOP}|59=0"), "1385=1", 11),
        ((LIMIT, f"{STOP}|200=202703"), "1385=1", 11),
        ((f"{LIMIT}|44=0.000000001", STOP), "1385=1", 99),
    ],
)
def test_a_list_is_refused_whole(engine, trader, orders, kind, reason):
    names = send_list(trader, *orders, kind=kind)
    assert 38 in trader.expect(*(f"150=8|11={name}|66=pair|103={reason}" for name in names))
    assert operate(engine, "orders", symbol=trader.symbol)["orders"] == []


def test_reduce_only(engine, trader):
    close = "54=2|38=5|40=2|44=20|59=1|77=C"
    trader.order("D", f"11=close1|{close}")
    assert trader.expect("150=8|103=0")[58].startswith("reduce_only")
    other_endpoint(engine, trader.symbol, "sell", 3, 10)
    other_endpoint(engine, trader.symbol, "buy", 3, 10, account="default")
    trader.order("D", f"11=close2|{close}")
    trader.expect("150=0|38=5|77=C", "150=D|38=3")
    other_endpoint(engine, trader.symbol, "buy", 3, 10)
    other_endpoint(engine, trader.symbol, "sell", 3, 10, account="default")
    trader.expect("150=4|58=reduce_only|378=5")


def test_a_suspended_account(engine, trader):
    order = "54=1|38=1|40=2|44=10|59=1|1=naughty"
    trader.order("D", f"11=before|{order}")
    trader.expect("150=0")
    operate(engine, "suspend", account="naughty")
    trader.expect("150=4|58=suspended|378=4")
    trader.order("D", f"11=after|{order}")
    assert trader.expect("150=8|103=0")[58].startswith("suspended")


def test_funds(engine, trader):
    operate(engine, "configure", symbol=trader.symbol, base_asset="GOLD", quote_asset="USD", lot_size=1)
    for account, asset in (("poor", "USD"), ("other", "GOLD")):
        operate(engine, "deposit", account=account, asset=asset, amount=35, transfer_id=account)
    trader.order("D", "11=dear|54=1|38=4|40=2|44=10|1=poor")
    assert trader.expect("150=8|103=3")[58].startswith("insufficient_funds")
    trader.order("D", "11=cheap|54=1|38=1|40=2|44=5|1=poor|59=1")
    trader.order("G", "11=more|41=cheap|54=1|38=9|40=2|44=5")
    assert trader.expect("150=0", "35=9|102=2")[58].startswith("insufficient_funds")
    other_endpoint(engine, trader.symbol, "sell", 9, 10)
    trader.order("D", "11=sweep|54=1|38=5|40=1|1=poor")
    trader.expect("150=0|38=5", "150=F|39=1|14=3", "150=4|58=insufficient_funds|378=5")


def test_a_symbol_that_is_not_listed_or_is_delisted(tmp_path):
    with (
        fix_engine(tmp_path, "--shards", 1, settings="listed_only = true") as engine,
        Trader(engine, tmp_path) as trader,
    ):
        order, symbol = "54=1|38=1|40=2|44=10|59=1", trader.symbol
        trader.order("D", f"11=early|{order}")
        assert trader.expect("150=8|103=1")[58].startswith("unknown_symbol")
        operate(engine, "configure", symbol=symbol)
        trader.send("e", f"324=status|263=1|55={symbol}")
        trader.expect("35=f|326=17")
        trader.order("D", f"11=listed|{order}")
        trader.expect("150=0")
        operate(engine, "delist", symbol=symbol)
        told = {message[35]: message for message in (trader.expect(f"55={symbol}") for _ in range(2))}
        told["8"].has("150=4|58=delisted|378=8")
        told["f"].has("326=20")


def test_a_trading_day(tmp_path, planted):
    """The engine's clock is put forward, by less in all than the 120 seconds that a SendingTime may be out."""
    now = datetime.now(UTC)
    # A zone in which it is about noon, so that the whole schedule falls on one date.
    zone = f"Etc/GMT{now.hour - 12:+}"
    times = {"opening_auction": -600, "open": 50, "closing_auction": 75, "close": 100}
    schedule = {
        name: f"{now.astimezone(ZoneInfo(zone)) + timedelta(seconds=at):%H:%M:%S}" for name, at in times.items()
    }
    schedule |= {"time_zone": zone, "weekdays": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}

    def go_to(stage):
        planted.set_clock(int(now.timestamp() + times[stage] + 1) * 10**6)
        wait_for(lambda: engine.ask({"op": "status"})["clock"]["step_us"])
        operate(engine, "accept_clock")

    with fix_engine(tmp_path, "--shards", 1) as engine, Trader(engine, tmp_path) as trader:
        operate(engine, "configure", symbol=trader.symbol, schedule=schedule)
        other_endpoint(engine, trader.symbol, "sell", 3, 10)
        for name, terms in (("open", "40=1|59=2"), ("close", "40=2|44=11|59=7"), ("day", "40=2|44=5")):
            trader.order("D", f"11={name}|54=1|38=5|{terms}")
            trader.expect(f"11={name}|150=0")
        go_to("open")
        trader.expect("11=open|150=F|14=3|31=10", "11=open|150=4|14=3")
        assert other_endpoint(engine, trader.symbol, "sell", 5, 11)["trades"] == []
        go_to("close")
        trader.expect("11=close|150=F|39=2|31=11", "11=day|150=C|39=C")
        trader.order("D", "11=late|54=1|38=5|40=2|44=5")
        trader.expect("150=8|103=2")
        trader.send("e", f"324=status|263=0|55={trader.symbol}")
        trader.expect("35=f|326=18")


def test_a_book_that_is_delisted_while_the_endpoint_is_shut_holds_up_nothing(tmp_path):
    with (
        fix_engine(tmp_path, "--shards", 1, settings="listed_only = true") as engine,
        Trader(engine, tmp_path / "trader") as trader,
        Trader(engine, tmp_path / "copy", logon="8014=Y") as copy,
    ):
        for symbol in ("GONE", "STAYS"):
            operate(engine, "configure", symbol=symbol)
            trader.order("D", f"11={symbol}|55={symbol}|54=1|38=1|40=2|44=10|59=1")
            trader.expect("150=0")
            copy.expect("150=0")
        address = engine.endpoints["fix"]
        engine.stop()
        engine.start("--fix", "off")
        operate(engine, "delist", symbol="GONE")
        engine.stop()
        engine.start("--fix", address)
        assert trader.expect("11=GONE|150=4")[58].startswith("forgotten")
        assert copy.expect("35=B")[58].endswith("GONE")
        other_endpoint(engine, "STAYS", "sell", 1, 10)
        trader.expect("11=STAYS|150=F")
        copy.expect("11=STAYS|150=F")
        late = Peer(engine).logon("8014=Y")
        os.kill(engine.pids()["gateway"], signal.SIGKILL)
        other_endpoint(engine, "STAYS", "buy", 1, 1, account="default")
        copy.expect("35=8|150=0")
        late.receive().has("35=8|150=0")
