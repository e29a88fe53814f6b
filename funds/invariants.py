"""What must always be true of the funds. Each check returns what is wrong, or None."""

from collections import Counter
from collections.abc import Iterable

from ..protocol.refusal import excerpt
from .balances import Balances
from .clearinghouse import Clearinghouse
from .money import money_text


def overdrawn(balances: Balances, places: Iterable[int]) -> str | None:
    for place in places:
        available = balances.totals[place] - balances.holds[place]
        if available < 0 and place not in balances.collectors:
            return f"{_name(balances.accounts[place], balances.assets[place])} has {money_text(available)} available"
    return None


def unbalanced(clearinghouse: Clearinghouse, order_holds: Iterable[tuple[bytes, str, int]]) -> str | None:
    """`order_holds` has each live order's account, asset and hold."""
    balances = clearinghouse.balances
    totals: Counter[str] = Counter()
    for asset, total in zip(balances.assets, balances.totals, strict=True):
        totals[asset] += total
    for asset in sorted(totals.keys() | clearinghouse.supply.keys()):
        if totals[asset] != clearinghouse.supply[asset]:
            found, due = money_text(totals[asset]), money_text(clearinghouse.supply[asset])
            return f"the totals of {asset} come to {found}, but its deposits less its withdrawals to {due}"
    unmatched = Counter({key: held for key, (_, held) in amounts_of(balances).items()})
    for account, asset, hold in order_holds:
        unmatched[account, asset] -= hold
    for (account, asset), difference in unmatched.items():
        if difference:
            return f"{_name(account, asset)} holds {money_text(difference)} more than its live orders do"
    return overdrawn(balances, range(len(balances.totals)))


def amounts_of(balances: Balances) -> dict[tuple[bytes, str], tuple[int, int]]:
    """The total and the hold of each balance that is not empty."""
    rows = zip(balances.accounts, balances.assets, balances.totals, balances.holds, strict=True)
    return {(account, asset): (total, held) for account, asset, total, held in rows if total or held}


def _name(account: bytes, asset: str) -> str:
    return f"the {asset} of account {excerpt(account.decode())}"
