"""Where the first version of the rules differs from the present one. Only the replay of an old journal needs this."""

from functools import cache

from ...protocol.rules import FIRST_RULES


class Rules:
    """Each flag is an exception to docs/matching.md. A book stores none of them: every job brings its version."""

    def __init__(self, version: int) -> None:
        self.version = version
        is_first = version == FIRST_RULES
        # Fees and orders by amount count price x quantity with its sign.
        self.has_signed_amounts = is_first
        # `min_quantity` is judged on what an order has left whenever it arrives, and never on a reduction.
        self.judges_minimum_on_remainder = is_first
        # A reached stop that loses its place by a modify has to be reached again.
        self.modify_resets_reached_stop = is_first
        # A triggered stop that trips the breaker rests or is cancelled, like any other order.
        self.breaker_ends_stops_turn = is_first
        # Neither a breaker's auction that trades nothing nor a new `reference_price` re-centres anything.
        self.never_recentres = is_first
        # A band or breaker may reach less than a tick either side.
        self.allows_narrow_zones = is_first
        # An order has no `created_at`, `average_price` or `fees`, for all of its life.
        self.keeps_no_totals = is_first


@cache
def rules_of(version: int) -> Rules:
    return Rules(version)
