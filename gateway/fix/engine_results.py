"""What the engine says about orders, with its decimals left as the text that goes into a FIX field."""

import msgspec

from ...protocol.refusal import Refusal


class EngineOrder(msgspec.Struct, gc=False):
    """An order as the engine has it."""

    order_id: str
    client_order_id: str | None
    symbol: str
    status: str
    price: str | None
    quantity: str
    filled_quantity: str
    reason: str | None = None
    trigger_price: str | None = None
    side: str = ""
    order_type: str = ""
    expire_at: int | None = None
    time_in_force: str = ""
    average_price: str | None = None


class EngineInstrument(msgspec.Struct, gc=False):
    symbol: str
    phase: str
    tick_size: str
    lot_size: str
    min_quantity: str


class EngineTrade(msgspec.Struct, gc=False):
    trade_id: str
    trade_seq: int
    price: str
    quantity: str
    aggressor_side: str | None
    maker_order_id: str
    taker_order_id: str
    maker_fee: str
    taker_fee: str
    timestamp: int


class Quote(msgspec.Struct, gc=False):
    price: str
    quantity: str


class EngineReport(msgspec.Struct, gc=False):
    seq: int
    event: str
    timestamp: int
    order: EngineOrder
    trade: EngineTrade | None = None
    account: str = ""


class EngineResult(msgspec.Struct, gc=False):
    ok: bool
    code: str = ""
    message: str = ""
    order: EngineOrder | None = None
    trades: tuple[EngineTrade, ...] = ()
    orders: tuple[EngineOrder, ...] = ()
    bids: tuple[Quote, ...] = ()
    asks: tuple[Quote, ...] = ()
    legs: "tuple[EngineResult, ...]" = ()
    symbols: tuple[EngineInstrument, ...] = ()
    seq: int = 0
    cancelled: int = 0
    too_old: tuple[str, ...] = ()
    # It stands in for a result that was lost, and shows the order as it is now.
    is_late: bool = False

    def checked(self) -> "EngineResult":
        if not self.ok:
            raise Refusal(self.code, self.message)
        return self


class Reports(msgspec.Struct):
    reports: list[EngineReport]
    ok: bool = True


class Finding(msgspec.Struct):
    """What queries show of an order whose reports may have been lost. With no state, the engine has forgotten it."""

    state: EngineOrder | None
    # Its trades that the book still has, oldest first. They are its latest.
    trades: list[EngineTrade]


def refused(refusal: Refusal) -> EngineResult:
    return EngineResult(False, refusal.code, refusal.message)


decode_result = msgspec.json.Decoder(EngineResult).decode
decode_reports = msgspec.json.Decoder(Reports).decode
