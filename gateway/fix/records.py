"""What is stored of a FIX session. These are on disk, some by position: add fields at the end, with a default."""

from decimal import Decimal

import msgspec

# OrdStatus
NEW = "0"
PARTIALLY_FILLED = "1"
FILLED = "2"
CANCELED = "4"
REJECTED = "8"
EXPIRED = "C"


class FixOrder(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """An order as its client has been told of it."""

    order_id: str
    # What the engine calls it for life. A replace changes only the ClOrdID.
    client_order_id: str
    # The first ClOrdID and the latest ones. The last is in force.
    chain: tuple[str, ...]
    account: str
    symbol: str
    # The fields that every report repeats and no replace changes, ready for the wire.
    terms: str
    quantity: str
    price: str | None
    stop_price: str | None
    status: str = NEW
    filled: str = "0"
    notional: Decimal = Decimal(0)
    average_price: str = "0"
    # The latest of the engine's reports and trades that the client has been told of.
    seq: int = 0
    trade_seq: int = 0
    executions: int = 0
    ended_at: int = 0
    # Ready for the wire: the header fields of its reports, and its Parties and other ids.
    route: str = ""
    ids: str = ""
    # The terms that a replace must keep, and no report repeats.
    unshown_terms: str = ""


class OrderRequest(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """An order message, reduced to what its answer needs."""

    type: str
    cl_ord_id: str
    # The fields that the answer repeats, ready for the wire.
    terms: str = ""
    # The ClOrdID of the order that it is about, unless that is a new one.
    about: str = ""
    # How many of its frame's commands are its own. An `oco` counts as one for each of its two orders.
    commands: int = 0
    # The code and message, if the endpoint itself turned it down.
    refusal: tuple[str, str] | None = None
    status_request_id: str | None = None
    # As an order has them.
    route: str = ""
    ids: str = ""
    unshown_terms: str = ""
    # A replace's ExecInst, which takes the place of the order's even if it is empty.
    instructions: str | None = None


class OrderFrame(msgspec.Struct):
    """Requests on their way to the engine. Sent again under the same session and seq, they are not applied again."""

    requests: list[OrderRequest]
    commands: list[dict[str, str | int | bool]]
    made_at: int
    closes: bool = False
    cancel_after_ms: int = 0
    has_pairs: bool = False


class Head(msgspec.Struct, omit_defaults=True):
    comp_id: str
    # Only keys of this account and role may use the CompID. With no key, the role is empty.
    account: str
    role: str
    key_id: str | None = None
    next_in: int = 1
    next_out: int = 1
    # The engine session, and how many frames it has had answered.
    engine_session: str = ""
    engine_seq: int = 0
    # When the latest Logon was, which tells the day that the numbers belong to, and the daily reset before it.
    logged_on_at: int = 0
    day_began: int = 0
    # The first message that was numbered for an absent client, if it has not been back since.
    unsent_from: int = 0
    # For a drop copy, whose orders it follows. Empty means everyone's.
    copied_account: str | None = None


class Sent(msgspec.Struct, array_like=True, gc=False):
    seq: int
    type: str
    sent_at: str
    body: str


class Spent(msgspec.Struct, array_like=True, gc=False):
    """A ClOrdID that has had its answer and names no order."""

    cl_ord_id: str
    at: int
    is_outcome_known: bool = True


class SessionRecord(msgspec.Struct, omit_defaults=True):
    """One commit: what changed since the record before it. The first of a file has everything but earlier `sent`."""

    head: Head
    sent: list[Sent] = []
    orders: list[FixOrder] = []
    # Messages that wait, unnumbered, for the client to return: those to add, and then how many leave from the front.
    held: list[tuple[str, str]] = []
    released: int = 0
    # The two frames that may be under way, oldest first.
    frame: OrderFrame | msgspec.UnsetType | None = msgspec.UNSET
    next_frame: OrderFrame | None = None
    spent: list[Spent] = []
    # The time of the latest ended order or spent ClOrdID that is no longer remembered.
    forgotten_until: int = 0
    # For a drop copy: by symbol, the seq of the latest report that was copied.
    cursors: dict[str, int] = {}
