"""The money that a funded book's orders hold and pay.

The book knows no balance. The scheduler has reserved what each command can need, and the book says what it took.
"""

from ...funds.money import to_money
from ...funds.needs import Needs, no_funds
from ...protocol import codes
from ...protocol.decimals import EXACT
from ...protocol.refusal import invalid
from ...protocol.units import Units
from ...registry.instrument import Instrument
from .order import has_limit
from .records import BookOrder
from .terms import Terms


class TradeCosts:
    """As money, under one units version: a lot, and a lot's value and fees at a price of one tick."""

    def __init__(self, units: Units) -> None:
        value = units.notional(1, 1)
        self.lot, self.value = to_money(units.lot.size), to_money(value)
        self.maker_fee = to_money(EXACT.multiply(value, units.maker_rate))
        self.taker_fee = to_money(EXACT.multiply(value, units.taker_rate))


class Funding:
    def __init__(self, instrument: Instrument, units_versions: list[Units], movements: list[object]) -> None:
        self.needs = Needs(instrument.listing())
        # For the command under way, unless what it needs was known beforehand: the most of each asset that it may hold.
        self.budget: tuple[int, int] | None = None
        self._symbol, self._fee_account = instrument.symbol, instrument.fee_account.encode()
        self._units_versions = units_versions
        self._movements = movements
        self._costs: dict[int, TradeCosts] = {}
        units = instrument.units()
        self._lot = to_money(units.lot.size)
        self._at_limit = self.needs.of_buy(units.notional(1, 1), False)
        self._at_trigger = self.needs.of_buy(units.notional(1, 1), True)

    def need(self, order: BookOrder, terms: Terms, price: int, quantity: int, trigger: int) -> int:
        """What the order would hold with these values."""
        if order.side == codes.SELL:
            return self._lot * quantity
        if has_limit(order):
            return self._at_limit * price * quantity
        if order.order_type >= codes.STOP:
            return self._at_trigger * trigger * quantity
        if terms.amount is not None:
            return self.needs.of_buy(terms.amount, False)
        return 0 if self.budget is None else self.budget[codes.BUY]

    def check(self, side: int, more: int) -> None:
        if self.budget is not None and more > self.budget[side]:
            raise no_funds(self.needs.asset_of(side))

    def check_kind(self, order: BookOrder, terms: Terms) -> None:
        if order.side == codes.SELL and terms.links is not None and terms.links.is_bracket():
            raise invalid("side must be buy for a bracket in a funded book, as its exits sell what it bought")
        if order.side == codes.BUY and order.order_type == codes.MARKET and terms.time_in_force >= codes.AT_OPEN:
            raise invalid("a buy for an auction needs a price in a funded book, to know what to hold")

    def set_hold(self, account: bytes, side: int, terms: Terms, hold: int) -> None:
        if hold != terms.hold:
            self._movements.append((account, self.needs.asset_of(side), hold - terms.hold))
            terms.hold = hold

    def release(self, account: bytes, order: BookOrder, terms: Terms, quantity: int) -> None:
        """The share of the hold that was for these of its remaining lots. A market buy's is for no particular ones."""
        if order.order_type != codes.MARKET or order.side == codes.SELL:
            self.set_hold(account, order.side, terms, terms.hold - terms.hold // order.remaining * quantity)

    def affordable(self, terms: Terms, price: int, quantity: int, version: int) -> int:
        """How many of these lots a buy with no limit can pay for as taker."""
        costs = self._costs_of(version)
        cost = (costs.value + costs.taker_fee) * price
        return quantity if cost * quantity <= terms.hold else terms.hold // cost

    def settle(
        self,
        seq: int,
        now: int,
        buyer: bytes,
        seller: bytes,
        is_buyer_taker: bool,
        price: int,
        quantity: int,
        version: int,
    ) -> int:
        """Returns what the buyer pays."""
        costs, ticks = self._costs_of(version), price * quantity
        value, maker_fee, taker_fee = costs.value * ticks, costs.maker_fee * ticks, costs.taker_fee * ticks
        buyer_fee, seller_fee = (taker_fee, maker_fee) if is_buyer_taker else (maker_fee, taker_fee)
        where = self._symbol, seq, now, self.needs.base_asset, self.needs.quote_asset
        self._movements.append(
            (where, buyer, seller, self._fee_account, costs.lot * quantity, value, buyer_fee, seller_fee)
        )
        return value + buyer_fee

    def capped(self, units: Units, maker_version: int, taker_version: int) -> bytes:
        """The text of the units for a trade in which neither order pays a higher rate than it held for."""
        maker_rate = min(units.maker_rate, self._units_versions[maker_version].held_rate)
        return units.with_rates(maker_rate, min(units.taker_rate, self._units_versions[taker_version].held_rate))

    def _costs_of(self, version: int) -> TradeCosts:
        costs = self._costs.get(version)
        if costs is None:
            costs = self._costs[version] = TradeCosts(self._units_versions[version])
        return costs
