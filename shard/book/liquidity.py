"""What an order would trade, found by reading the book in the order that the match loop takes it."""

from decimal import Decimal

from ...protocol import codes
from ...protocol.decimals import EXACT, plain
from ...protocol.refusal import Refusal
from ...protocol.units import Units
from .bands import Bands
from .order import BEYOND
from .records import NULL, BookOrder, PriceLevel
from .rules import Rules
from .side import Side, Walk


def can_fill(incoming: BookOrder, opposite: Side, bands: Bands, has_own: bool) -> bool:
    """Whether the order would trade its entire quantity. `has_own`: its account has live orders."""
    stp = incoming.options & codes.STP if has_own else 0
    wanted = incoming.remaining
    breaker = None
    walk = Walk(opposite, incoming.price)
    while (level := walk.step()) is not NULL:
        offered = _offered(level, incoming, wanted) if stp else level.total
        if offered:
            if breaker is None:
                breaker = bands.breaker_after(level.price)
            if not breaker.holds(level.price):
                return False
        if offered >= wanted:
            return True
        if offered < level.total and stp != codes.CANCEL_MAKER:
            return False
        wanted -= offered
    return False


def lots_for_amount(
    incoming: BookOrder, amount: Decimal, opposite: Side, limit: int, units: Units, has_own: bool, rules: Rules
) -> tuple[int, bool]:
    """How many lots a market order's amount pays for, and whether that leaves it short: unspent for want of orders."""
    budget = int(EXACT.divide_int(amount, units.notional(1, 1)))
    skips_own = has_own and incoming.options & codes.STP == codes.CANCEL_MAKER
    quantity = last_cost = 0
    walk = Walk(opposite, limit)
    while (level := walk.step()) is not NULL:
        cost = level.price if rules.has_signed_amounts else abs(level.price)
        lots = budget // cost if cost > 0 else BEYOND
        offered = _offered(level, incoming, min(lots + 1, BEYOND)) if skips_own else level.total
        quantity += min(lots, offered)
        if quantity >= BEYOND:
            raise Refusal("out_of_range", f"quote_quantity {plain(amount)} pays for 10^18 or more times the lot size")
        if lots < offered:
            return quantity, False
        if offered:
            last_cost = cost
            budget -= cost * offered
    return quantity, budget >= last_cost


def _offered(level: PriceLevel, incoming: BookOrder, enough: int) -> int:
    """How much of a level can trade with an order that must not meet its own account. It stops counting at `enough`."""
    skips_own = incoming.options & codes.STP == codes.CANCEL_MAKER
    others = ahead = 0
    resting = level.first
    while resting is not NULL and (others if skips_own else ahead) < enough:
        if resting.account != incoming.account:
            others += resting.remaining
            ahead += resting.shown
        elif not skips_own:
            # The icebergs ahead refill behind this order, so only their slices come before it.
            return ahead
        resting = resting.behind
    return others
