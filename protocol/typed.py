"""Results as Python objects, for the clients and the embedded engine. Fields are named as on the wire."""

from dataclasses import make_dataclass
from decimal import Decimal
from typing import Any

import msgspec

from .refusal import Refusal


class Order(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, repr_omit_defaults=True, gc=False):
    order_id: str
    client_order_id: str | None
    symbol: str
    side: str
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
    # The command's fields that had no effect.
    ignored: list[str] = []

    def raise_if_refused(self) -> "Result":
        if not self.ok:
            raise Refusal(str(self.code), str(self.message))
        return self


def _describe_as_dataclass(kind: Any) -> None:
    """So that `dataclasses.asdict`, `fields` and `replace` take it. `pprint` then asks for the parameters too."""
    twin: Any = make_dataclass(kind.__name__, kind.__annotations__.items(), init=False, repr=False, eq=False)
    kind.__dataclass_fields__, kind.__dataclass_params__ = twin.__dataclass_fields__, twin.__dataclass_params__


for _kind in (Order, Trade, Level, Depth, Position, Report, Result):
    _describe_as_dataclass(_kind)

decode_result = msgspec.json.Decoder(Result).decode
decode_depth = msgspec.json.Decoder(Depth).decode
