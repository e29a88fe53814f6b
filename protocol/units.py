"""Between decimals and the whole ticks and lots that a book counts in."""

from decimal import Decimal
from functools import lru_cache

from . import codes, intrinsics
from .buffer import Buffer
from .decimals import EXACT, places, plain, scaled
from .refusal import Refusal

_TEN = 10


class Step:
    """A tick or lot size: `mantissa` / 10^`scale`, with at most 18 digits."""

    def __init__(self, setting: str, size: Decimal) -> None:
        self.setting = setting
        self.size = size
        self.scale = places(size)
        self.mantissa = int(EXACT.scaleb(size, self.scale))

    def count(self, field: str, value: Decimal) -> int:
        """How many steps make the value. Refuses one that is off the grid or too large."""
        steps, rest = EXACT.divmod(value, self.size)
        name = self.setting.replace("_", " ")
        if steps.adjusted() >= 18:
            raise Refusal("out_of_range", f"{field} {plain(value)} is 10^18 or more times the {name}")
        if rest:
            raise Refusal(self.setting, f"{field} {plain(value)} is not a multiple of the {name} {plain(self.size)}")
        return int(steps)

    def count_scaled(self, field: str, mantissa: int, scale: int) -> int:
        """As `count`, for mantissa / 10^scale, in machine words where they suffice."""
        if self.mantissa == 1 and scale <= self.scale:
            factor = intrinsics.power_of_ten(self.scale - scale)
            if intrinsics.product_fits(mantissa, factor) and intrinsics.in_range(mantissa * factor):
                return mantissa * factor
        return self._divide(field, mantissa, scale)

    def _divide(self, field: str, mantissa: int, scale: int) -> int:
        steps = mantissa
        divisor = self.mantissa
        if scale <= self.scale:
            factor = intrinsics.power_of_ten(self.scale - scale)
            fits = intrinsics.product_fits(steps, factor)
            if fits:
                steps *= factor
        else:
            factor = intrinsics.power_of_ten(scale - self.scale)
            fits = intrinsics.product_fits(divisor, factor)
            if fits:
                divisor *= factor
        if fits:
            fits = steps % divisor == 0
            steps //= divisor
        if fits and intrinsics.in_range(steps):
            return steps
        return self.count(field, scaled(mantissa, scale))

    def value(self, steps: int) -> Decimal:
        return EXACT.multiply(self.size, steps)

    def text(self, steps: int) -> str:
        return plain(self.value(steps))

    def write(self, out: Buffer, steps: int) -> None:
        if intrinsics.product_fits(steps, self.mantissa):
            out.put_decimal(steps * self.mantissa, self.scale)
        else:
            out.put(self.text(steps).encode())


class Units:
    """What turns a book's integers into money. `text` is the tick, lot, maker rate and taker rate."""

    def __init__(self, text: bytes) -> None:
        tick, lot, maker_rate, taker_rate = map(Decimal, text.decode().split())
        self.text = text
        self.tick = Step("tick_size", tick)
        self.lot = Step("lot_size", lot)
        self.maker_rate = maker_rate
        self.taker_rate = taker_rate
        # The rate that a buy holds funds for.
        self.held_rate = max(maker_rate, taker_rate, Decimal(0))
        self.has_fees = bool(maker_rate or taker_rate)
        # Whether the steps are so small that the last bit of a ledger's cost cannot reach the places that go out.
        self.is_fine = bool(EXACT.multiply(tick, lot.max(1)) <= 10_000)

    def with_rates(self, maker_rate: Decimal, taker_rate: Decimal) -> bytes:
        """The text of the same steps with other fee rates."""
        return " ".join(map(plain, (self.tick.size, self.lot.size, maker_rate, taker_rate))).encode()

    def notional(self, price: int, quantity: int) -> Decimal:
        return EXACT.multiply(self.tick.value(price), self.lot.value(quantity))

    def order_fees(self, price: int, filled: int, taken: int, excess: int) -> Decimal:
        """Those of an order with this limit, which took `taken` of its lots for `excess` more than that price."""
        as_maker, as_taker = self.notional(abs(price), filled - taken), self.notional(taken * price + excess, 1)
        return EXACT.add(EXACT.multiply(self.maker_rate, as_maker), EXACT.multiply(self.taker_rate, as_taker))

    def average(self, turnover: int, filled: int) -> str:
        """The price of lots that came to this many ticks in all, rounded half-even to 18 places."""
        whole, rest = divmod(turnover * self.tick.mantissa * _TEN ** (codes.MAX_SCALE - self.tick.scale), filled)
        return plain(scaled(whole + (2 * rest + whole % 2 > filled), codes.MAX_SCALE))

    def fees(self, price: int, quantity: int, flags: int) -> tuple[str, str]:
        """The maker's and the taker's, for a trade with these flags."""
        amount = self.notional(-price if flags & codes.ABSOLUTE_FEES else price, quantity)
        return plain(EXACT.multiply(self.maker_rate, amount)), plain(EXACT.multiply(self.taker_rate, amount))


@lru_cache(maxsize=1024)
def units_of(text: bytes) -> Units:
    return Units(text)
