"""The orders of a book that ended last, oldest first.

Ending an order only appends a row. Rows are indexed when somebody looks for one, which most never are.
"""

from ...protocol import codes, intrinsics
from .extras import Extras
from .hashing import scatter_well
from .order import restart_order, stored_head
from .records import NULL, BookOrder, order_block, order_in
from .ring_buffer import RingBuffer

_ROWS_AHEAD = 4


class _Chains:
    """Finds rows by a hash, newest first. A chain ends where its rows have been forgotten, so none is ever removed."""

    def __init__(self, count: int) -> None:
        self._size = 2 << count.bit_length()
        # The last row that has been added.
        self.last = 0
        self._newest = bytearray(8 * self._size)
        self._before = bytearray(8 * self._size)

    def suits(self, rows: RingBuffer) -> bool:
        return rows.count() <= self._size

    def add(self, seq: int, key: int) -> None:
        intrinsics.store(self._before, self._place(seq), self.newest(key))
        intrinsics.store(self._newest, self._place(key), seq)
        self.last = seq

    def newest(self, key: int) -> int:
        return intrinsics.peek(self._newest, self._place(key))

    def before(self, seq: int) -> int:
        return intrinsics.peek(self._before, self._place(seq))

    def _place(self, key: int) -> int:
        return 8 * (key & self._size - 1)


class Archive:
    """What it returns is a copy, in one record that the next call overwrites."""

    def __init__(self, extras: Extras) -> None:
        self.rows = RingBuffer(codes.ENDED_SIZE)
        self._extras = extras
        self._block = order_block(1)
        self._by_number: _Chains | None = None
        self._by_client: _Chains | None = None

    def add(self, order: BookOrder) -> None:
        at = self.rows.append()
        places = order.account | intrinsics.at_byte(order.terms, 4)
        head, number, client_id = stored_head(order), order.number, order.client_id
        intrinsics.store_six_in(self.rows.span, at, head, places, number, client_id, order.price, order.remaining)
        at, filled, arrival, arrived_at = at + codes.ENDED_FILLED, order.filled, order.arrival, order.arrived_at
        intrinsics.store_six_in(
            self.rows.span, at, filled, arrival, arrived_at, order.created_at, order.taken, order.excess
        )

    def recall(self, seq: int) -> BookOrder:
        rows, order = self.rows, order_in(self._block, 0)
        price, remaining = rows.read(seq, codes.ENDED_PRICE), rows.read(seq, codes.ENDED_REMAINING)
        restart_order(order, rows.read(seq, codes.ENDED_HEAD), self._account(seq), price, remaining)
        order.terms = self._terms(seq)
        order.number = rows.read(seq, codes.ENDED_NUMBER)
        order.client_id = rows.read(seq, codes.ENDED_CLIENT_ID)
        order.filled = rows.read(seq, codes.ENDED_FILLED)
        order.arrival = rows.read(seq, codes.ENDED_ARRIVAL)
        order.arrived_at = rows.read(seq, codes.ENDED_ARRIVED_AT)
        order.created_at = rows.read(seq, codes.ENDED_CREATED_AT)
        order.taken, order.excess = rows.read(seq, codes.ENDED_TAKEN), rows.read(seq, codes.ENDED_EXCESS)
        return order

    def by_number(self, number: int) -> BookOrder | None:
        rows, chains = self.rows, self._by_number
        if chains is None or not chains.suits(rows):
            chains = self._by_number = _Chains(rows.count())
        for seq in range(max(chains.last + 1, rows.first), rows.last + 1):
            chains.add(seq, scatter_well(0, rows.read(seq, codes.ENDED_NUMBER)))
        seq = chains.newest(scatter_well(0, number))
        while seq >= rows.first:
            if rows.read(seq, codes.ENDED_NUMBER) == number:
                return self.recall(seq)
            seq = chains.before(seq)
        return NULL

    def by_client(self, account: int, client_id: int, name: bytes | None) -> BookOrder | None:
        """The order that last used this id."""
        rows, chains = self.rows, self._by_client
        if chains is None or not chains.suits(rows):
            chains = self._by_client = _Chains(rows.count())
        for seq in range(max(chains.last + 1, rows.first), rows.last + 1):
            own_id = rows.read(seq, codes.ENDED_CLIENT_ID)
            if own_id != codes.NO_CLIENT_ID:
                chains.add(seq, _key_of(self._account(seq), own_id, self._extras.name(own_id)))
        chains.last = rows.last
        seq = chains.newest(_key_of(account, client_id, name))
        while seq >= rows.first:
            own_id = rows.read(seq, codes.ENDED_CLIENT_ID)
            if self._account(seq) == account and (
                own_id == client_id if name is None else self._extras.name(own_id) == name
            ):
                return self.recall(seq)
            seq = chains.before(seq)
        return NULL

    def forget(self, keep: int) -> None:
        rows = self.rows
        last = rows.last - keep
        if last >= rows.first and self._extras.count:
            for seq in range(rows.first, last + 1):
                if seq + 2 * _ROWS_AHEAD <= last:
                    self._fetch_extras(seq + 2 * _ROWS_AHEAD, False)
                    self._fetch_extras(seq + _ROWS_AHEAD, True)
                self._extras.release(rows.read(seq, codes.ENDED_CLIENT_ID), self._terms(seq))
        rows.forget(keep)

    def _fetch_extras(self, seq: int, has_slots: bool) -> None:
        self._extras.fetch(self.rows.read(seq, codes.ENDED_CLIENT_ID), self._terms(seq), has_slots)

    def _account(self, seq: int) -> int:
        return self.rows.read(seq, codes.ENDED_PLACES) & 0xFFFFFFFF

    def _terms(self, seq: int) -> int:
        return self.rows.read(seq, codes.ENDED_PLACES) >> 32


def _key_of(account: int, client_id: int, name: bytes | None) -> int:
    return scatter_well(account, client_id if name is None else hash(name))
