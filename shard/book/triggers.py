"""Where a stop's trigger may stand when the stop arrives."""

import math
from fractions import Fraction

from ...protocol.refusal import Refusal
from ...protocol.units import Units
from .limits import Limits
from .order import BEYOND, waits_for_rise
from .records import BookOrder
from .terms import Terms


def check_trigger(
    order: BookOrder, terms: Terms, trigger: int | None, last: Fraction | int | None, limits: Limits, units: Units
) -> None:
    """Refuse unless the stop may wait with this trigger, or with its own. A new trailing stop gets its first here."""
    sign = 1 if waits_for_rise(order) else -1
    if terms.trail and not order.number:
        if last is None:
            raise Refusal("no_last_trade", "a trailing_stop starts from the last trade, and there has been none")
        # The last trade may be from a time of other ticks.
        terms.trigger = (max(-BEYOND, min(math.ceil(last * sign), BEYOND)) + terms.trail) * sign
        return
    if trigger is None:
        trigger = terms.trigger_price()
    if not terms.trail:
        limits.check_price("trigger_price", trigger)
    if last is not None and last * sign >= trigger * sign:
        raise Refusal("would_trigger", f"the last trade has already reached trigger_price {units.tick.text(trigger)}")
