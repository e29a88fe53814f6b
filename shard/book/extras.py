"""The parts of orders that are Python objects: client ids that are texts, and terms. Records name them by place."""

from typing import Any

from ...protocol import codes, intrinsics
from ...protocol.buffer import Buffer
from .links import Links
from .records import BookOrder
from .terms import Terms


class Extras:
    def __init__(self) -> None:
        # Place 0 stands for nothing.
        self._items: list[Any] = [None]
        self._vacant = Buffer()
        self.count = 0
        intrinsics.hide_from_collector(self._items)

    def name(self, client_id: int) -> bytes | None:
        """The text that an order's `client_id` stands for, if it stands for one."""
        return self._items[codes.NO_CLIENT_ID - client_id] if client_id < codes.NO_CLIENT_ID else None

    def terms(self, order: BookOrder) -> Terms:
        """For an order that has some."""
        terms: Terms | None = self._items[order.terms]
        if terms is None:
            raise LookupError(order.number)
        return terms

    def terms_for(self, order: BookOrder) -> Terms:
        """Blank ones are made if it has none."""
        if not order.terms:
            terms = Terms.__new__(Terms)
            self.give_terms(order, terms.start())
        return self.terms(order)

    def links(self, order: BookOrder) -> Links | None:
        return self.terms(order).links if order.terms else None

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

    def fetch(self, client_id: int, terms: int, has_slots: bool) -> None:
        """Start loading what an order with these fields has: first the slots, and once they have come, the items."""
        if client_id < codes.NO_CLIENT_ID:
            self._fetch(codes.NO_CLIENT_ID - client_id, has_slots)
        if terms:
            self._fetch(terms, has_slots)

    def _fetch(self, place: int, has_slot: bool) -> None:
        if has_slot:
            intrinsics.fetch_from(self._items, place)
        else:
            intrinsics.fetch_item(self._items, place)

    def shed(self, most: int) -> bool:
        """Free some, in a book that is being thrown away. False once there were none."""
        count = len(self._items)
        del self._items[max(count - most, 1) :]
        return count > 1

    def _put(self, item: object) -> int:
        self.count += 1
        if not self._vacant.size:
            self._items.append(item)
            return len(self._items) - 1
        self._vacant.size -= 8
        place = intrinsics.peek(self._vacant.data, self._vacant.size)
        self._items[place] = item
        return place

    def _vacate(self, place: int) -> None:
        self._items[place] = None
        self._vacant.put_word(place)
        self.count -= 1
