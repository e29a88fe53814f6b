"""What the engine says about orders, with its decimals left as the text that goes into a FIX field."""

import msgspec

from ...protocol.refusal import Refusal


class State(msgspec.Struct, gc=False):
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


class Trade(msgspec.Struct, gc=False):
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


class Report(msgspec.Struct, gc=False):
    seq: int
    event: str
    timestamp: int
    order: State
    trade: Trade | None = None
    account: str = ""


class Result(msgspec.Struct, gc=False):
    ok: bool
    code: str = ""
    message: str = ""
    order: State | None = None
    trades: tuple[Trade, ...] = ()
    orders: tuple[State, ...] = ()
    bids: tuple[Quote, ...] = ()
    asks: tuple[Quote, ...] = ()
    cancelled: int = 0
    too_old: tuple[str, ...] = ()
    # It stands in for a result that was lost, and shows the order as it is now.
    is_late: bool = False

    def checked(self) -> "Result":
        if not self.ok:
            raise Refusal(self.code, self.message)
        return self


class Reports(msgspec.Struct):
    reports: list[Report]
    ok: bool = True


class Finding(msgspec.Struct):
    """What queries show of an order whose reports may have been lost. With no state, the engine has forgotten it."""

    state: State | None
    # Its trades that the book still has, oldest first. They are its latest.
    trades: list[Trade]


def refused(refusal: Refusal) -> Result:
    return Result(False, refusal.code, refusal.message)


decode_result = msgspec.json.Decoder(Result).decode
decode_reports = msgspec.json.Decoder(Reports).decode
