"""How much of its account's funds a command can need, judged from its record and its book's settings alone."""

from decimal import Decimal
from functools import lru_cache

from ..protocol import codes
from ..protocol.commands.record import CommandRecord
from ..protocol.decimals import EXACT
from ..protocol.listing import Listing
from ..protocol.refusal import Refusal
from .balances import Balances
from .money import UNBOUNDED, to_money


def no_funds(asset: str) -> Refusal:
    return Refusal("insufficient_funds", f"the account has too little {asset} available")


def budget_text(budget: tuple[int, int]) -> bytes:
    return b"%x %x" % budget


def read_budget(text: bytes) -> tuple[int, int]:
    quote, base = text.split()
    return int(quote, 16), int(base, 16)


@lru_cache(maxsize=256)
def _by_scale(factor: Decimal) -> list[int]:
    """The factor as money, for a mantissa of each scale that a product of two can have."""
    return [to_money(EXACT.scaleb(factor, -scale)) for scale in range(2 * codes.MAX_SCALE + 1)]


class Needs:
    """For one funded book. `claim` leaves its findings in the fields."""

    def __init__(self, listing: Listing) -> None:
        self.base_asset, self.quote_asset = str(listing.base_asset), str(listing.quote_asset)
        self._with_fee = EXACT.add(1, listing.held_rate)
        self._with_slippage = EXACT.multiply(
            self._with_fee, EXACT.add(1, EXACT.scaleb(listing.stop_slippage_percent, -2))
        )
        self._limit_factors, self._stop_factors = _by_scale(self._with_fee), _by_scale(self._with_slippage)
        self._sell_factors = _by_scale(Decimal(1))
        # The most that the command can hold of each asset, and the places of those balances, or -1.
        self.quote = self.base = 0
        self.quote_place = self.base_place = -1
        # If not, only the book can tell how much of that it needs, and the command must carry a budget.
        self.is_exact = True

    def asset_of(self, side: int) -> str:
        return self.quote_asset if side == codes.BUY else self.base_asset

    def of_buy(self, amount: Decimal, is_stop: bool) -> int:
        """What to hold for this much price x quantity."""
        return to_money(EXACT.multiply(amount, self._with_slippage if is_stop else self._with_fee))

    def claim(self, record: CommandRecord, account: bytes, balances: Balances) -> bool:
        """Whether the balances cover the most that the command can need."""
        self.quote = self.base = 0
        self.quote_place = self.base_place = -1
        self.is_exact = True
        if record.op == codes.NEW:
            self._measure_new(record)
        elif record.op == codes.MODIFY:
            self._measure_modify(record)
        is_covered = True
        if self.quote > 0:
            self.quote_place = balances.find(account, self.quote_asset)
            is_covered = balances.spare(self.quote_place) >= self.quote
        if self.base > 0:
            self.base_place = balances.find(account, self.base_asset)
            is_covered = is_covered and balances.spare(self.base_place) >= self.base
        return is_covered

    def budget(self, balances: Balances) -> tuple[int, int]:
        """Cut the claim to what the balances have."""
        self.quote = max(min(self.quote, balances.spare(self.quote_place)), 0)
        self.base = max(min(self.base, balances.spare(self.base_place)), 0)
        return self.quote, self.base

    def _measure_new(self, record: CommandRecord) -> None:
        self.is_exact = not record.link_flags & codes.REDUCE_ONLY
        if record.side == codes.SELL:
            if record.quantity_scale != codes.ABSENT:
                self.base = self._quantity(record)
            else:
                self.base, self.is_exact = UNBOUNDED, False
            return
        if record.price_scale != codes.ABSENT:
            self.quote = self._cost(record, "price", record.price, record.price_scale, False)
        if record.stop_limit_scale != codes.ABSENT:
            cost = self._cost(record, "stop_limit_price", record.stop_limit, record.stop_limit_scale, False)
            self.quote = max(self.quote, cost)
        elif record.price_scale == codes.ABSENT or record.is_pair():
            self._measure_unpriced(record)

    def _measure_unpriced(self, record: CommandRecord) -> None:
        if record.amount_field == codes.TRIGGER_PRICE:
            self.quote = max(self.quote, self._cost(record, "trigger_price", record.amount, record.amount_scale, True))
        elif record.amount_field == codes.QUOTE_QUANTITY:
            self.quote = self.of_buy(record.decimal("quote_quantity", record.amount, record.amount_scale), False)
        else:
            self.quote, self.is_exact = UNBOUNDED, False

    def _measure_modify(self, record: CommandRecord) -> None:
        """The order's side is not known here, nor any value that stays as it was."""
        self.quote, self.is_exact = UNBOUNDED, False
        if record.quantity_scale != codes.ABSENT:
            self.base = self._quantity(record)
            if record.price_scale != codes.ABSENT:
                self.quote = self._cost(record, "price", record.price, record.price_scale, False)

    def _quantity(self, record: CommandRecord) -> int:
        if record.quantity_scale == codes.LONG:
            return to_money(_quantity_of(record))
        return self._sell_factors[record.quantity_scale] * record.quantity

    def _cost(self, record: CommandRecord, field: str, price: int, scale: int, is_stop: bool) -> int:
        if scale == codes.LONG or record.quantity_scale == codes.LONG:
            return self.of_buy(EXACT.multiply(record.decimal(field, price, scale), _quantity_of(record)), is_stop)
        factors = self._stop_factors if is_stop else self._limit_factors
        return factors[scale + record.quantity_scale] * price * record.quantity


def _quantity_of(record: CommandRecord) -> Decimal:
    field = "total_quantity" if record.flags & codes.TOTAL_QUANTITY else "quantity"
    return record.decimal(field, record.quantity, record.quantity_scale)
