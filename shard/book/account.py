"""One account within one book."""

from .ledger import Ledger
from .records import NULL, BookOrder

try:
    import cython
except ImportError:
    from ...protocol import intrinsics as cython


# `no_gc` keeps the garbage collector from pausing to walk every account.
@cython.no_gc
@cython.cclass
class Account:
    """Its live orders are listed oldest first."""

    __slots__ = ("name", "place", "is_known", "live_count", "oldest", "newest", "ledger", "committed")

    def start(self, name: bytes, place: int) -> None:
        """In place of `__init__`, whose arguments would each be made an object."""
        self.name = name
        self.place = place
        self.is_known = False
        self.live_count = 0
        self.oldest: BookOrder | None = NULL
        self.newest: BookOrder | None = NULL
        self.ledger: Ledger | None = None
        # The lots in its live orders on each side. Counted only under a position limit.
        self.committed: list[int] | None = None

    def append(self, order: BookOrder) -> None:
        order.older = self.newest
        order.newer = NULL
        if self.newest is NULL:
            self.oldest = order
        else:
            self.newest.newer = order
        self.newest = order
        self.live_count += 1

    def remove(self, order: BookOrder) -> None:
        if order.older is NULL:
            self.oldest = order.newer
        else:
            order.older.newer = order.newer
        if order.newer is NULL:
            self.newest = order.older
        else:
            order.newer.older = order.older
        self.live_count -= 1

    def commit(self, side: int, change: int) -> None:
        """Count a change in what a live order has left."""
        if self.committed is None:
            self.committed = [0, 0]
        self.committed[side] += change
