"""The orders that end without a command of their own: at a time, with the day, or when their session falls silent."""

from ...protocol import codes
from .heap import OrderHeap
from .records import BookOrder
from .terms import Terms


class Lifetimes:
    """Holds the numbers of live orders only."""

    def __init__(self) -> None:
        self.expiries = OrderHeap()
        # The `day` orders, oldest first.
        self.days = OrderHeap()
        self._owned: dict[bytes, set[int]] = {}

    def add(self, order: BookOrder, terms: Terms) -> None:
        if terms.expire_at:
            self.expiries.add(order.terms, terms.expire_at, order.number)
        if terms.time_in_force == codes.DAY:
            self.days.add(order.terms, 0, order.number)
        if terms.owner is not None:
            self._owned.setdefault(terms.owner, set()).add(order.number)

    def remove(self, order: BookOrder, terms: Terms) -> None:
        if terms.expire_at:
            self.expiries.remove(order.terms)
        if terms.time_in_force == codes.DAY:
            self.days.remove(order.terms)
        if terms.owner is not None:
            self._owned[terms.owner].remove(order.number)
            if not self._owned[terms.owner]:
                del self._owned[terms.owner]

    def next_expiry(self) -> int:
        """Zero if there is none."""
        return self.expiries.first_key() if self.expiries.count else 0

    def owned_by(self, owner: bytes | None) -> list[int]:
        """None stands for every owner."""
        if owner is None:
            return sorted(number for numbers in self._owned.values() for number in numbers)
        return sorted(self._owned.get(owner, ()))
