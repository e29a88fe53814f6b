"""What the scheduler must know of a book's settings."""

from decimal import Decimal

import msgspec


class Listing(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Snapshots store these: add fields at the end, with defaults."""

    is_delisted: bool = False
    # The rest is only for a funded book.
    base_asset: str | None = None
    quote_asset: str | None = None
    # The fee rate that a buy holds for.
    held_rate: Decimal = Decimal(0)
    stop_slippage_percent: Decimal = Decimal(0)


PLAIN_LISTING = Listing()
