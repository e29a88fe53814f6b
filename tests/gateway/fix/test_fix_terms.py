"""What an order's tags mean, and what its reports repeat, as a validating QuickFIX client sees it."""

import pytest
from fix_peer import other_endpoint, unique
from harness import wait_for

pytestmark = pytest.mark.fix
BUY = "54=1|38=10|40=2|44=10|59=1"
PARTIES = [(453, "448=DESK|447=D|452=1", (802, "523=Rates|803=24"), (802, "523=NY|803=25")), (453, "448=c1|452=3")]
ECHOED = "453=2|448=DESK|447=D|452=1|802=2|523=Rates|803=24|523=NY|803=25|448=c1|452=3"


def new(trader, fields="", groups=(), terms=BUY):
    name = unique("order")
    trader.order("D", f"11={name}|{terms}|{fields}", groups)
    return name


def replace(trader, former, fields=""):
    name = unique("change")
    trader.order("G", f"11={name}|41={former}|{BUY}|{fields}")
    return name


def live(engine, trader):
    return engine.ask({"op": "orders", "symbol": trader.symbol})["orders"]


def text_of(message):
    return "|".join(f"{tag}={value}" for tag, value in message.pairs)


@pytest.mark.parametrize(
    "field",
    [
        "200=202703",
        "65=A",
        "541=20270319",
        "201=1",
        "202=50",
        "167=OPT",
        "48=US0378331005",
        "461=OCASPS",
        "231=100",
        "63=6",
        "64=20270319",
        "423=9",
        "516=50",
        "168=20270319-10:00:00",
        "211=1",
        "388=0",
        "847=1",
        "1089=5",
        "1084=3",
        "1385=1",
        "2362=desk",
        "77=R",
        "18=M",
        "120=EUR",
        "15=EUR",
    ],
)
def test_a_tag_that_cannot_be_honoured_is_refused_and_nothing_trades(engine, trader, field):
    other_endpoint(engine, trader.symbol, "sell", 10, 10)
    new(trader, field)
    cause, tag = trader.expect("150=8|39=8|103=11|38=10|44=10|40=2")[58], field.partition("=")[0]
    assert {"18": "ExecInst M", "77": "PositionEffect"}.get(tag, f"tag {tag} ") in cause
    name = new(trader, "44=9")
    replace(trader, name, field)
    trader.expect("150=0", "35=9|434=2|39=0")
    assert engine.ask({"op": "trades", "symbol": trader.symbol})["trades"] == []


@pytest.mark.parametrize(
    ("symbol", "currency", "outcome"),
    [
        ("BTC/USD", "USD", "8"),
        ("BTC/USD", "BTC", "0"),
        ("BTC-EUR", "USD", "8"),
        ("ETHUSD", "USD", "8"),
        ("ETHUSD", "ETH", "0"),
        ("BRK-B", "USD", "0"),
        ("IBM", "JPY", "8"),
    ],
)
def test_currency_must_be_what_the_quantity_counts(trader, symbol, currency, outcome):
    new(trader, f"55={symbol}|15={currency}|38=1000")
    trader.expect(f"150={outcome}|15={currency}")


@pytest.mark.parametrize("field", ["1138=4", "210=4", "111=4", "111=4|1138=4.0"])
def test_each_way_to_ask_for_an_iceberg(engine, trader, field):
    name = new(trader, field)
    trader.expect("150=0|111=4")
    assert engine.ask({"op": "book", "symbol": trader.symbol})["bids"][0]["quantity"] == "4"
    name = replace(trader, name, f"{field}|44=9")
    replace(trader, name, "1138=5")
    trader.expect("150=5|111=4", "35=9")


def test_display_sizes_that_disagree_are_refused(trader):
    new(trader, "111=4|1138=5")
    assert "must not differ" in trader.expect("150=8")[58]


def test_harmless_defaults_and_unknown_tags_are_taken(engine, trader):
    defaults = f"99=0|110=0|152=0|18=1|21=1|63=0|167=CS|202=0|231=1.0|211=0|114=N|77=O|48={trader.symbol}|22=8|9999=x"
    name = new(trader, defaults)
    assert 99 not in trader.expect("150=0|18=1")
    replace(trader, name, f"{defaults}|44=11")
    trader.expect("150=5|44=11")
    new(trader, f"{defaults}|44=0.00|111=0", terms="54=2|38=10|40=1")
    trader.expect("150=0|40=1", "150=F|39=2|31=11", "150=F|39=2")
    new(trader, terms="54=1|38=1|40=3|99=20|44=0|59=1")
    trader.expect("150=0|99=20")


def test_a_price_of_zero_on_a_limit_order_is_a_price(engine, trader):
    engine.ask({"op": "configure", "symbol": trader.symbol, "min_price": -1})
    new(trader, "44=0")
    trader.expect("150=0|44=0")


def test_the_engines_rejections_repeat_the_order(trader):
    new(trader, terms="54=1|38=2.50|40=4|44=0.000000001|99=7|59=1")
    trader.expect("150=8|38=2.50|44=0.000000001|99=7|40=4|151=0")


@pytest.mark.parametrize("quantity", [4, 3])
def test_a_replace_down_to_what_has_traded_fills_the_order(engine, trader, quantity):
    name = new(trader)
    trader.expect("150=0")
    other_endpoint(engine, trader.symbol, "sell", 4, 10)
    change = replace(trader, name, f"38={quantity}")
    trader.expect("150=F|14=4", f"150=5|39=2|38=4|14=4|151=0|11={change}|41={name}")
    assert live(engine, trader) == []


def test_an_expiry_is_the_same_however_it_is_written(trader):
    name = new(trader, "59=6|126=21000101-00:00:00")
    trader.expect("150=0")
    for field in ("126=21000101-00:00:00.000", "432=20991231"):
        name = replace(trader, name, f"59=6|{field}")
        trader.expect("150=5")
    replace(trader, name, "59=6|126=21000101-00:00:00.001")
    assert "tag 126" in trader.expect("35=9")[58]


def test_exec_inst_is_not_carried_forward(trader):
    name = new(trader, "18=6 1")
    replace(trader, name, "44=9")
    assert "ExecInst" in trader.expect("150=0|18=6 1", "35=9|102=99")[58]
    replace(trader, name, "44=9|18=6")
    trader.expect("150=5|18=6")
    replace(trader, new(trader, "18=1"))
    assert 18 not in trader.expect("150=0|18=1", "150=5")


@pytest.mark.parametrize(
    ("field", "reports", "left"),
    [
        ("2964=1", ["150=4|54=2|58=self_trade|378=8"], ["buy 10"]),
        ("18=A", ["150=4|54=2|58=self_trade"], ["buy 10"]),
        ("2964=2", ["150=4|54=1|58=self_trade"], ["sell 25"]),
        ("2964=3", ["150=4|54=2", "150=4|54=1"], []),
        ("2964=4", ["150=D|54=2|38=15|151=15", "150=4|54=1"], ["sell 15"]),
    ],
)
def test_self_trade_prevention(engine, trader, field, reports, left):
    new(trader)
    trader.expect("150=0")
    new(trader, f"54=2|38=25|{field}")
    trader.expect("150=0|38=25", *reports)
    assert [f"{each['side']} {each['quantity']}" for each in live(engine, trader)] == left


def test_an_order_that_is_cut_twice_on_entry_is_restated_once(trader):
    for _ in range(2):
        new(trader)
        trader.expect("150=0")
    name = new(trader, "54=2|38=25|2964=4")
    trader.expect("150=0|38=25", "150=D|38=5", "150=4|54=1", "150=4|54=1")
    replace(trader, name, "54=2|38=5|2964=1")
    assert "tag 2964" in trader.expect("35=9")[58]


def test_parties_ids_and_routing_come_back_in_every_report(engine, trader):
    route, back = "115=FUND|116=pm|144=LDN|50=trader|57=desk", "128=FUND|129=pm|145=LDN|57=trader|50=desk"
    name = new(trader, f"526=second|583=link|376=audit|{route}", PARTIES)
    reports = [trader.expect("150=0")]
    other_endpoint(engine, trader.symbol, "sell", 1, 10)
    reports.append(trader.expect("150=F"))
    new(trader, f"526=second|583=link|376=audit|{route}|44=0", PARTIES)
    reports.append(trader.expect("150=8"))
    for report in reports:
        assert ECHOED in text_of(report.has(f"526=second|583=link|376=audit|{back}"))
    name = replace(trader, name, "526=third")
    assert ECHOED in text_of(trader.expect(f"150=5|526=third|583=link|{back}"))
    trader.order("F", f"11={unique('x')}|41=none|54=1|526=fourth|128=ELSE", PARTIES)
    trader.expect("35=9|526=fourth|115=ELSE")
    trader.order("F", f"11={unique('x')}|41={name}|54=1", [(453, "448=risk|452=12")])
    assert "453=1|448=risk|452=12" in text_of(trader.expect("150=4|526=third"))
    trader.send("g", f"335=hours|263=0|{route}")
    trader.expect(f"35=j|{back}")
    new(trader, f"40=z|{route}")
    trader.expect_reject(f"373=5|{back}")


def test_ids_are_bounded(trader):
    new(trader, f"526={'x' * 1020}")
    assert trader.expect("150=8")[58].startswith("too_large")
    new(trader, f"526={'x' * 1019}")
    trader.expect("150=0")


@pytest.mark.parametrize(
    ("field", "reason"),
    [
        *[(field, 5) for field in ["40=z", "59=9", "18=!", "77=X", "2964=9"]],
        *[
            (field, 6)
            for field in ["60=today", "60=20270230-10:00:00", "126=soon", "432=2027", "110=1e3", "1138=x", "97=maybe"]
        ],
        *[(field, 16) for field in ["453=1", "78=2", "386=1"]],
    ],
)
def test_an_ill_formed_value_gets_a_session_reject_with_its_reason(trader, field, reason):
    new(trader, field)
    trader.expect_reject(f"372=D|373={reason}|371={field.partition('=')[0]}")


def test_a_party_role_that_fix_does_not_have_is_rejected(trader):
    new(trader, groups=[(453, "448=a|452=500")])
    trader.expect_reject("373=5|371=452")


def test_a_heartbeat_follows_the_answers_to_earlier_orders(trader):
    for _ in range(50):
        new(trader)
    trader.send("1", "112=after")
    last = trader.expect(*["150=0"] * 50)
    (heartbeat,) = wait_for(lambda: [each for each in trader.admin_in if each.get(112) == "after"])
    assert int(heartbeat[34]) > int(last[34])
