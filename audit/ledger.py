"""The double-entry ledger of a data folder: two rows for each movement of money, which add up to zero."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from ..funds.balances import Posting, is_trade, postings_of
from ..funds.clearinghouse import signed_amount
from ..funds.money import money_text
from ..shard.market_data.publisher import Subscribers
from .journal_replay import JournalReplay

# The other side of a deposit or a withdrawal. No account has this name.
_OUTSIDE = b""


class LedgerRow(NamedTuple):
    timestamp: int
    # `opening`, `deposit`, `withdraw`, `trade` or `fee`
    type: str
    # The `transfer_id` or the `trade_id`.
    reference: str
    symbol: str
    account: str
    counterparty: str
    asset: str
    amount: Decimal


def ledger_rows(audit: JournalReplay) -> Iterator[LedgerRow]:
    """Of the entries that no power cut can take back. If the journal's start is gone, the balances there come first."""
    balances, nobody = audit.clearinghouse.balances, Subscribers()
    for account, asset, total in zip(balances.accounts, balances.assets, balances.totals, strict=True):
        yield from _rows_of(audit.base.timestamp, "", "", ("opening", _OUTSIDE, account, asset, total))
    unsure: deque[tuple[int, list[LedgerRow]]] = deque()
    # The last digests come after the last entry, so one more pass follows it.
    for step in chain(audit.steps(lambda _: nobody), [None]):
        if step is not None and (rows := list(_rows_of_entry(audit))):
            unsure.append((audit.position, rows))
        while unsure and unsure[0][0] <= audit.answered:
            yield from unsure.popleft()[1]


def _rows_of_entry(audit: JournalReplay) -> Iterator[LedgerRow]:
    for change in audit.account_changes:
        if change.transfer_id:
            posting = change.op, _OUTSIDE, change.account.encode(), change.asset, signed_amount(change)
            yield from _rows_of(change.timestamp, change.transfer_id, "", posting)
    for trade in filter(is_trade, audit.movements):
        symbol, seq, timestamp, _, _ = trade[0]
        for posting in postings_of(trade):
            yield from _rows_of(timestamp, f"{symbol}-{seq}", symbol, posting)


def _rows_of(timestamp: int, reference: str, symbol: str, posting: Posting) -> Iterator[LedgerRow]:
    kind, payer, payee, asset, amount = posting
    if amount:
        for account, other, change in ((payer, payee, -amount), (payee, payer, amount)):
            yield LedgerRow(
                timestamp, kind, reference, symbol, account.decode(), other.decode(), asset, Decimal(money_text(change))
            )
