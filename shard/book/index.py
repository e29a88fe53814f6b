"""Holds a book's orders and accounts, and finds an order by its number or its client id.

Two hash tables chain through the live orders themselves. The one by number is started when it is first needed, since
many books only ever hear of client ids. Ended orders go to the archive.
"""

from typing import cast

from ...protocol import codes, intrinsics
from ...protocol.limits import MAX_ACCOUNTS, MAX_LIVE_ORDERS
from ...protocol.refusal import Refusal
from .account import Account
from .accounts import Accounts
from .archive import Archive
from .extras import Extras
from .hashing import scatter, scatter_text
from .order import is_live
from .records import (
    NULL,
    Block,
    BookOrder,
    fetch_order,
    fetch_slot,
    order_at,
    order_block,
    order_in,
    orders_in,
    set_slot,
    table_block,
    table_in,
)

_MAX_LIVE = MAX_LIVE_ORDERS
_MAX_BLOCK_ORDERS = 512
_SPARSE_UP_TO = 1 << 15


class OrderIndex:
    def __init__(self) -> None:
        self.accounts = Accounts()
        self._places = self.accounts.places
        self.extras = Extras()
        self.ended = Archive(self.extras)
        self.live_count = 0
        self._blocks: list[Block] = []
        # Spare records queue up through `behind`. The draft is the one that has been handed out but not admitted.
        self._spare: BookOrder | None = NULL
        self._draft: BookOrder | None = NULL
        self._next = self._soonest = self._sooner = self._later = 0
        self._is_numbered = False
        self._make_tables(3)

    @property
    def ended_count(self) -> int:
        return self.ended.rows.count()

    def account(self, name: bytes) -> Account:
        """The account of that name. A new one is only kept once an order of its is admitted."""
        return self.accounts.named(name, 0, len(name))

    def account_of(self, order: BookOrder) -> Account:
        return cast(Account, self._places[order.account])

    def blank(self) -> BookOrder:
        """A record for a new order. It may be that of the order that ended last."""
        order = self._draft
        if order is not NULL:  # The last order was refused.
            self.extras.release(order.client_id, order.terms)
            return order
        order = self._spare
        if order is NULL:
            order = self._add_block()
        self._spare, self._draft = order.behind, order
        return order

    def keep_draft(self) -> None:
        """So that `blank` gives another. The caller must admit the one that it has, or give it back."""
        self._draft = NULL

    def give_back(self, order: BookOrder) -> None:
        self.extras.release(order.client_id, order.terms)
        order.behind, self._spare = self._spare, order

    def by_number(self, number: int) -> BookOrder | None:
        """A live order."""
        if not self._is_numbered:
            self.start_numbering()
        order = order_at(self._by_number, self._slot(0, number))
        while order is not NULL and order.number != number:
            order = order.next_by_number
        return order

    def by_numeric_id(self, account: int, client_id: int) -> BookOrder | None:
        """A live order."""
        order = order_at(self._by_client, self._slot(account, client_id))
        while order is not NULL and (order.client_id != client_id or order.account != account):
            order = order.next_by_client
        return order

    def by_text_id(self, account: int, name: bytes) -> BookOrder | None:
        """A live order."""
        order = order_at(self._by_client, self._slot(account, scatter_text(name, 0, len(name))))
        while order is not NULL and (order.account != account or self.extras.name(order.client_id) != name):
            order = order.next_by_client
        return order

    def has_id_of(self, order: BookOrder) -> bool:
        """Whether a live order already has this one's client id."""
        if order.client_id >= 0:
            return self.by_numeric_id(order.account, order.client_id) is not NULL
        name = self.extras.name(order.client_id)
        return name is not None and self.by_text_id(order.account, name) is not NULL

    def remembered(self, number: int) -> BookOrder:
        """An order, live or ended, that a remembered event names. Orders are kept at least as long as their events."""
        order = self.by_number(number)
        if order is NULL:
            order = self.ended.by_number(number)
        if order is NULL:
            raise LookupError(number)
        return order

    def expect(self, account: int, client_id: int) -> None:
        """Start loading what a coming command will read: its slot now, then the order there, then its extras."""
        if self.extras.count:
            self._expect_extras(order_at(self._by_client, self._next), True)
            self._expect_extras(order_at(self._by_client, self._soonest), False)
            self._next, self._soonest = self._soonest, self._sooner
        fetch_order(order_at(self._by_client, self._sooner))
        self._sooner, self._later = self._later, self._slot(account, client_id)
        fetch_slot(self._by_client, self._later)

    def _expect_extras(self, order: BookOrder | None, has_slots: bool) -> None:
        if order is not NULL:
            self.extras.fetch(order.client_id, order.terms, has_slots)

    def fetch_parts(self) -> None:
        intrinsics.fetch(self.ended)
        fetch_order(self._spare)

    def fetch_client(self, account: int, key: int) -> None:
        fetch_slot(self._by_client, self._slot(account, key))

    def likely_order(self, account: int, key: int) -> BookOrder | None:
        return order_at(self._by_client, self._slot(account, key))

    def check_room(self, account: Account, count: int) -> None:
        if self.live_count + count > _MAX_LIVE:
            raise Refusal("too_large", f"the book already holds {MAX_LIVE_ORDERS} live orders")
        if not account.is_known and self.accounts.count >= MAX_ACCOUNTS:
            raise Refusal("too_large", f"account: the book already knows {MAX_ACCOUNTS} accounts")

    def admit(self, order: BookOrder, account: Account) -> None:
        """Take in an order that `blank` gave."""
        self._draft = NULL
        if not account.is_known:
            self.accounts.keep(account)
        account.append(order)
        self.live_count += 1
        if self.live_count > self._room:
            self.grow(self.live_count)
        else:
            self._chain(order)

    def retire(self, order: BookOrder) -> None:
        """Its record can still be read until the next `blank`."""
        self.account_of(order).remove(order)
        self.live_count -= 1
        if self._is_numbered:
            self._unchain_number(order)
        if order.client_id != codes.NO_CLIENT_ID:
            self._unchain_client(order)
        self.ended.add(order)
        order.behind, self._spare = self._spare, order

    def grow(self, count: int) -> None:
        """Make room for this many live orders."""
        bits = self._bits
        while count > _room_in(bits):
            bits += 1
        if bits > self._bits:
            self._make_tables(bits)

    def start_numbering(self) -> None:
        self._is_numbered = True
        self._make_tables(self._bits)

    def stop_numbering(self) -> None:
        self._is_numbered = False
        self._number_block = table_block(0)
        self._by_number = table_in(self._number_block)

    def _make_tables(self, bits: int) -> None:
        self._number_block, self._client_block = table_block(bits if self._is_numbered else 0), table_block(bits)
        self._by_number, self._by_client = table_in(self._number_block), table_in(self._client_block)
        self._bits, self._room = bits, _room_in(bits)
        for block in self._blocks:
            for index in range(orders_in(block)):
                # A record that has no number has never been admitted.
                if is_live(order := order_in(block, index)) and order.number:
                    self._chain(order)

    def _add_block(self) -> BookOrder:
        """Returns the first of some new records, each with the next behind it."""
        count = min(self.live_count // 4 + 2, _MAX_BLOCK_ORDERS)
        block = order_block(count)
        self._blocks.append(block)
        for index in range(1, count):
            order_in(block, index - 1).behind = order_in(block, index)
        return order_in(block, 0)

    def _slot(self, account: int, key: int) -> int:
        # Keys that count up land side by side, which the processor's cache rewards.
        return key ^ scatter(account, key >> self._bits)

    def _client_slot(self, order: BookOrder) -> int:
        name = self.extras.name(order.client_id)
        return self._slot(order.account, order.client_id if name is None else scatter_text(name, 0, len(name)))

    def _chain(self, order: BookOrder) -> None:
        if self._is_numbered:
            slot = self._slot(0, order.number)
            order.next_by_number = order_at(self._by_number, slot)
            set_slot(self._by_number, slot, order)
        if order.client_id != codes.NO_CLIENT_ID:
            slot = self._client_slot(order)
            order.next_by_client = order_at(self._by_client, slot)
            set_slot(self._by_client, slot, order)

    def _unchain_number(self, order: BookOrder) -> None:
        slot = self._slot(0, order.number)
        link = order_at(self._by_number, slot)
        if link is order:
            set_slot(self._by_number, slot, order.next_by_number)
        else:
            while link is not NULL and link.next_by_number is not order:
                link = link.next_by_number
            if link is not NULL:
                link.next_by_number = order.next_by_number

    def _unchain_client(self, order: BookOrder) -> None:
        slot = self._client_slot(order)
        link = order_at(self._by_client, slot)
        if link is order:
            set_slot(self._by_client, slot, order.next_by_client)
        else:
            while link is not NULL and link.next_by_client is not order:
                link = link.next_by_client
            if link is not NULL:
                link.next_by_client = order.next_by_client


def _room_in(bits: int) -> int:
    """Each order passed on a chain is a cache miss, so tables are kept sparse until memory matters more."""
    size = 1 << bits
    return max(min(size // 4, _SPARSE_UP_TO), size - 3 * _SPARSE_UP_TO)
