"""Finds a book's orders by number and by client id, and remembers the ones that ended last.

Two hash tables chain through the orders themselves, so a lookup makes no key object. Their hash has a random
key, so that senders cannot choose ids that collide. No outcome depends on it.
"""

import secrets

from ...protocol import words
from ...protocol.limits import MAX_ACCOUNTS, MAX_LIVE_ORDERS
from ...protocol.refusal import Refusal
from .order import Account, Order

_SEED = secrets.randbits(62)
_MAX_LIVE = MAX_LIVE_ORDERS
_MAX_SPARES = 4096
_SPARSE_UP_TO = 1 << 15


class OrderIndex:
    def __init__(self) -> None:
        self.accounts: dict[bytes, Account] = {}
        self.live_count = 0
        self.ended_count = 0
        # Ended orders queue up through `behind`, oldest first. So do the spare objects.
        self.first_ended: Order | None = None
        self._last_ended: Order | None = None
        self._spare: Order | None = None
        self._spare_count = 0
        self._bits = 3
        self._mask = 7
        self._room = 2
        self._sooner = self._later = 0
        self._by_number: list[Order | None] = [None] * 8
        self._by_client: list[Order | None] = [None] * 8

    def account(self, name: bytes) -> Account:
        """The account of that name. A new one is only kept once an order of its is admitted."""
        account = self.accounts.get(name)
        return Account(name) if account is None else account

    def blank(self) -> Order:
        order = self._spare
        if order is None:
            return Order()
        self._spare = order.behind
        words.fetch(self._spare)
        self._spare_count -= 1
        order.behind = None
        return order

    def by_number(self, number: int) -> Order | None:
        order = self._by_number[self._slot(_SEED, number)]
        while order is not None and order.number != number:
            order = order.next_by_number
        return order

    def remembered(self, number: int) -> Order:
        """An order that a remembered event names. Orders are kept at least as long as their events."""
        order = self.by_number(number)
        if order is None:
            raise LookupError(number)
        return order

    def by_client(self, account: Account, client_id: int, name: bytes | None) -> Order | None:
        """The order that last used this id."""
        order = self._by_client[self._client_slot(account, client_id, name)]
        while order is not None:
            if order.client_id == client_id and order.account is account and (name is None) == (order.name is None):
                if name is None or order.name == name:
                    return order
            order = order.next_by_client
        return None

    def expect(self, account: Account, client_id: int) -> None:
        """Start loading what a coming command's lookup will read: its place now, and what is there two calls on."""
        words.fetch_item(self._by_client, self._sooner)
        self._sooner, self._later = self._later, self._slot(account.salt ^ _SEED, client_id)
        words.fetch_place(self._by_client, self._later)

    def check_room(self, account: Account) -> None:
        if self.live_count >= _MAX_LIVE:
            raise Refusal("too_large", f"the book already holds {MAX_LIVE_ORDERS} live orders")
        if not account.is_known and len(self.accounts) >= MAX_ACCOUNTS:
            raise Refusal("too_large", f"account: the book already knows {MAX_ACCOUNTS} accounts")

    def admit(self, order: Order, earlier: Order | None) -> None:
        """Take in a live order. `earlier` is the ended order that last used its client id, if any."""
        account = order.account
        if not account.is_known:
            account.is_known = True
            self.accounts[account.name] = account
        account.append(order)
        self.live_count += 1
        if self.live_count + self.ended_count > self._room:
            self.grow(self.live_count + self.ended_count)
        if earlier is not None:
            self._unchain_client(earlier)
        self._chain_number(order)
        if order.client_id >= 0 or order.name is not None:
            self._chain_client(order)

    def retire(self, order: Order) -> None:
        order.account.remove(order)
        self.live_count -= 1
        self.ended_count += 1
        if self._last_ended is None:
            self.first_ended = order
        else:
            self._last_ended.behind = order
        self._last_ended = order

    def forget(self, keep: int) -> None:
        """Drop the oldest ended orders until `keep`, at least one, are left."""
        while self.ended_count > keep and self.first_ended is not None:
            order = self.first_ended
            self.first_ended = order.behind
            if self.first_ended is not None:
                words.fetch(self.first_ended.behind)
            order.behind = None
            self.ended_count -= 1
            self._unchain_number(order)
            self._unchain_client(order)
            if self._spare_count < _MAX_SPARES:
                order.behind = self._spare
                self._spare = order
                self._spare_count += 1

    def grow(self, count: int) -> None:
        """Make room for this many orders in all."""
        if count <= self._room:
            return
        by_number, by_client = self._by_number, self._by_client
        while count > self._room:
            self._bits += 1
            self._mask = (1 << self._bits) - 1
            # Each order passed on a chain is a cache miss, so tables are kept sparse until memory matters more.
            self._room = max(min(1 << self._bits - 2, _SPARSE_UP_TO), self._mask + 1 - 3 * _SPARSE_UP_TO)
        self._by_number = [None] * (1 << self._bits)
        self._by_client = [None] * (1 << self._bits)
        for order in by_number:
            while order is not None:
                following = order.next_by_number
                self._chain_number(order)
                order = following
        for order in by_client:
            while order is not None:
                following = order.next_by_client
                self._chain_client(order)
                order = following

    def dismantle(self) -> None:
        """Cut every link in a loop. Freeing a long queue link by link would overflow the C stack."""
        for account in self.accounts.values():
            account.oldest = account.newest = None
        for order in self._by_number:
            while order is not None:
                order.level = order.ahead = order.behind = order.older = order.newer = order.next_by_client = None
                order.terms = None
                order = order.next_by_number
        while self._spare is not None:
            self.blank()

    def _slot(self, salt: int, key: int) -> int:
        # Keys that count up land side by side, which the processor's cache rewards.
        return ((key & self._mask) + words.mix(salt, key >> self._bits)) & self._mask

    def _client_slot(self, account: Account, client_id: int, name: bytes | None) -> int:
        return self._slot(account.salt ^ _SEED, client_id if name is None else hash(name))

    def _chain_number(self, order: Order) -> None:
        order.next_by_number = words.swap(self._by_number, self._slot(_SEED, order.number), order)

    def _chain_client(self, order: Order) -> None:
        slot = self._client_slot(order.account, order.client_id, order.name)
        order.next_by_client = words.swap(self._by_client, slot, order)

    def _unchain_number(self, order: Order) -> None:
        slot = self._slot(_SEED, order.number)
        link = self._by_number[slot]
        if link is order:
            words.swap(self._by_number, slot, order.next_by_number)
        else:
            while link is not None and link.next_by_number is not order:
                link = link.next_by_number
            if link is not None:
                link.next_by_number = order.next_by_number
        order.next_by_number = None

    def _unchain_client(self, order: Order) -> None:
        slot = self._client_slot(order.account, order.client_id, order.name)
        link = self._by_client[slot]
        if link is order:
            words.swap(self._by_client, slot, order.next_by_client)
        else:
            while link is not None and link.next_by_client is not order:
                link = link.next_by_client
            if link is not None:
                link.next_by_client = order.next_by_client
        order.next_by_client = None
