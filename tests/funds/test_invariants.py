"""Each of the checks that `verify` makes can fail, and names the balance."""

from decimal import Decimal

import pytest
from flows import order

from shardbook.embedded.runner import Runner
from shardbook.funds.invariants import unbalanced
from shardbook.funds.money import to_money
from shardbook.shard.book.listing import live_holds

ONE = to_money(Decimal(1))


def lose_money(balances, ann, bo):
    balances.pay(ann, -ONE)


def strand_a_hold(balances, ann, bo):
    balances.hold(ann, ONE)


def overdraw(balances, ann, bo):
    balances.pay(ann, -50 * ONE)
    balances.pay(bo, 50 * ONE)


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (lose_money, "the totals of USD come to 99, but its deposits less its withdrawals to 100"),
        (strand_a_hold, "the USD of account 'ann' holds 1 more than its live orders do"),
        (overdraw, "the USD of account 'ann' has -10 available"),
    ],
)
def test_a_fault_is_found(fault, finding):
    runner = Runner()
    runner.run(
        [
            {"op": "configure", "symbol": "X", "base_asset": "COIN", "quote_asset": "USD"},
            {"op": "deposit", "account": "ann", "asset": "USD", "amount": 100, "transfer_id": "1"},
            order("X", "buy", 6, 10, account="ann"),
        ]
    )
    clearinghouse, holds = runner.clearinghouse, live_holds(runner.book_set.books["X"])
    assert unbalanced(clearinghouse, holds) is None
    balances = clearinghouse.balances
    fault(balances, balances.open(b"ann", "USD"), balances.open(b"bo", "USD"))
    assert unbalanced(clearinghouse, holds) == finding
