"""An order, and the two lists that it stands in: its price level's queue and its account's live orders."""

from ...protocol import codes, words
from .ledger import Ledger
from .terms import Terms

# `no_gc` keeps the garbage collector from pausing to walk every resting order. Book.__del__ breaks their cycles.
try:
    import cython
except ImportError:
    from ...protocol import words as cython


@cython.no_gc
@cython.cclass
class Order:
    __slots__ = (
        *("number", "client_id", "name", "account", "side", "order_type", "status", "reason", "era"),
        *("price", "remaining", "filled", "shown", "arrival", "arrived_at", "options", "terms"),
        *("level", "ahead", "behind", "older", "newer", "next_by_number", "next_by_client"),
    )

    def __init__(self) -> None:
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None
        self.older: Order | None = None
        self.newer: Order | None = None
        self.next_by_number: Order | None = None
        self.next_by_client: Order | None = None

    def start(self, account: "Account", side: int, order_type: int, price: int, quantity: int) -> None:
        """Begin a life. The objects of forgotten orders are used again, so this sets every field but the links."""
        self.account = account
        self.side = side
        self.order_type = order_type
        self.price = price
        # An order that has ended keeps this, so that its size is still `filled + remaining`.
        self.remaining = quantity
        self.status = codes.WAITING if order_type >= codes.STOP else codes.OPEN
        self.reason = codes.NO_REASON
        self.number = self.filled = self.shown = self.arrived_at = self.era = 0
        # The number of the event with which it last arrived.
        self.arrival = 0
        # The flag bits of its command, and the options that need more than a bit.
        self.options = 0
        self.terms: Terms | None = None
        # A client's id is a number, or else `name` holds its text. -1 with no name means that there is none.
        self.client_id = -1
        self.name: bytes | None = None

    def is_live(self) -> bool:
        return self.status < codes.FILLED

    def has_limit(self) -> bool:
        return codes.PRICED_TYPES >> self.order_type & 1 != 0

    def can_rest(self) -> bool:
        return codes.RESTING_TYPES >> self.order_type & 1 != 0

    def is_short(self) -> bool:
        return self.terms is not None and self.terms.is_short

    def full_slice(self) -> int:
        """How much of it stands in the queue at a time."""
        if self.terms is not None and 0 < self.terms.display < self.remaining:
            return self.terms.display
        return self.remaining

    def seen(self, display: int) -> int:
        """What the public sees of a change to it."""
        return codes.UNSEEN if self.options & codes.HIDDEN else display

    def head(self) -> int:
        """Side, type, options, status and reason, placed as in a result record."""
        return (
            words.at_byte(self.side, codes.RESULT_SIDE)
            | words.at_byte(self.order_type, codes.RESULT_ORDER_TYPE)
            | words.at_byte(self.options, codes.RESULT_FLAGS)
            | words.at_byte(self.status, codes.RESULT_STATUS)
            | words.at_byte(self.reason, codes.RESULT_REASON)
        )


@cython.no_gc
@cython.cclass
class Level:
    """The orders resting at one price, in the order that they trade."""

    __slots__ = ("price", "rank", "total", "shown", "first", "last", "better", "worse", "left", "right", "weight")

    def __init__(self, price: int, rank: int, weight: int) -> None:
        self.price = price
        self.total = 0
        self.shown = 0
        self.first: Order | None = None
        self.last: Order | None = None
        # The rest belongs to the level's side: its neighbours by price, and its place in the search tree.
        self.rank = rank
        self.weight = weight
        self.better: Level | None = None
        self.worse: Level | None = None
        self.left: Level | None = None
        self.right: Level | None = None

    def append(self, order: Order) -> None:
        order.level = self
        order.ahead = self.last
        if self.last is None:
            self.first = order
        else:
            self.last.behind = order
        self.last = order
        self.total += order.remaining
        self.shown += order.shown

    def remove(self, order: Order) -> None:
        if order.ahead is None:
            self.first = order.behind
        else:
            order.ahead.behind = order.behind
        if order.behind is None:
            self.last = order.ahead
        else:
            order.behind.ahead = order.ahead
        self.total -= order.remaining
        self.shown -= order.shown
        order.level = order.ahead = order.behind = None
        order.shown = 0

    def shrink(self, order: Order, quantity: int, shown: int) -> None:
        """Take quantity off an order, leaving `shown` in its slice."""
        self.total -= quantity
        self.shown -= order.shown - shown
        order.remaining -= quantity
        order.shown = shown


@cython.no_gc
@cython.cclass
class Account:
    """One account within one book. Its live orders are listed oldest first."""

    __slots__ = ("name", "salt", "is_known", "oldest", "newest", "ledger", "committed")

    def __init__(self, name: bytes) -> None:
        self.name = name
        self.salt = hash(name)
        self.is_known = False
        self.oldest: Order | None = None
        self.newest: Order | None = None
        self.ledger: Ledger | None = None
        # The lots in its live orders on each side. Counted only under a position limit.
        self.committed: list[int] | None = None

    def append(self, order: Order) -> None:
        order.older = self.newest
        if self.newest is None:
            self.oldest = order
        else:
            self.newest.newer = order
        self.newest = order

    def remove(self, order: Order) -> None:
        if order.older is None:
            self.oldest = order.newer
        else:
            order.older.newer = order.newer
        if order.newer is None:
            self.newest = order.older
        else:
            order.newer.older = order.older
        order.older = order.newer = None

    def orders(self) -> list[Order]:
        found = []
        order = self.oldest
        while order is not None:
            found.append(order)
            order = order.newer
        return found
