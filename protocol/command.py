"""A checked command, and the parser that makes one from a sender's fields. Nothing here needs a book."""

import re
from collections.abc import Callable
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

import msgspec

from . import codes
from .decimals import EXACT, places, plain, read_decimal
from .fields import (
    Reader,
    choice,
    integer,
    read_count,
    read_not_negative,
    read_positive,
    read_symbol,
    read_text,
    read_time,
)
from .limits import MAX_HISTORY, MAX_SHARDS, MAX_SYMBOLS
from .refusal import Refusal, excerpt, invalid

_ORDER_ID = re.compile(r"(.{1,32}):([1-9][0-9]{0,17})")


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
        raise invalid(f"{field} must map symbols to sequence numbers, not {excerpt(value)}")
    return {read_symbol(f"a symbol in {field}", symbol): read_count(field, seq) for symbol, seq in value.items()}


SETTINGS: dict[str, Reader] = {
    "tick_size": _read_step,
    "lot_size": _read_step,
    "min_price": read_decimal,
    "min_quantity": read_positive,
    "max_quantity": read_positive,
    "history": integer(1, MAX_HISTORY),
    "group": read_symbol,
}

_ANY: dict[str, Reader] = {"account": read_text, "timestamp": read_time}
_BOOK = _ANY | {"symbol": read_symbol}
_ORDER = _BOOK | {"order_id": _read_order_id, "client_order_id": read_text}
_read_side = choice(codes.SIDES)
_read_shard = integer(0, MAX_SHARDS - 1)

# The fields that each op takes.
OPS: dict[str, dict[str, Reader]] = {
    "new": _BOOK
    | {
        "side": _read_side,
        "order_type": choice(codes.ORDER_TYPES),
        "price": read_decimal,
        "quantity": read_positive,
        "client_order_id": read_text,
    },
    "cancel": _ORDER,
    "reduce": _ORDER | {"quantity": read_positive},
    "modify": _ORDER | {"price": read_decimal, "quantity": read_not_negative, "total_quantity": read_not_negative},
    "order": _ORDER,
    "orders": _BOOK,
    "book": _BOOK | {"depth": read_count},
    "trades": _BOOK | {"limit": integer(1, MAX_HISTORY), "after_seq": read_count},
    "configure": _BOOK | SETTINGS,
    "clock": _ANY,
    "watch": _ANY | {"after_seq": _read_seqs},
    "status": _ANY,
    "move": _BOOK | {"shard": _read_shard},
    "shards": _ANY | {"action": choice(("add", "drain", "remove")), "shard": _read_shard},
}
# Without a symbol these go to every book, and their results are added up.
EVERY_BOOK_OPS = frozenset({"orders"})
# These are for the engine as a whole, not for a book.
ENGINE_OPS = frozenset({"clock", "watch", "status", "move", "shards"})
# These change nothing, so a replay may skip them.
QUERY_OPS = frozenset({"order", "orders", "book", "trades", "watch"})

_read_op = choice(tuple(OPS))


def parse(fields: object) -> Command:
    """Check a sender's fields. A field that is null counts as not given."""
    if isinstance(fields, Refusal):  # What the JSON decoder leaves in place of a broken command.
        raise fields
    if not isinstance(fields, dict):
        raise invalid(f"a command must be a JSON object, not {excerpt(fields)}")
    if fields.get("op") is None:
        raise invalid(f"op is required: one of {', '.join(OPS)}")
    op = _read_op("op", fields["op"])
    readers = OPS[op]
    values: dict[str, Any] = {"settings": {}} if op == "configure" else {}
    for name, value in fields.items():
        if name == "op":
            continue
        if name not in readers:
            raise _unknown_field(op, name)
        read = None if value is None else readers[name](name, value)
        if op == "configure" and name in SETTINGS:
            values["settings"][name] = read if read is None or isinstance(read, str) else plain(Decimal(read))
        elif read is not None:
            values[name] = read
    if op == "new":
        _check_new(values)
    elif "order_id" in readers:
        _check_change(op, values)
    if op == "clock":
        _require(op, values, "timestamp")
    elif op == "move":
        _require(op, values, "symbol", "shard")
    elif op == "shards":
        _require(op, values, "action", *(() if values.get("action") == "add" else ("shard",)))
    if op not in EVERY_BOOK_OPS and op not in ENGINE_OPS:
        _require(op, values, "symbol")
    return Command(op, **values)


def order_number(order_id: str) -> int:
    return int(order_id.rpartition(":")[2])


def _unknown_field(op: str, name: object) -> Refusal:
    near = get_close_matches(str(name)[:64].lower(), OPS[op], n=1)
    hint = f"; did you mean {near[0]}?" if near else ""
    return invalid(f"unknown field {excerpt(name)} for op {op}{hint}")


def _require(what: str, values: dict[str, Any], *names: str) -> None:
    for name in names:
        if name not in values:
            raise invalid(f"{name} is required for {what}")


def _check_new(values: dict[str, Any]) -> None:
    order_type = values.setdefault("order_type", "limit")
    _require("a new order", values, "side", "quantity")
    if order_type != "market":
        _require(f"order_type {order_type}", values, "price")
    elif "price" in values:
        raise invalid("price cannot be given for a market order; order_type ioc trades up to a price")


def _check_change(op: str, values: dict[str, Any]) -> None:
    if ("order_id" in values) == ("client_order_id" in values):
        raise invalid(f"{op} takes exactly one of order_id and client_order_id")
    if "order_id" in values:
        symbol = values["order_id"].rpartition(":")[0]
        if values.setdefault("symbol", symbol) != symbol:
            raise Refusal("unknown_order", f"order_id {values['order_id']} is not in symbol {values['symbol']}")
    if op == "reduce":
        _require(op, values, "quantity")
    if op == "modify":
        if "quantity" in values and "total_quantity" in values:
            raise invalid("modify takes quantity or total_quantity, not both")
        if not values.keys() - _ORDER.keys():
            raise invalid("modify needs something to change: price, quantity or total_quantity")
