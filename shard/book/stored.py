"""The form in which a book is stored. state.py writes and reads it."""

from decimal import Decimal

import msgspec

from ...protocol import codes
from ...registry.instrument import Instrument
from .ledger import LedgerState
from .links import LinksState


class TermsState(msgspec.Struct, array_like=True, gc=False):
    """An order's terms. Formats 1 and 2 have the first six fields."""

    trigger: int
    trail: int
    display: int
    expire_at: int
    amount: Decimal | None
    owner: bytes | None
    time_in_force: int = codes.NO_TIME_IN_FORCE
    links: LinksState | None = None
    # Numbers that may be wider than a word are in hexadecimal.
    totals: tuple[int, str, Decimal] | None = None
    hold: str = "0"
    held_version: int = 0


class BookState(msgspec.Struct):
    """Stored in snapshots: a new field needs a default, and no field changes its meaning."""

    instrument: Instrument
    is_configured: bool
    # The units versions, under the name that they were first stored with.
    eras: list[bytes]
    now: int
    last_number: int
    shown_seq: int
    digest: int
    last_event: int
    events: bytes
    last_trade: int
    trades: bytes
    accounts: list[bytes]
    # Ended orders, oldest first, then the live ones, each account's oldest first. See state.py for a row.
    orders: bytes
    names: list[bytes]
    # The numbers of the resting orders: each queue from its front, with the queues interleaved in any way.
    queues: bytes
    # By order number, and by account.
    terms: dict[int, TermsState] = {}
    ledgers: dict[bytes, LedgerState] = {}
    # The numbers of the stops that have been reached and wait for the book to open.
    reached: list[int] = []
    phase: int = codes.TRADING
    reopens_at: int = 0
    first_price: Decimal | None = None
    auction_price: Decimal | None = None
    # From here on, a field is stored only if it is not at its default, so that earlier books keep their checksums.
    tripped_price: Decimal | None = None
    reference_trade: int = 0
    is_delisted: bool = False
    is_closing: bool = False
    is_day_over: bool = False
    changes_at: int = 0


_LATER_FIELDS = msgspec.structs.fields(BookState)[BookState.__struct_fields__.index("tripped_price") :]
_FIRST_TERMS = 6
_encode = msgspec.msgpack.Encoder().encode
decode_state = msgspec.msgpack.Decoder(BookState).decode


def encode_state(state: BookState) -> bytes:
    # A struct's header is sized for all of its fields, so a new setting would change every book's checksum.
    fields = dict(zip(BookState.__struct_encode_fields__, msgspec.structs.astuple(state), strict=True))
    fields["instrument"] = msgspec.to_builtins(state.instrument)
    fields["terms"] = {number: _without_later(terms) for number, terms in state.terms.items()}
    for field in _LATER_FIELDS:
        if fields[field.encode_name] == field.default:
            del fields[field.encode_name]
    return _encode(fields)


def _without_later(terms: TermsState) -> tuple[object, ...]:
    values = msgspec.structs.astuple(terms)
    return values[:_FIRST_TERMS] if values[_FIRST_TERMS:] == TermsState.__struct_defaults__ else values
