"""Money is counted in whole units so small that no price, quantity or fee of a funded book needs rounding."""

import marshal
from decimal import ROUND_CEILING, Decimal
from typing import Any

from ..protocol.decimals import EXACT, plain, scaled

MONEY_PLACES = 60
# More than any balance can be.
UNBOUNDED = 10**200


def to_money(amount: Decimal) -> int:
    """Only an amount that its book is going to refuse can have more places. That is rounded up."""
    return int(EXACT.scaleb(amount, MONEY_PLACES).to_integral_value(ROUND_CEILING))


def money_text(money: int) -> str:
    return plain(scaled(money, MONEY_PLACES))


def encode_movements(movements: list[Any]) -> bytes:
    """For the way from a shard to the scheduler. MessagePack has no integers this wide."""
    return marshal.dumps(movements)


def decode_movements(data: bytes) -> list[Any]:
    movements: list[Any] = marshal.loads(data)
    return movements
