"""Every account's balance in every asset.

A book reports *movements* of two kinds: a change in a hold, as the account, the asset and the amount; and a trade, as
`postings_of` reads it. Totals change only by postings and transfers.
"""

from collections.abc import Container
from typing import Any

# What it is for, who pays, who is paid, the asset and the amount. A rebate is a fee below zero.
Posting = tuple[str, bytes, bytes, str, int]


def is_trade(movement: tuple[Any, ...]) -> bool:
    return len(movement) > 3


def postings_of(trade: tuple[Any, ...]) -> tuple[Posting, ...]:
    (_, _, _, base, quote), buyer, seller, collector, quantity, value, buyer_fee, seller_fee = trade
    return (
        ("trade", seller, buyer, base, quantity),
        ("trade", buyer, seller, quote, value),
        ("fee", buyer, collector, quote, buyer_fee),
        ("fee", seller, collector, quote, seller_fee),
    )


class Balances:
    """A balance is a place in each of the lists, which a snapshot can copy without visiting their items."""

    def __init__(self) -> None:
        self.places: dict[str, dict[bytes, int]] = {}
        self.accounts: list[bytes] = []
        self.assets: list[str] = []
        self.totals: list[int] = []
        self.holds: list[int] = []
        # What is available, less what is reserved for commands that their books have yet to answer.
        self._spare: list[int] = []
        # The places that have been paid fees, which alone may fall below zero.
        self.collectors: set[int] = set()
        # The places that have changed, of the accounts that are watched. None stands for all accounts.
        self.watched: Container[bytes] | None = ()
        self.changed: dict[int, None] = {}
        # If given, each change is added to it too.
        self.also: list[tuple[int, int, int]] | None = None

    def find(self, account: bytes, asset: str) -> int:
        places = self.places.get(asset)
        return -1 if places is None else places.get(account, -1)

    def open(self, account: bytes, asset: str) -> int:
        place = self.find(account, asset)
        if place < 0:
            place = len(self.totals)
            self.accounts.append(account)
            self.assets.append(asset)
            self.totals.append(0)
            self.holds.append(0)
            self._spare.append(0)
            self.places.setdefault(asset, {})[account] = place
        return place

    def spare(self, place: int) -> int:
        return 0 if place < 0 else self._spare[place]

    def reserve(self, place: int, amount: int) -> None:
        self._spare[place] -= amount

    def unreserve(self, place: int, amount: int) -> None:
        self._spare[place] += amount

    def pay(self, place: int, amount: int) -> None:
        """Add to a total."""
        self.totals[place] += amount
        self._spare[place] += amount
        self._note(place, amount, 0)

    def hold(self, place: int, amount: int) -> None:
        self.holds[place] += amount
        self._spare[place] -= amount
        self._note(place, 0, amount)

    def apply(self, movements: list[Any]) -> None:
        for movement in movements:
            if not is_trade(movement):
                self.hold(self.open(movement[0], movement[1]), movement[2])
                continue
            for kind, payer, payee, asset, amount in postings_of(movement):
                if amount:
                    self.pay(self.open(payer, asset), -amount)
                    place = self.open(payee, asset)
                    self.pay(place, amount)
                    if kind == "fee":
                        self.collectors.add(place)

    def take_changed(self) -> list[int]:
        changed = list(self.changed)
        self.changed.clear()
        return changed

    def _note(self, place: int, total: int, held: int) -> None:
        if self.watched is None or (self.watched and self.accounts[place] in self.watched):
            self.changed[place] = None
        if self.also is not None:
            self.also.append((place, total, held))
