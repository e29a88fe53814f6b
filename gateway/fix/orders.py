"""A session's orders, by every name that they go by."""

import secrets
from collections import OrderedDict, deque
from collections.abc import Iterable

from ...protocol.limits import MAX_TEXT_CHARS
from . import wire
from .records import FixOrder, Spent

MAX_LIVE_ORDERS = 200_000
MAX_ENDED_ORDERS = 50_000
MAX_SPENT = 50_000
MAX_CHAIN = 8


def suffixed(name: str) -> str:
    """A client order id that no other order has, from any endpoint."""
    return f"{name[: MAX_TEXT_CHARS - 17]}~{secrets.token_hex(8)}"


def latest_name(order: FixOrder) -> str:
    """The ClOrdID that is in force."""
    chain = order.chain
    return chain[len(chain) - 1]


class Claims:
    """The client order ids in use. FIX wants them unique in a session, the engine in an account."""

    def __init__(self) -> None:
        self._uses: dict[tuple[str, str], int] = {}

    def unused(self, account: str, name: str) -> str:
        return suffixed(name) if (account, name) in self._uses else name

    def add(self, account: str, name: str) -> None:
        self._uses[account, name] = self._uses.get((account, name), 0) + 1

    def remove(self, account: str, name: str) -> None:
        if (uses := self._uses.pop((account, name))) > 1:
            self._uses[account, name] = uses - 1


class Orders:
    def __init__(
        self, stored: Iterable[FixOrder], claims: Claims, spent: Iterable[Spent] = (), forgotten_until: int = 0
    ) -> None:
        self.claims = claims
        self.by_id: dict[str, FixOrder] = {}
        self.by_cl_ord_id: dict[str, FixOrder] = {}
        # How many live orders each account has.
        self.live: dict[str, int] = {}
        # The orders that the next commit must store.
        self.changed: dict[str, FixOrder] = {}
        self.spent: OrderedDict[str, Spent] = OrderedDict()
        self.newly_spent: list[Spent] = []
        self.forgotten_until = forgotten_until
        self._ended: deque[FixOrder] = deque()
        for each in spent:
            self._remember(each)
        # Where a ClOrdID was used again, it means the live order, or else the one that ended last.
        for order in sorted(stored, key=lambda order: (not order.ended_at, order.ended_at)):
            self.add(order)
            if order.ended_at:
                self.end(order, order.ended_at)

    def add(self, order: FixOrder) -> None:
        self.by_id[order.order_id] = order
        for cl_ord_id in order.chain:
            self.by_cl_ord_id[cl_ord_id] = order
        self.live[order.account] = self.live.get(order.account, 0) + 1
        self.claims.add(order.account, order.client_order_id)

    def rename(self, order: FixOrder, cl_ord_id: str) -> None:
        first, *later = order.chain
        if len(order.chain) == MAX_CHAIN:
            self.spend(later[0])
            self._unname(order, later.pop(0))
        order.chain = (first, *later, cl_ord_id)
        self.by_cl_ord_id[cl_ord_id] = order

    def spend(self, cl_ord_id: str, *, is_outcome_known: bool = True) -> None:
        if len(cl_ord_id) <= MAX_TEXT_CHARS:
            spent = Spent(cl_ord_id, wire.now(), is_outcome_known)
            self.newly_spent.append(spent)
            self._remember(spent)

    def end(self, order: FixOrder, timestamp: int) -> None:
        order.ended_at = timestamp
        if others := self.live.pop(order.account) - 1:
            self.live[order.account] = others
        self.claims.remove(order.account, order.client_order_id)
        self._ended.append(order)
        if len(self._ended) > MAX_ENDED_ORDERS:
            oldest = self._ended.popleft()
            self.forgotten_until = max(self.forgotten_until, oldest.ended_at)
            if self.by_id.get(oldest.order_id) is oldest:
                del self.by_id[oldest.order_id]
            for cl_ord_id in oldest.chain:
                self._unname(oldest, cl_ord_id)

    def cursors(self) -> dict[tuple[str, str], int]:
        """For each account and symbol, the seq of the latest report that was taken in."""
        latest: dict[tuple[str, str], int] = {}
        for order in self.by_id.values():
            latest[order.account, order.symbol] = max(order.seq, latest.get((order.account, order.symbol), 0))
        return latest

    def all_live(self) -> list[FixOrder]:
        return [order for order in self.by_id.values() if not order.ended_at]

    def _remember(self, spent: Spent) -> None:
        self.spent[spent.cl_ord_id] = spent
        self.spent.move_to_end(spent.cl_ord_id)
        if len(self.spent) > MAX_SPENT:
            _, oldest = self.spent.popitem(last=False)
            self.forgotten_until = max(self.forgotten_until, oldest.at)

    def _unname(self, order: FixOrder, cl_ord_id: str) -> None:
        if self.by_cl_ord_id.get(cl_ord_id) is order:
            del self.by_cl_ord_id[cl_ord_id]
