"""The named values and the keyword arguments of the Python calls, for type checkers. The parser does the checking.

As on the wire, a keyword that is None counts as not given.
"""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Literal, NotRequired, TypedDict

Amount = Decimal | str | int | float
# Microseconds since the epoch, RFC 3339 text, or a datetime with a time zone.
Time = int | str | datetime
Side = Literal["buy", "sell"]
OrderType = Literal[
    "limit", "market", "ioc", "fok", "stop", "stop_limit", "trailing_stop", "take_profit", "take_profit_limit"
]
TimeInForce = Literal["gtc", "ioc", "fok", "gtd", "day", "at_open", "at_close"]
StpMode = Literal["none", "cancel_taker", "cancel_maker", "cancel_both", "decrement"]
Phase = Literal["open", "auction", "halted", "closed"]
Interval = Literal["1s", "1m", "5m", "1h", "1d"]
Channel = Literal["trades", "bbo", "depth", "orders", "status"]


class NoOptions(TypedDict):
    """For a call that leaves it to the engine to refuse an unknown keyword."""


class CommonOptions(TypedDict, total=False):
    account: str | int | None
    # Only the embedded engine takes this.
    timestamp: Time | None


class AccountsOptions(CommonOptions, total=False):
    all_accounts: bool | None


class CancelAllOptions(AccountsOptions, total=False):
    side: Side | None


class BookOrderName(CommonOptions, total=False):
    client_order_id: str | int | None


class OrderName(BookOrderName, total=False):
    symbol: str | None


class BookChanges(BookOrderName, total=False):
    price: Amount | None
    trigger_price: Amount | None
    quantity: Amount | None
    total_quantity: Amount | None


class OrderChanges(BookChanges, OrderName, total=False):
    pass


class _EntryTerms(TypedDict, total=False):
    time_in_force: TimeInForce | None
    expire_at: Time | None
    post_only: bool | None
    reduce_only: bool | None
    stp: StpMode | None


class OrderTerms(_EntryTerms, total=False):
    order_type: OrderType | Literal["stop_loss"] | None
    trigger_price: Amount | None
    trail_amount: Amount | None
    quote_quantity: Amount | None
    display_quantity: Amount | None
    hidden: bool | None
    min_fill_quantity: Amount | None
    take_profit_price: Amount | None
    stop_loss_price: Amount | None


class OrderOptions(OrderTerms, BookOrderName, total=False):
    pass


class OcoOptions(_EntryTerms, BookOrderName, total=False):
    stop_limit_price: Amount | None
    stop_client_order_id: str | int | None


class Leg(TypedDict):
    """One order of a `multi`."""

    symbol: str
    side: Side
    quantity: Amount
    price: Amount
    order_type: NotRequired[Literal["fok"] | None]
    client_order_id: NotRequired[str | int | None]
    stp: NotRequired[StpMode | None]


class TradesOptions(CommonOptions, total=False):
    limit: int | None
    after_seq: int | None


class PeriodOptions(CommonOptions, total=False):
    since: Time | None
    until: Time | None
    limit: int | None


class PageOptions(PeriodOptions, total=False):
    cursor: str | None
    newest_first: bool | None


class InstrumentOptions(CommonOptions, total=False):
    """Here None restores a setting's default."""

    tick_size: Amount | None
    lot_size: Amount | None
    min_price: Amount | None
    max_price: Amount | None
    min_quantity: Amount | None
    max_quantity: Amount | None
    min_notional: Amount | None
    maker_fee_rate: Amount | None
    taker_fee_rate: Amount | None
    fee_account: str | int | None
    reference_price: Amount | None
    band_percent: Amount | None
    breaker_percent: Amount | None
    breaker_seconds: int | None
    stop_slippage_percent: Amount | None
    max_position: Amount | None
    max_orders: int | None
    history: int | None
    group: str | None
    schedule: Mapping[str, object] | str | None
    base_asset: str | None
    quote_asset: str | None
