"""The live orders that may only reduce their accounts' positions."""

from ...protocol import codes
from ...protocol.units import Units
from .account import Account
from .order import BEYOND


def reducible(account: Account, side: int, units_versions: list[Units], units_version: int) -> int:
    """How many lots on this side would close the account's position."""
    if account.ledger is None:
        return 0
    held = account.ledger.held(units_versions, units_version)
    return min(max((held if side == codes.SELL else -held) // 1, 0), BEYOND)


class ReduceOnlyOrders:
    """An order is cut when it is about to trade, and otherwise once the incoming order has finished.

    That gives the trades that a cut after every fill would, with one report in place of one for each fill.
    """

    def __init__(self) -> None:
        # Their numbers, by their accounts' places.
        self.of_account: dict[int, set[int]] = {}
        self._traded: set[int] = set()

    def add(self, place: int, number: int) -> None:
        self.of_account.setdefault(place, set()).add(number)

    def remove(self, place: int, number: int) -> None:
        numbers = self.of_account[place]
        numbers.remove(number)
        if not numbers:
            del self.of_account[place]

    def count(self, place: int) -> int:
        return len(self.of_account.get(place, ()))

    def note_fill(self, place: int) -> None:
        if place in self.of_account:
            self._traded.add(place)

    def take_due(self) -> list[int]:
        """Those whose accounts have traded since the last call, oldest first."""
        due: list[int] = []
        while self._traded:
            due += self.of_account.get(self._traded.pop(), ())
        due.sort()
        return due
