"""The orders that end without a command of their own: at a time, or when their session falls silent."""

from sortedcontainers import SortedList

from .terms import Terms


class Lifetimes:
    """Holds the numbers of live orders only."""

    def __init__(self) -> None:
        self._expiries: SortedList[tuple[int, int]] = SortedList()
        self._owned: dict[bytes, set[int]] = {}

    def add(self, number: int, terms: Terms) -> None:
        if terms.expire_at:
            self._expiries.add((terms.expire_at, number))
        if terms.owner is not None:
            self._owned.setdefault(terms.owner, set()).add(number)

    def remove(self, number: int, terms: Terms) -> None:
        if terms.expire_at:
            self._expiries.remove((terms.expire_at, number))
        if terms.owner is not None:
            self._owned[terms.owner].remove(number)
            if not self._owned[terms.owner]:
                del self._owned[terms.owner]

    def next_expiry(self) -> tuple[int, int] | None:
        """The soonest expiry's time and order."""
        return self._expiries[0] if self._expiries else None

    def owned_by(self, owner: bytes | None) -> list[int]:
        """None stands for every owner."""
        if owner is None:
            return sorted(number for numbers in self._owned.values() for number in numbers)
        return sorted(self._owned.get(owner, ()))
