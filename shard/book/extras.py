"""The parts of orders that are Python objects: client ids that are texts, and terms. Records name them by place."""

from typing import Any

from ...protocol import codes, intrinsics
from .records import BookOrder
from .terms import Terms


class Extras:
    def __init__(self) -> None:
        # Place 0 stands for nothing.
        self._items: list[Any] = [None]
        self._vacant: list[int] = []
        intrinsics.hide_from_collector(self._items)
        intrinsics.hide_from_collector(self._vacant)

    def is_empty(self) -> bool:
        return len(self._vacant) + 1 == len(self._items)

    def name(self, client_id: int) -> bytes | None:
        """The text that an order's `client_id` stands for, if it stands for one."""
        return self._items[codes.NO_CLIENT_ID - client_id] if client_id < codes.NO_CLIENT_ID else None

    def terms(self, order: BookOrder) -> Terms:
        """For an order that has some."""
        terms: Terms | None = self._items[order.terms]
        if terms is None:
            raise LookupError(order.number)
        return terms

    def give_name(self, order: BookOrder, name: bytes) -> None:
        order.client_id = codes.NO_CLIENT_ID - self._put(name)

    def give_terms(self, order: BookOrder, terms: Terms) -> None:
        order.terms = self._put(terms)

    def release(self, client_id: int, terms: int) -> None:
        """Let go of whatever an order with these fields had."""
        if client_id < codes.NO_CLIENT_ID:
            self._vacate(codes.NO_CLIENT_ID - client_id)
        if terms:
            self._vacate(terms)

    def fetch(self, order: BookOrder, has_slot: bool) -> None:
        """Start loading an order's text id: first its slot, and once that has come, the text."""
        if order.client_id < codes.NO_CLIENT_ID:
            if has_slot:
                intrinsics.fetch(self.name(order.client_id))
            else:
                intrinsics.fetch_item(self._items, codes.NO_CLIENT_ID - order.client_id)

    def shed(self, most: int) -> bool:
        """Free some, in a book that is being thrown away. False once there were none."""
        count = len(self._items)
        del self._items[max(count - most, 1) :]
        return count > 1

    def _put(self, item: object) -> int:
        if not self._vacant:
            self._items.append(item)
            return len(self._items) - 1
        place = self._vacant.pop()
        self._items[place] = item
        return place

    def _vacate(self, place: int) -> None:
        self._items[place] = None
        self._vacant.append(place)
