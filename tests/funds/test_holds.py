"""What is held and what comes back, in the cases that other engines have been reported to get wrong."""

from decimal import Decimal
from fractions import Fraction

import pytest

from shardbook import Engine, Refusal

DAY_US = 86_400 * 10**6


@pytest.fixture
def engine():
    engine = Engine()
    engine.configure("X", base_asset="COIN", quote_asset="USD")
    engine.deposit("ann", "USD", 1000, "ann's")
    engine.deposit("bo", "COIN", 100, "bo's")
    return engine


def usd(engine, account="ann"):
    (balance,) = (each for each in engine.balances(account).balances if each.asset == "USD")
    return balance.total, balance.held


def refused(code, call, *arguments, **options):
    with pytest.raises(Refusal) as caught:
        call(*arguments, **options)
    assert caught.value.code == code
    return caught.value.message


def test_a_buy_holds_its_size_times_its_price(engine):
    engine.limit("X", "buy", 9, 100, account="ann")
    assert usd(engine) == (1000, 900)
    assert "USD" in refused("insufficient_funds", engine.limit, "X", "buy", 2, 100, account="ann")


def test_an_expiry_releases_with_no_later_command(engine):
    told = []
    engine.limit("X", "buy", 9, 100, account="ann", expire_at=50)
    engine.subscribe("balances", told.append)
    engine.clock(50)
    assert [(each.account, each.held) for each in told] == [("ann", 0)]


def test_an_order_that_is_modified_in_an_auction_keeps_its_hold(engine):
    order = engine.limit("X", "buy", 5, 100, account="ann").order
    engine.phase("X", "auction")
    engine.modify(order.order_id, price=120, account="ann")
    assert usd(engine) == (1000, 600)
    engine.limit("X", "sell", 2, 120, account="bo")
    engine.phase("X", "open")
    assert usd(engine) == (760, 360)


@pytest.mark.parametrize(
    ("change", "code"),
    [({"price": 300}, "insufficient_funds"), ({"price": "150.005"}, "tick_size"), ({"price": 150}, "would_cross")],
)
def test_a_refused_modify_leaves_the_hold_as_it_was(engine, change, code):
    engine.configure("X", tick_size="0.01", max_price=400)
    order = engine.limit("X", "buy", 5, 100, account="ann", post_only=code == "would_cross").order
    engine.limit("X", "sell", 1, 150, account="bo")
    refused(code, engine.modify, order.order_id, account="ann", **change)
    assert usd(engine) == (1000, 500)
    assert engine.order(order.order_id, account="ann").order.price == 100


def test_a_market_buy_stops_at_the_balance(engine):
    engine.configure("X", lot_size=1, taker_fee_rate="0.01")
    engine.limit("X", "sell", 5, 100, account="bo")
    engine.limit("X", "sell", 50, 120, account="bo")
    order = engine.market("X", "buy", 50, account="ann").order
    assert (order.filled_quantity, order.status, order.reason) == (9, "cancelled", "insufficient_funds")
    assert (usd(engine), usd(engine, "fees")) == ((Decimal("10.2"), 0), (Decimal("9.8"), 0))


def test_no_dust_stays_held_after_many_odd_fills(engine):
    engine.configure("X", maker_fee_rate="0.000333333333333337", taker_fee_rate="0.000777777777777771")
    order = engine.limit("X", "buy", "3.00000001", "33.33333333", account="ann").order
    for _ in range(30):
        engine.limit("X", "sell", "0.07777777", "0.00000001", account="bo")
    engine.cancel(order.order_id, account="ann")
    assert usd(engine)[1] == 0
    assert engine.balances("ann").balances[0].total == Decimal("2.3333331")
    totals = [usd(engine, account)[0].as_integer_ratio() for account in ("ann", "bo", "fees")]
    assert sum(Fraction(*total) for total in totals) == 1000


def test_a_transfer_that_is_repeated_moves_nothing(engine):
    first = engine.withdraw("ann", "USD", 100, "out")
    engine.limit("X", "buy", 9, 100, account="ann")
    assert engine.withdraw("ann", "USD", "100.0", "out") == first
    assert engine.deposit("ann", "USD", 1000, "ann's").balance.total == 1000
    for fields in (("bo", "USD", 100), ("ann", "COIN", 100), ("ann", "USD", 101)):
        refused("duplicate_transfer", engine.withdraw, *fields, "out")
    refused("duplicate_transfer", engine.deposit, "ann", "USD", 100, "out")
    refused("insufficient_funds", engine.withdraw, "ann", "USD", "0.01", "more")
    assert usd(engine) == (900, 900)


def test_a_transfer_is_remembered_for_30_days(engine):
    for days, total in ((30, 1001), (31, 2002)):
        engine.clock(days * DAY_US)
        engine.deposit("ann", "USD", 1, f"day {days}")
        engine.deposit("ann", "USD", 1000, "ann's")
        assert usd(engine) == (total, 0)


@pytest.mark.parametrize("amount", [0, -1, "NaN", "1e40", True])
def test_an_amount_must_be_a_positive_number(engine, amount):
    with pytest.raises(Refusal, match="amount"):
        engine.deposit("ann", "USD", amount, "bad")


@pytest.mark.parametrize("op", ["deposit", "withdraw"])
def test_a_transfer_must_name_its_account(engine, op):
    command = {"op": op, "asset": "USD", "amount": 1, "transfer_id": "whose"}
    assert "account is required" in refused("invalid", engine.execute, command)


def test_assets_change_only_in_an_empty_book(engine):
    engine.limit("X", "buy", 1, 1, account="ann")
    refused("book_not_empty", engine.configure, "X", quote_asset="EUR")
    refused("invalid", engine.configure, "Y", base_asset="COIN")
    refused("invalid", engine.configure, "Y", base_asset="COIN", quote_asset="COIN")
    refused("price_limit", engine.limit, "X", "buy", 1, -1, account="ann")


def test_a_rebate_takes_the_fee_account_below_zero(engine):
    engine.configure("X", maker_fee_rate="-0.01", fee_account="house")
    engine.limit("X", "sell", 2, 100, account="bo")
    engine.market("X", "buy", 2, account="ann")
    assert [usd(engine, account)[0] for account in ("ann", "bo", "house")] == [800, 202, -2]


@pytest.mark.parametrize("end", [lambda engine: engine.delist("X"), lambda engine: engine.suspend("ann")])
def test_an_operators_cancel_releases_too(engine, end):
    engine.limit("X", "buy", 9, 100, account="ann")
    assert end(engine).cancelled == 1
    assert usd(engine) == (1000, 0)


def test_a_saved_engine_keeps_its_funds(engine, tmp_path):
    engine.limit("X", "buy", 9, 100, account="ann")
    engine.save(tmp_path / "engine")
    loaded = Engine.load(tmp_path / "engine")
    loaded.deposit("ann", "USD", 1000, "ann's")
    loaded.market("X", "sell", 4, account="bo")
    assert (usd(loaded), usd(engine)) == ((600, 500), (1000, 900))
