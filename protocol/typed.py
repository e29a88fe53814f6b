"""Results as Python objects, for the clients and the embedded engine. Fields are named as on the wire."""

from dataclasses import make_dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import msgspec

from .refusal import Refusal

if TYPE_CHECKING:
    from .keywords import Side
else:
    # The decoder would check a Literal.
    Side = str


class Order(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, repr_omit_defaults=True, gc=False):
    order_id: str
    client_order_id: str | None
    symbol: str
    side: Side
    order_type: str
    status: str
    reason: str | None = None
    price: Decimal | None
    quantity: Decimal
    filled_quantity: Decimal
    remaining_quantity: Decimal
    post_only: bool = False
    hidden: bool = False
    stp: str = "none"
    trigger_price: Decimal | None = None
    trail_amount: Decimal | None = None
    display_quantity: Decimal | None = None
    quote_quantity: Decimal | None = None
    expire_at: int | None = None
    # Only `order_history` gives this.
    ended_at: int | None = None
    # These three are None for an order that was entered under the first version of the rules.
    created_at: int | None = None
    average_price: Decimal | None = None
    fees: Decimal | None = None
    time_in_force: str | None = None
    reduce_only: bool = False
    min_fill_quantity: Decimal | None = None
    take_profit_price: Decimal | None = None
    stop_loss_price: Decimal | None = None
    # The other leg of its `oco`, and the bracket order whose exit it is.
    linked_order_id: str | None = None
    parent_order_id: str | None = None
    # Only in the answer to a query with `all_accounts`.
    account: str | None = None


class Trade(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    trade_id: str
    trade_seq: int
    symbol: str
    price: Decimal
    quantity: Decimal
    aggressor_side: str | None
    maker_order_id: str
    taker_order_id: str
    maker_fee: Decimal
    taker_fee: Decimal
    timestamp: int


class Fill(Trade, frozen=True, kw_only=True, gc=False):
    """One account's side of a trade. `liquidity` is maker or taker."""

    order_id: str
    client_order_id: str | None
    side: Side
    liquidity: str
    fee: Decimal


class Candle(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    time: int
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: Decimal
    trades: int


class Ticker(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """The fields from `open` on are those of the last 24 hours."""

    symbol: str
    last_price: Decimal | None
    best_bid: Decimal | None
    best_ask: Decimal | None
    open: Decimal | None
    high: Decimal | None
    low: Decimal | None
    volume: Decimal
    trades: int


class Level(msgspec.Struct, frozen=True, gc=False):
    price: Decimal
    quantity: Decimal
    total: Decimal


class Depth(msgspec.Struct, frozen=True, kw_only=True):
    """The answer to a `book` query."""

    symbol: str
    bids: list[Level]
    asks: list[Level]
    best_bid: Decimal | None
    best_ask: Decimal | None
    spread: Decimal | None
    mid_price: Decimal | None
    seq: int
    checksum: int
    phase: str
    timestamp: int
    # In an auction: what opening now would trade, and when a breaker's auction ends.
    indicative_price: Decimal | None = None
    indicative_volume: Decimal | None = None
    reopens_at: int | None = None


class Position(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    symbol: str
    account: str
    quantity: Decimal
    average_price: Decimal | None
    realized_pnl: Decimal
    fees: Decimal
    unrealized_pnl: Decimal | None = None


class Balance(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    account: str
    asset: str
    total: Decimal
    held: Decimal
    available: Decimal


class Report(msgspec.Struct, frozen=True, kw_only=True, repr_omit_defaults=True):
    """A change to one of a watched account's orders. A `fill` has its trade, and `liquidity`: maker or taker."""

    symbol: str
    seq: int
    event: str
    timestamp: int
    account: str
    order: Order
    liquidity: str | None = None
    trade: Trade | None = None


class Result(msgspec.Struct, frozen=True, kw_only=True, repr_omit_defaults=True):
    """Any command's result. The fields that its op does not give keep their defaults."""

    ok: bool
    code: str | None = None
    message: str | None = None
    order: Order | None = None
    trades: list[Trade] = []
    orders: list[Order] = []
    bids: list[Level] = []
    asks: list[Level] = []
    best_bid: Decimal | None = None
    best_ask: Decimal | None = None
    spread: Decimal | None = None
    mid_price: Decimal | None = None
    seq: int | None = None
    phase: str | None = None
    indicative_price: Decimal | None = None
    indicative_volume: Decimal | None = None
    instrument: dict[str, Any] | None = None
    cancelled: int | None = None
    position: Position | None = None
    positions: list[Position] = []
    # Settings for `symbols`, figures for `stats`, and names for `move`.
    symbols: list[dict[str, Any] | str] = []
    legs: "list[Result]" = []
    # None for other ops, since an empty list would have to be made for the result of every order.
    fills: list[Fill] | None = None
    candles: list[Candle] | None = None
    tickers: list[Ticker] | None = None
    cursor: str | None = None
    source: str | None = None
    complete_since: int | None = None
    complete_until: int | None = None
    # The command's fields that had no effect.
    ignored: list[str] = []
    balance: Balance | None = None
    balances: list[Balance] = []

    def raise_if_refused(self) -> "Result":
        if not self.ok:
            raise Refusal(str(self.code), str(self.message))
        return self


def _describe_as_dataclass(kind: Any) -> None:
    """So that `dataclasses.asdict`, `fields` and `replace` take it. `pprint` then asks for the parameters too."""
    fields = [field for each in reversed(kind.__mro__) for field in vars(each).get("__annotations__", {}).items()]
    twin: Any = make_dataclass(kind.__name__, fields, init=False, repr=False, eq=False)
    kind.__dataclass_fields__, kind.__dataclass_params__ = twin.__dataclass_fields__, twin.__dataclass_params__


for _kind in (Order, Trade, Fill, Candle, Ticker, Level, Depth, Position, Balance, Report, Result):
    _describe_as_dataclass(_kind)

decode_result = msgspec.json.Decoder(Result).decode
decode_depth = msgspec.json.Decoder(Depth).decode
