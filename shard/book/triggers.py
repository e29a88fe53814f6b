"""Where a stop's trigger may stand when the stop arrives."""

import math
from fractions import Fraction

from ...protocol import codes
from ...protocol.refusal import Refusal
from ...protocol.units import Units
from .limits import Limits
from .order import Order

_ANY_PRICE = 10**18


def check(order: Order, trigger: int | None, last: Fraction | int | None, limits: Limits, units: Units) -> None:
    """Refuse unless the stop may wait with this trigger, or with its own. A new trailing stop gets its first here."""
    terms = order.terms
    assert terms is not None
    sign = 1 if order.side == codes.BUY else -1
    if terms.trail and not order.number:
        if last is None:
            raise Refusal("no_last_trade", "a trailing_stop starts from the last trade, and there has been none")
        # The last trade may be from a time of other ticks.
        terms.trigger = (max(-_ANY_PRICE, min(math.ceil(last * sign), _ANY_PRICE)) + terms.trail) * sign
        return
    if trigger is None:
        trigger = terms.trigger_price()
    if not terms.trail:
        limits.check_price("trigger_price", trigger)
    if last is not None and last * sign >= trigger * sign:
        raise Refusal("would_trigger", f"the last trade has already reached trigger_price {units.tick.text(trigger)}")
