"""The accounts that a book knows, by place and by name."""

from typing import cast

from ...protocol import intrinsics
from .account import Account
from .hashing import scatter_text

_TAG_MASK = 2**31 - 1
_PLACE_MASK = 2**32 - 1
# Books share the names that they have met lately, so that comparing one seldom waits for memory.
_NAMES_MASK = 2**14 - 1
_RECENT_NAMES = [b""] * (_NAMES_MASK + 1)


class Accounts:
    """The table is open-addressed. A slot has the name's tag above the account's place plus one, or is zero."""

    def __init__(self) -> None:
        self.count = 0
        # The last may be one that is not yet known.
        self.places: list[object] = []
        intrinsics.hide_from_collector(self.places)
        self._make_table(4)

    def at(self, place: int) -> Account:
        return cast(Account, self.places[place])

    def known(self) -> list[Account]:
        return [self.at(place) for place in range(self.count)]

    def named(self, data: bytes, start: int, stop: int) -> Account:
        """The account whose name is that part of `data`. A new one is forgotten unless it is given to `keep`."""
        tag = slot = name_tag(data, start, stop)
        while entry := self._entry(slot):
            if entry >> 32 == tag:
                account = self.at((entry & _PLACE_MASK) - 1)
                if _is_name(account.name, data, start, stop):
                    return account
            slot += 1
        account = Account.__new__(Account)
        account.start(_shared_name(tag, data, start, stop), self.count)
        if len(self.places) > self.count:
            self.places[self.count] = account
        else:
            self.places.append(account)
        return account

    def keep(self, account: Account) -> None:
        account.is_known = True
        self.count += 1
        if 2 * self.count > self._mask:
            old = self._table
            self._make_table(2 * (self._mask + 1))
            for slot in range(len(old) // 8):
                if entry := intrinsics.peek(old, 8 * slot):
                    self._enter(entry)
        self._enter(intrinsics.at_byte(name_tag(account.name, 0, len(account.name)), 4) | account.place + 1)

    def likely_place(self, tag: int) -> int:
        """For loading ahead: the place of the account whose name has this tag, or else the next to be given out."""
        slot = tag
        while entry := self._entry(slot):
            if entry >> 32 == tag:
                return (entry & _PLACE_MASK) - 1
            slot += 1
        return self.count

    def fetch_tag(self, tag: int) -> None:
        intrinsics.fetch_in(self._slots, 8 * (tag & self._mask))
        intrinsics.fetch_item(_RECENT_NAMES, tag & _NAMES_MASK)
        intrinsics.fetch(self.places)

    def fetch_place(self, tag: int, place: int) -> None:
        intrinsics.fetch_from(_RECENT_NAMES, tag & _NAMES_MASK)
        intrinsics.fetch_item(self.places, place)

    def fetch_account(self, place: int) -> None:
        intrinsics.fetch_from(self.places, place)

    def _make_table(self, size: int) -> None:
        self._table = bytearray(8 * size)
        self._slots, self._mask = intrinsics.span(self._table), size - 1

    def _entry(self, slot: int) -> int:
        return intrinsics.peek_one(self._slots, 8 * (slot & self._mask))

    def _enter(self, entry: int) -> None:
        slot = entry >> 32
        while self._entry(slot):
            slot += 1
        intrinsics.store_one(self._slots, 8 * (slot & self._mask), entry)


def name_tag(data: bytes, start: int, stop: int) -> int:
    return scatter_text(data, start, stop) & _TAG_MASK


def _is_name(name: bytes, data: bytes, start: int, stop: int) -> bool:
    return len(name) == stop - start and intrinsics.has_at(data, start, name)


def _shared_name(tag: int, data: bytes, start: int, stop: int) -> bytes:
    slot = tag & _NAMES_MASK
    name = _RECENT_NAMES[slot]
    if not _is_name(name, data, start, stop):
        name = _RECENT_NAMES[slot] = intrinsics.bytes_at(data, start, stop)
    return name
