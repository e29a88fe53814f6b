"""The options that few orders have. A plain order pays four bytes for them all."""

from decimal import Decimal

from sortedcontainers import SortedList

from ...protocol import codes
from ...protocol.decimals import plain
from ...protocol.results.json_writer import JsonWriter
from .links import Links

try:
    import cython
except ImportError:
    from ...protocol import intrinsics as cython

_TIME_IN_FORCE_MEMBERS = [f',"time_in_force":"{name}"'.encode() for name in codes.TIMES_IN_FORCE]


class Cohort:
    """The trailing stops of one side that have seen the same best trade, and so move together. See stops.py."""

    def __init__(self, sign: int, anchor: int) -> None:
        self.sign = sign
        self.anchor = anchor
        # Each stop's trail and number.
        self.members: SortedList[tuple[int, int]] = SortedList()


@cython.no_gc
@cython.cclass
class Terms:
    """Prices are in ticks and quantities in lots. For `trail`, `display` and `expire_at`, zero means none."""

    __slots__ = (
        *("trigger", "trail", "display", "expire_at", "amount", "owner", "is_short", "cohort"),
        *("time_in_force", "links", "totals", "hold", "held_version"),
    )

    def start(self) -> "Terms":
        """In place of `__init__`, which is slower to call."""
        self.trigger = self.trail = self.display = self.expire_at = 0
        # Only `day`, `at_open` and `at_close` are kept.
        self.time_in_force = codes.NO_TIME_IN_FORCE
        self.links: Links | None = None
        # The lots, turnover and fees of the fills that its record has no room for. See totals.py.
        self.totals: tuple[int, int, Decimal] | None = None
        # In a funded book: the money that it holds, and the units version whose fee rates that was for.
        self.hold = self.held_version = 0
        # A market order's quote_quantity, and whether the book will run out before that does.
        self.amount: Decimal | None = None
        self.is_short = False
        # The session whose silence cancels the order.
        self.owner: bytes | None = None
        self.cohort: Cohort | None = None
        return self

    def trigger_price(self) -> int:
        return self.trigger if self.cohort is None else (self.cohort.anchor + self.trail) * self.cohort.sign

    def shows_any(self, order_type: int) -> bool:
        """Whether the order's owner is told of any of them."""
        is_timed = self.expire_at != 0 or self.time_in_force != 0
        return (
            order_type >= codes.STOP
            or is_timed
            or self.display != 0
            or self.amount is not None
            or self.links is not None
        )

    def write(self, writer: JsonWriter, is_stop: bool, trigger: int) -> None:
        """The members that they add to an order's JSON, each after a comma."""
        if is_stop:
            writer.price(b',"trigger_price":', trigger)
        if self.trail:
            writer.price(b',"trail_amount":', self.trail)
        if self.display:
            writer.quantity(b',"display_quantity":', self.display)
        if self.amount is not None:
            writer.out.put(f',"quote_quantity":"{plain(self.amount)}"'.encode())
        if self.expire_at:
            writer.integer(b',"expire_at":', self.expire_at)
        if self.time_in_force:
            writer.out.put(_TIME_IN_FORCE_MEMBERS[self.time_in_force])
        if self.links is not None:
            self.links.write(writer)

    def as_json(self, writer: JsonWriter, is_stop: bool, trigger: int) -> bytes | None:
        """The same as an object, unless there are none. The writer must be empty."""
        self.write(writer, is_stop, trigger)
        if not writer.out.size:
            return None
        writer.out.data[0] = ord("{")
        return writer.out.take_between(b"", b"}")
