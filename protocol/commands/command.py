"""A checked command, and the parser that makes one from a sender's fields. Nothing here needs a book."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import msgspec

from .. import codes
from ..decimals import EXACT, places, plain, read_decimal
from ..limits import MAX_HISTORY, MAX_LEGS, MAX_LIVE_ORDERS, MAX_PAGE_ROWS, MAX_SHARDS, MAX_STATS_SYMBOLS, MAX_SYMBOLS
from ..refusal import Refusal, excerpt, invalid
from .fields import (
    Reader,
    choice,
    integer,
    read_count,
    read_flag,
    read_not_negative,
    read_positive,
    read_symbol,
    read_text,
    read_time,
)
from .history_fields import INTERVALS, read_cursor
from .ignored import NO_EFFECT
from .order_rules import check_new, check_pair, require
from .scalars import built_in, quoted
from .schedule import read_schedule

_ORDER_ID = re.compile(r"(.{1,32}):([1-9][0-9]{0,17})")
# In a watch's `after_seq`, every book that it does not name.
OTHER_BOOKS = "*"
# What a watch with `all_accounts` goes by, in place of an account. No account has this name.
EVERY_ACCOUNT = b""
# Other venues' names for a field, which are not spelled like ours.
_MEANT_BY: dict[str, tuple[str, ...]] = dict.fromkeys(("amount", "qty", "size", "quantity"), ("quantity", "amount"))
_MEANT_BY |= {"type": ("order_type",), "tif": ("time_in_force",)}


class Command(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A command in normal form: symbols in upper case, names in lower case, and None for what was not given.

    The journal stores these as JSON, so a field's name and meaning never change.
    """

    op: str
    symbol: str | None = None
    account: str | None = None
    side: str | None = None
    order_type: str | None = None
    price: Decimal | None = None
    quantity: Decimal | None = None
    total_quantity: Decimal | None = None
    client_order_id: str | None = None
    order_id: str | None = None
    depth: int | None = None
    limit: int | None = None
    after_seq: int | dict[str, int] | None = None
    timestamp: int | None = None
    shard: int | None = None
    action: str | None = None
    # For `configure`: each given setting as text, or None to restore its default.
    settings: dict[str, str | None] | None = None
    trigger_price: Decimal | None = None
    trail_amount: Decimal | None = None
    quote_quantity: Decimal | None = None
    display_quantity: Decimal | None = None
    expire_at: int | None = None
    post_only: bool = False
    hidden: bool = False
    stp: str = "none"
    phase: str | None = None
    # For `multi`: each leg as a new order. The command's own symbol is that of the first.
    legs: "tuple[Command, ...] | None" = None
    # For `cancel_owned`, which only the engine itself can send.
    owner: str | None = None
    dry_run: bool = False
    # The given fields that have no effect on this op, for its result to name.
    ignored: tuple[str, ...] = ()
    since: int | None = None
    until: int | None = None
    cursor: str | None = None
    newest_first: bool = False
    interval: str | None = None
    all_accounts: bool = False
    settlement_price: Decimal | None = None
    time_in_force: str | None = None
    reduce_only: bool = False
    min_fill_quantity: Decimal | None = None
    take_profit_price: Decimal | None = None
    stop_loss_price: Decimal | None = None
    stop_limit_price: Decimal | None = None
    stop_client_order_id: str | None = None
    asset: str | None = None
    amount: Decimal | None = None
    transfer_id: str | None = None


Validator = Callable[[Command], None]
encode_command = msgspec.json.Encoder().encode
decode_command = msgspec.json.Decoder(Command).decode


def _read_step(field: str, value: object) -> Decimal:
    size = read_positive(field, value)
    if places(size) > codes.MAX_SCALE or EXACT.scaleb(size, places(size)) >= 10**18:
        raise Refusal("out_of_range", f"{field} {plain(size)} has more than 18 digits or decimal places")
    return size


def _read_order_id(field: str, value: object) -> str:
    order_id = read_text(field, value)
    form = _ORDER_ID.fullmatch(order_id)
    if form is None:
        raise Refusal("unknown_order", f"{field} {excerpt(order_id)} names no order: ids look like BTC-USDT:17")
    return f"{read_symbol(f'the symbol in {field}', form[1])}:{form[2]}"


def _read_seqs(field: str, value: object) -> dict[str, int]:
    if not isinstance(value, dict) or len(value) > MAX_SYMBOLS:
        raise invalid(f"{field} must map symbols to sequence numbers, not {quoted(value)}")
    return {
        OTHER_BOOKS if symbol == OTHER_BOOKS else read_symbol(f"a symbol in {field}", symbol): read_count(field, seq)
        for symbol, seq in value.items()
    }


def _read_rate(field: str, value: object) -> Decimal:
    rate = read_decimal(field, value)
    if not -1 <= rate <= 1:
        raise invalid(f"{field} must be a fraction from -1 to 1 (0.001 is 0.1%), not {plain(rate)}")
    return rate


def _read_legs(field: str, value: object) -> tuple[Command, ...]:
    if not isinstance(value, list | tuple) or not 2 <= len(value) <= MAX_LEGS:
        given = len(value) if isinstance(value, list | tuple) else quoted(value)
        raise invalid(f"{field} must be a list of 2 to {MAX_LEGS} orders, not {given}")
    legs = []
    for index, fields in enumerate(value):
        with naming_leg(index):
            if not isinstance(fields, dict):
                raise invalid(f"a leg must be a JSON object, not {quoted(fields)}")
            values: dict[str, Any] = {"order_type": "fok"} | _read_fields("a leg", _LEG, fields)
            require("a leg", values, "symbol", "side", "quantity", "price")
        legs.append(Command("new", **values))
    if len({leg.symbol for leg in legs}) < len(legs):
        raise invalid(f"{field} must each have a different symbol")
    return tuple(legs)


@contextmanager
def naming_leg(index: int) -> Iterator[None]:
    """Says which leg a refusal is about."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(refusal.code, f"legs[{index}]: {refusal.message}") from None


SETTINGS: dict[str, Reader] = {
    "tick_size": _read_step,
    "lot_size": _read_step,
    "min_price": read_decimal,
    "min_quantity": read_positive,
    "max_quantity": read_positive,
    "maker_fee_rate": _read_rate,
    "taker_fee_rate": _read_rate,
    "reference_price": read_decimal,
    "band_percent": read_not_negative,
    "breaker_percent": read_not_negative,
    "breaker_seconds": integer(1, 10**9),
    "max_position": read_not_negative,
    "max_orders": integer(1, MAX_LIVE_ORDERS),
    "history": integer(1, MAX_HISTORY),
    "group": read_symbol,
    "max_price": read_decimal,
    "min_notional": read_positive,
    "schedule": read_schedule,
    "base_asset": read_symbol,
    "quote_asset": read_symbol,
    "fee_account": read_text,
    "stop_slippage_percent": read_not_negative,
}
_SETTINGS_OF_HOLDS = {"base_asset", "quote_asset", "maker_fee_rate", "taker_fee_rate", "stop_slippage_percent"}

_ANY: dict[str, Reader] = {"account": read_text, "timestamp": read_time}
_BOOK = _ANY | {"symbol": read_symbol}
_ORDER = _BOOK | {"order_id": _read_order_id, "client_order_id": read_text}
_read_side = choice(codes.SIDES)
_read_shard = integer(0, MAX_SHARDS - 1)
_LEG = {
    "symbol": read_symbol,
    "side": _read_side,
    "order_type": choice(("fok",)),
    "price": read_decimal,
    "quantity": read_positive,
    "client_order_id": read_text,
    "stp": choice(codes.STP_MODES),
}
_NEW_OR_PAIR = _BOOK | {name: reader for name, reader in _LEG.items() if name != "order_type"}
_NEW_OR_PAIR |= {
    "trigger_price": read_decimal,
    "expire_at": read_time,
    "post_only": read_flag,
    "reduce_only": read_flag,
    "time_in_force": choice(codes.TIMES_IN_FORCE[1:]),
}
_OF_ACCOUNTS = _BOOK | {"all_accounts": read_flag}
_TRANSFER = _ANY | {"asset": read_symbol, "amount": read_positive, "transfer_id": read_text}
_PERIOD = _BOOK | {"since": read_time, "until": read_time, "limit": integer(1, MAX_PAGE_ROWS)}
_PAGE = _PERIOD | {"cursor": read_cursor, "newest_first": read_flag}

# The fields that each op takes.
OPS: dict[str, dict[str, Reader]] = {
    "new": _NEW_OR_PAIR
    | {
        "order_type": choice(codes.ORDER_TYPES, {"stop_loss": "stop"}),
        "trail_amount": read_positive,
        "quote_quantity": read_positive,
        "display_quantity": read_positive,
        "hidden": read_flag,
        "min_fill_quantity": read_positive,
        "take_profit_price": read_decimal,
        "stop_loss_price": read_decimal,
    },
    "oco": _NEW_OR_PAIR | {"stop_limit_price": read_decimal, "stop_client_order_id": read_text},
    "cancel": _ORDER,
    "reduce": _ORDER | {"quantity": read_positive},
    "modify": _ORDER
    | {
        "price": read_decimal,
        "trigger_price": read_decimal,
        "quantity": read_not_negative,
        "total_quantity": read_not_negative,
    },
    "order": _ORDER,
    "orders": _OF_ACCOUNTS,
    "book": _BOOK | {"depth": read_count},
    "cancel_all": _OF_ACCOUNTS | {"side": _read_side},
    "multi": _BOOK | {"legs": _read_legs},
    "position": _OF_ACCOUNTS,
    "symbols": _BOOK,
    "phase": _BOOK | {"phase": choice(codes.PHASES)},
    "trades": _BOOK | {"limit": integer(1, MAX_HISTORY), "after_seq": read_count},
    "fills": _PAGE,
    "order_history": _PAGE,
    "candles": _PERIOD | {"interval": choice(tuple(INTERVALS))},
    "ticker": _BOOK,
    "configure": _BOOK | SETTINGS,
    "delist": _BOOK | {"settlement_price": read_decimal},
    "suspend": _ANY,
    "resume": _ANY,
    "deposit": _TRANSFER,
    "withdraw": _TRANSFER,
    "balances": _ANY,
    "clock": _ANY,
    "watch": _ANY | {"after_seq": _read_seqs, "all_accounts": read_flag},
    "status": _ANY,
    "move": _BOOK | {"shard": _read_shard},
    "shards": _ANY | {"action": choice(("add", "drain", "remove")), "shard": _read_shard},
    "rebalance": _ANY | {"dry_run": read_flag},
    "accept_clock": _ANY,
    "repair": _BOOK | {"action": choice(("show", "set_aside"))},
    "stats": _BOOK | {"limit": integer(0, MAX_STATS_SYMBOLS)},
}
# These travel as records.
ORDER_OPS = frozenset(codes.OPS[1:])
# Without a symbol these go to every book, and their results are added up.
EVERY_BOOK_OPS = frozenset({"orders", "cancel_all", "position", "symbols", "phase", "suspend"})
# These are for an account, whichever books it trades in.
ACCOUNT_OPS = frozenset({"resume", "deposit", "withdraw", "balances"})
# These are for the engine as a whole, not for a book.
ENGINE_OPS = frozenset({"clock", "watch", "status", "move", "shards", "rebalance", "stats", "accept_clock", "repair"})
ENGINE_OPS |= ACCOUNT_OPS
# The history store answers these, or else the books from what they remember.
HISTORY_OPS = frozenset({"fills", "order_history", "candles", "ticker"})
# These change nothing, so a replay may skip them.
QUERY_OPS = frozenset({"order", "orders", "book", "trades", "position", "symbols", "watch"}) | HISTORY_OPS

_read_op = choice(tuple(OPS))


def parse(fields: object) -> Command:
    """Check a sender's fields. A field that is null counts as not given."""
    if isinstance(fields, Refusal):  # What the JSON decoder leaves in place of a broken command.
        raise fields
    if not isinstance(fields, dict):
        raise invalid(f"a command must be a JSON object, not {quoted(fields)}")
    if fields.get("op") is None:
        raise invalid(f"op is required: one of {', '.join(OPS)}")
    op = _read_op("op", fields["op"])
    readers = OPS[op]
    values = _read_fields(f"op {op}", readers, {name: value for name, value in fields.items() if name != "op"})
    if op in NO_EFFECT and not values.keys().isdisjoint(NO_EFFECT[op]):
        values["ignored"] = tuple(name for name in NO_EFFECT[op] if name in values)
    if op == "new":
        check_new(values)
    elif op == "oco":
        check_pair(values)
    elif "order_id" in readers:
        _check_change(op, values)
    elif op == "configure":
        names = (str(built_in(name)) for name in fields if name in SETTINGS)
        values["settings"] = {name: _setting_text(values.pop(name, None)) for name in names}
    elif op == "phase":
        require("op phase", values, "phase")
    elif op == "multi":
        require(op, values, "legs")
        values["symbol"] = values["legs"][0].symbol
    if op == "clock":
        require(op, values, "timestamp")
    elif op in ("suspend", "resume"):
        require(op, values, "account")
    elif op in ("deposit", "withdraw"):
        require(op, values, "account", "asset", "amount", "transfer_id")
    elif values.get("all_accounts") and "account" in values:
        raise invalid(f"{op} takes account or all_accounts, not both")
    elif op == "move":
        require(op, values, "symbol", "shard")
    elif op == "shards":
        require(op, values, "action", *(() if values.get("action") == "add" else ("shard",)))
    if op in HISTORY_OPS:
        _check_history(op, values)
    elif op not in EVERY_BOOK_OPS and op not in ENGINE_OPS:
        require(op, values, "symbol")
    return Command(op, **values)


def may_change_holds(command: Command) -> bool:
    """Whether the command may change what its book's orders have to hold."""
    return command.op == "delist" or not _SETTINGS_OF_HOLDS.isdisjoint(command.settings or ())


def order_number(order_id: str) -> int:
    return int(order_id.rpartition(":")[2])


def _read_fields(what: str, readers: dict[str, Reader], fields: dict[Any, object]) -> dict[str, Any]:
    values = {}
    for name, value in fields.items():
        if name not in readers:
            near = _nearest(name[:64].lower(), tuple(readers)) if isinstance(name, str) else []
            hint = f"; did you mean {near[0]}?" if near else ""
            raise invalid(f"unknown field {excerpt(name)} for {what}{hint}")
        if value is not None:
            values[name] = readers[name](name, value)
    return values


def _setting_text(value: str | int | Decimal | None) -> str | None:
    return value if value is None or isinstance(value, str) else plain(Decimal(value))


@lru_cache(maxsize=256)
def _nearest(name: str, names: tuple[str, ...]) -> list[str]:
    """The search is slow, and a misspelling is usually in every command of its frame."""
    return [each for each in _MEANT_BY.get(name, ()) if each in names] or get_close_matches(name, names, n=1)


def _check_history(op: str, values: dict[str, Any]) -> None:
    if op == "candles":
        require(op, values, "symbol", "interval")
    if "until" in values and values.get("since", 0) > values["until"]:
        raise invalid(f"since {values['since']} is later than until {values['until']}")


def _check_change(op: str, values: dict[str, Any]) -> None:
    if ("order_id" in values) == ("client_order_id" in values):
        raise invalid(f"{op} takes exactly one of order_id and client_order_id")
    if "order_id" in values:
        symbol = values["order_id"].rpartition(":")[0]
        if values.setdefault("symbol", symbol) != symbol:
            raise Refusal("unknown_order", f"order_id {values['order_id']} is not in symbol {values['symbol']}")
    if op == "reduce":
        require(op, values, "quantity")
    if op == "modify":
        if "quantity" in values and "total_quantity" in values:
            raise invalid("modify takes quantity or total_quantity, not both")
        if not values.keys() - _ORDER.keys():
            raise invalid("modify needs something to change: price, trigger_price, quantity or total_quantity")
