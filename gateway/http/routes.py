"""The REST routes that stand for a command: which op each is, and how its fields and its result differ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from ...protocol.commands.fields import choice
from ...protocol.refusal import invalid
from ...runtime.clock import ENGINE_TIME
from .batches import BATCH
from .replies import extended

Fields = dict[str, Any]


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    # None if the request names its op.
    op: str | None
    summary: str
    # The names of its schemas in the OpenAPI document. With no `takes`, the op's own fields are taken.
    gives: str
    takes: str | None = None
    prepare: Callable[[Fields], Fields] | None = None
    reshape: Callable[[bytes], bytes] | None = None

    @cached_property
    def parameter(self) -> str:
        """The field that the end of the path holds, if any."""
        return self.path.partition("{")[2].removesuffix("}")


class _Order(msgspec.Struct, gc=False):
    order_id: str
    symbol: str
    filled_quantity: str
    remaining_quantity: str


class _OrderResult(msgspec.Struct, gc=False):
    order: _Order


_decode_order_result = msgspec.json.Decoder(_OrderResult).decode
_read_stop_type = choice(("stop_loss", "stop_limit"), {"stop": "stop_loss"})


def _with_quantities(result: bytes) -> bytes:
    order = _decode_order_result(result).order
    return extended(result, filled_quantity=order.filled_quantity, remaining_quantity=order.remaining_quantity)


def _stop_order(fields: Fields) -> Fields:
    for name, instead in (("order_type", "stop_type"), ("type", "stop_type"), ("price", "limit_price")):
        if name in fields:
            raise invalid(f"unknown field '{name}' for a stop order; did you mean {instead}?")
    stop_type, price = _read_stop_type("stop_type", fields.pop("stop_type", None)), fields.pop("limit_price", None)
    if (stop_type == "stop_limit") != (price is not None):
        raise invalid(f"limit_price {'is required' if price is None else 'cannot be given'} for stop_type {stop_type}")
    return fields | {"order_type": stop_type, "price": price}


def _stop_accepted(result: bytes) -> bytes:
    return extended(result, status="accepted", stop_order_id=_decode_order_result(result).order.order_id)


def _cancelled(result: bytes) -> bytes:
    order, now = _decode_order_result(result).order, ENGINE_TIME.timestamp()
    return extended(result, cancelled=True, order_id=order.order_id, symbol=order.symbol, timestamp=now)


def _top_level(fields: Fields) -> Fields:
    if "depth" in fields:
        raise invalid("depth is for /orderbook: /bbo gives only the best level")
    return fields | {"depth": 1}


def best_quotes(result: bytes) -> bytes:
    book = msgspec.json.decode(result)
    for side in ("bid", "ask"):
        book[f"best_{side}_quantity"] = next((level["quantity"] for level in book.pop(f"{side}s")), "0")
    del book["checksum"]
    return msgspec.json.encode(book)


def _as_positions(result: bytes) -> bytes:
    fields = msgspec.json.decode(result)
    return result if "positions" in fields else msgspec.json.encode({"ok": True, "positions": [fields["position"]]})


def _any_command(fields: Fields) -> Fields:
    if str(fields.get("op")).lower() == "watch":
        raise invalid("op watch needs the WebSocket at /ws")
    return fields


ROUTES = {
    "Orders": (
        Route("POST", "/orders", "new", "Place an order of any type", "Placed", reshape=_with_quantities),
        Route("POST", "/orders/stop", "new", "Place a stop order", "StopPlaced", "Stop", _stop_order, _stop_accepted),
        Route("POST", "/orders/oco", "oco", "Place a limit and a stop, of which one cancels the other", "Paired"),
        Route("POST", "/orders/batch", BATCH, "Place, modify or cancel several orders", "Batched"),
        Route("POST", "/orders/cancel_all", "cancel_all", "Cancel the account's live orders", "Cleared"),
        Route("GET", "/orders", "orders", "List the account's live orders", "Orders"),
        Route("GET", "/orders/{order_id}", "order", "Look up a live or recently ended order", "Found"),
        Route("PATCH", "/orders/{order_id}", "modify", "Modify an order", "Placed", reshape=_with_quantities),
        Route("DELETE", "/orders/{order_id}", "cancel", "Cancel an order or a stop", "Cancelled", reshape=_cancelled),
        Route("GET", "/positions", "position", "List the account's positions", "Positions", reshape=_as_positions),
        Route("GET", "/balances", "balances", "List the account's balances", "Balances"),
        Route("GET", "/fills", "fills", "Page through the account's fills", "Fills"),
        Route("GET", "/order_history", "order_history", "Page through the account's ended orders", "EndedOrders"),
        Route("POST", "/commands", None, "Run any command, such as multi or reduce", "Ok", "Command", _any_command),
    ),
    "Market data": (
        Route("GET", "/orderbook/{symbol}", "book", "Show a book's levels", "Book"),
        Route("GET", "/bbo/{symbol}", "book", "Show the best bid and offer", "Bbo", "Symbol", _top_level, best_quotes),
        Route("GET", "/trades/{symbol}", "trades", "List the latest trades, or those after after_seq", "Trades"),
        Route("GET", "/candles/{symbol}", "candles", "List a symbol's candles", "Candles"),
        Route("GET", "/ticker", "ticker", "Show every symbol's last price and 24 hours", "Tickers"),
        Route("GET", "/ticker/{symbol}", "ticker", "Show one symbol's last price and 24 hours", "Tickers"),
        Route("GET", "/symbols", "symbols", "List the instruments, with their settings and phases", "Symbols"),
    ),
    "Operations": (
        Route("GET", "/status", "status", "Show the shards, their symbols and their load", "Status"),
        Route("GET", "/stats", "stats", "Show stage latencies and market quality", "Stats"),
        Route("POST", "/admin/configure", "configure", "Create an instrument, or change its settings", "Configured"),
        Route("POST", "/admin/phase", "phase", "Set the phase of one book, or of all", "Phased"),
        Route("POST", "/admin/delist", "delist", "Cancel a book's orders, and remove it", "Delisted"),
        Route("POST", "/admin/suspend", "suspend", "Cancel an account's orders, and stop it trading", "Cleared"),
        Route("POST", "/admin/resume", "resume", "Let a suspended account trade again", "Resumed"),
        Route("POST", "/admin/deposit", "deposit", "Add to an account's balance", "Transferred"),
        Route("POST", "/admin/withdraw", "withdraw", "Take from an account's available balance", "Transferred"),
        Route("POST", "/admin/move", "move", "Move a book to another shard", "Moved"),
        Route("POST", "/admin/rebalance", "rebalance", "Even out the shards' load, or only plan to", "Rebalanced"),
    ),
}
