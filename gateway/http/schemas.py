"""JSON Schemas of what the REST routes take and give. They describe; only the engine checks."""

from itertools import chain
from typing import Any

from ...protocol import codes
from ...protocol.commands.command import OPS, SETTINGS
from ...protocol.commands.history_fields import INTERVALS
from ...protocol.commands.ignored import NO_EFFECT
from ...protocol.limits import MAX_HISTORY, MAX_LEGS, MAX_LIVE_ORDERS, MAX_SHARDS, MAX_TEXT_CHARS
from ...protocol.roles import TRADING_OPS
from .batches import BATCH
from .limits import MAX_BATCH_ORDERS
from .routes import ROUTES

Schema = dict[str, Any]


def reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _enum(*names: str) -> Schema:
    return {"type": "string", "enum": list(names)}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _whole(least: int, most: int | None = None) -> Schema:
    return {"type": "integer", "minimum": least} | ({} if most is None else {"maximum": most})


def _object(required: dict[str, Schema], **optional: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _result(**members: Schema) -> Schema:
    return _object({"ok": {"type": "boolean", "const": True}, **members})


_TEXT: Schema = {"type": "string"}
_FLAG: Schema = {"type": "boolean"}
_COUNT = _whole(0)
_NAME = _TEXT | {"minLength": 1, "maxLength": MAX_TEXT_CHARS}
_SYMBOL = _TEXT | {"pattern": "^[A-Za-z0-9]([A-Za-z0-9._/-]{0,30}[A-Za-z0-9])?$", "examples": ["BTC-USDT"]}
_AMOUNT: Schema = {"type": ["string", "number"], "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}
_DECIMAL = _TEXT | {"pattern": r"^-?[0-9]+(\.[0-9]*[1-9])?$"}
_TIME = _COUNT | {"description": "Microseconds since the epoch."}
_GIVEN_TIME: Schema = {"type": ["integer", "string"]}
_SIDE = _enum(*codes.SIDES)
_IGNORED = _list(_TEXT) | {"description": "The command's fields that had no effect, if it had any."}
_NO_EFFECT = {"description": "It has no effect here, and the response names it in `ignored`."}

# Each field of a request. A setting that is not listed is an amount.
_FIELDS: dict[str, tuple[Schema, str]] = {
    "symbol": (_SYMBOL, "In any letter case. It may hold a slash."),
    "account": (_NAME, "By default the key's account, or `default`."),
    "side": (_SIDE, ""),
    "order_type": (_enum(*codes.ORDER_TYPES), "`limit` by default."),
    "stop_type": (_enum("stop_loss", "stop_limit"), ""),
    "price": (_AMOUNT, "The limit price."),
    "limit_price": (_AMOUNT, "The limit price of a `stop_limit`."),
    "quantity": (_AMOUNT, "In a modify, the new remaining quantity."),
    "total_quantity": (_AMOUNT, "The new quantity, fills included."),
    "quote_quantity": (_AMOUNT, "For a market order, an amount to spend in place of `quantity`."),
    "display_quantity": (_AMOUNT, "The slice that an iceberg shows."),
    "trigger_price": (_AMOUNT, "A stop enters once a trade prints at or past this."),
    "trail_amount": (_AMOUNT, "How far a trailing stop's trigger stays behind."),
    "expire_at": (_GIVEN_TIME, "Microseconds since the epoch, or RFC 3339."),
    "since": (_GIVEN_TIME, "From this time on: microseconds since the epoch, or RFC 3339."),
    "until": (_GIVEN_TIME, "Before this time."),
    "cursor": (_TEXT, "The `cursor` of the page before."),
    "newest_first": (_FLAG, ""),
    "interval": (_enum(*INTERVALS) | {"examples": ["1m"]}, "The length of a candle."),
    "orders": (
        _list(_object({}, op=_enum(*TRADING_OPS))) | {"minItems": 1, "maxItems": MAX_BATCH_ORDERS},
        "Each has the fields of a new order, or an `op` and the fields of that. Each succeeds or fails alone.",
    ),
    "post_only": (_FLAG, "Refuse the order if it would trade on entry."),
    "hidden": (_FLAG, "Never show the order in market data."),
    "stp": (_enum(*codes.STP_MODES), "What to do on meeting an order of the same account."),
    "client_order_id": (_NAME, "Unique among the account's live orders in the symbol."),
    "order_id": (_TEXT | {"pattern": "^[A-Za-z0-9._/-]{1,32}:[1-9][0-9]{0,17}$", "examples": ["BTC-USDT:1"]}, ""),
    "time_in_force": (_enum(*codes.TIMES_IN_FORCE[1:]), "`gtc` by default."),
    "reduce_only": (_FLAG, "Only bring the account's position nearer to zero."),
    "min_fill_quantity": (_AMOUNT, "Refuse the order unless this much trades on entry."),
    "take_profit_price": (_AMOUNT, "The order's fills open a limit order on the other side at this price."),
    "stop_loss_price": (_AMOUNT, "The order's fills open a stop on the other side with this trigger."),
    "stop_limit_price": (_AMOUNT, "For `oco`: the limit of its stop."),
    "stop_client_order_id": (_NAME, "For `oco`: the client id of its stop."),
    "all_accounts": (_FLAG, "For an operator: every account's, in place of one."),
    "settlement_price": (_AMOUNT, "For `delist`: close every position at this price."),
    "asset": (_SYMBOL, ""),
    "amount": (_AMOUNT, "Of a deposit or a withdrawal."),
    "transfer_id": (_NAME, "Makes a deposit or a withdrawal safe to repeat."),
    "schedule": ({"type": ["object", "string"]}, "The trading day: a time zone, days, and local times."),
    "base_asset": (_SYMBOL, "What a funded book trades."),
    "quote_asset": (_SYMBOL, "What a funded book's prices are in."),
    "fee_account": (_NAME, "The account that a funded book's fees go to."),
    "legs": (_list({"type": "object"}) | {"minItems": 2, "maxItems": MAX_LEGS}, "For `multi`."),
    "depth": (_COUNT, "Levels on each side: 10 by default, and 0 for all."),
    "limit": (_whole(1, MAX_HISTORY), "At most this many; by default 100, or 1,000 candles."),
    "after_seq": (_COUNT, "Give the trades after this `trade_seq`."),
    "phase": (_enum(*codes.PHASES), ""),
    "shard": (_whole(0, MAX_SHARDS - 1), ""),
    "dry_run": (_FLAG, "Only plan."),
    "group": (_SYMBOL, "Books of one group live and move together."),
    "history": (_whole(1, MAX_HISTORY), "How many ended orders and trades the book remembers."),
    "max_orders": (_whole(1, MAX_LIVE_ORDERS), "The live orders that one account may have."),
    "breaker_seconds": (_whole(1, 10**9), ""),
}

_ORDER_EXAMPLE = {"symbol": "BTC-USDT", "side": "buy", "quantity": "1.5"}
# For a request that differs from its op's: its fields.
_TAKEN = {
    "Stop": [
        *_ORDER_EXAMPLE,
        "stop_type",
        "trigger_price",
        "limit_price",
        "client_order_id",
        "expire_at",
        "time_in_force",
        "reduce_only",
        "stp",
        "account",
    ],
    "Symbol": ["symbol", "account"],
    BATCH: ["orders"],
}
_REQUIRED = {
    "new": ["symbol", "side"],
    "Stop": ["symbol", "stop_type", "side", "quantity", "trigger_price"],
    "configure": ["symbol"],
    "oco": [*_ORDER_EXAMPLE, "price", "trigger_price"],
    BATCH: ["orders"],
    "candles": ["interval"],
    "phase": ["phase"],
    "delist": ["symbol"],
    **{op: ["account"] for op in ("suspend", "resume")},
    **{op: ["account", "asset", "amount", "transfer_id"] for op in ("deposit", "withdraw")},
    "move": ["symbol", "shard"],
}
_EXAMPLES: dict[str, dict[str, Any]] = {
    "new": _ORDER_EXAMPLE | {"order_type": "limit", "price": "50000"},
    "Stop": _ORDER_EXAMPLE | {"stop_type": "stop_limit", "trigger_price": "51000", "limit_price": "51100"},
    "oco": _ORDER_EXAMPLE | {"price": "48000", "trigger_price": "52000"},
    BATCH: {"orders": [_ORDER_EXAMPLE | {"price": price} for price in ("49900", "49800")]},
    "modify": {"price": "49990"},
    "cancel_all": {"symbol": "BTC-USDT"},
    "delist": {"symbol": "OLD-USDT"},
    **{op: {"account": "alice"} for op in ("suspend", "resume")},
    **{op: {"account": "alice", "asset": "USDT", "amount": "100", "transfer_id": op} for op in ("deposit", "withdraw")},
    "configure": {"symbol": "BTC-USDT", "tick_size": "0.5", "lot_size": "0.01"},
    "phase": {"symbol": "BTC-USDT", "phase": "open"},
    "move": {"symbol": "BTC-USDT", "shard": 0},
    "rebalance": {"dry_run": True},
}


def field(name: str) -> Schema:
    schema, description = (_AMOUNT, "") if name in SETTINGS and name not in _FIELDS else _FIELDS[name]
    return schema | ({"description": description} if description else {})


def request(name: str, in_path: str, op: str | None) -> Schema:
    """The fields of this op or named request, apart from those that the path settles."""
    if name == "Command":
        ops = _enum(*(op for op in OPS if op not in ("clock", "watch")))
        examples = [{"op": "cancel_all", "symbol": "BTC-USDT"}]
        idle = "; ".join(f"`{each}` on `{op}`" for op in ops["enum"] for each in NO_EFFECT.get(op, ()))
        about = {"description": f"These have no effect, and the response names them in `ignored`: {idle}."}
        return _object({"op": ops}, symbol=field("symbol"), legs=field("legs")) | about | {"examples": examples}
    settled = {"timestamp", in_path, *(("symbol", "client_order_id") if in_path == "order_id" else ())}
    properties = {each: field(each) for each in _TAKEN.get(name) or OPS[name] if each not in settled}
    for each in NO_EFFECT.get(str(op), ()):
        properties[each] |= _NO_EFFECT
    return {
        "type": "object",
        "required": _REQUIRED.get(name, []),
        "properties": properties,
        "additionalProperties": False,
    } | ({"examples": [_EXAMPLES[name]]} if name in _EXAMPLES else {})


def _decimals(*names: str) -> dict[str, Schema]:
    return dict.fromkeys(names, _DECIMAL)


def _decimals_or_null(*names: str) -> dict[str, Schema]:
    return dict.fromkeys(names, _or_null(_DECIMAL))


_ORDER, _TRADES = reference("Order"), _list(reference("Trade"))
_PHASE = _enum(*codes.PHASES)
_TOUCH = {"symbol": _TEXT, **_decimals_or_null("best_bid", "best_ask", "spread", "mid_price")}
_AS_OF = {"seq": _COUNT, "phase": _PHASE, "timestamp": _TIME}
_OBJECT: Schema = {"type": "object"}
_COVERAGE = {"source": _enum("store", "books"), "complete_since": _TIME, "complete_until": _TIME}
_PAGE = {"cursor": _or_null(_TEXT), **_COVERAGE}
_TRADE = {
    **dict.fromkeys(("trade_id", "symbol", "maker_order_id", "taker_order_id"), _TEXT),
    "trade_seq": _whole(1),
    "aggressor_side": _or_null(_SIDE),
    **_decimals("price", "quantity", "maker_fee", "taker_fee"),
    "timestamp": _TIME,
}

COMPONENTS: dict[str, Schema] = {
    "Refusal": _object({"ok": {"type": "boolean", "const": False}, "code": _TEXT, "message": _TEXT}),
    "Order": _object(
        {
            "order_id": _TEXT,
            "client_order_id": _or_null(_TEXT),
            "symbol": _TEXT,
            "side": _SIDE,
            "order_type": _enum(*codes.ORDER_TYPES),
            "status": _enum(*codes.STATUSES),
            "price": _or_null(_DECIMAL),
            **_decimals("quantity", "filled_quantity", "remaining_quantity"),
        },
        reason=_TEXT,
        post_only=_FLAG,
        hidden=_FLAG,
        stp=_enum(*codes.STP_MODES),
        expire_at=_TIME,
        created_at=_TIME,
        ended_at=_TIME,
        average_price=_or_null(_DECIMAL),
        time_in_force=_enum(*codes.TIMES_IN_FORCE[codes.DAY :]),
        reduce_only=_FLAG,
        **dict.fromkeys(("linked_order_id", "parent_order_id", "account"), _TEXT),
        **_decimals("trigger_price", "trail_amount", "display_quantity", "quote_quantity", "fees"),
        **_decimals("min_fill_quantity", "take_profit_price", "stop_loss_price"),
    ),
    "Trade": _object(_TRADE),
    "Fill": _object(
        _TRADE
        | {"order_id": _TEXT, "client_order_id": _or_null(_TEXT), "side": _SIDE}
        | {"liquidity": _enum("maker", "taker"), "fee": _DECIMAL}
    ),
    "Candle": _object({"time": _TIME, **_decimals("open", "high", "low", "close", "volume"), "trades": _COUNT}),
    "Ticker": _object(
        {
            "symbol": _TEXT,
            **_decimals_or_null("last_price", "best_bid", "best_ask", "open", "high", "low"),
            "volume": _DECIMAL,
            "trades": _COUNT,
        }
    ),
    "Balance": _object({"account": _TEXT, "asset": _TEXT, **_decimals("total", "held", "available")}),
    "Level": _object(_decimals("price", "quantity", "total")),
    "Position": _object(
        {
            "symbol": _TEXT,
            "account": _TEXT,
            **_decimals_or_null("average_price", "unrealized_pnl"),
            **_decimals("quantity", "realized_pnl", "fees"),
        }
    ),
    "Instrument": _object(
        {
            "symbol": _TEXT,
            "group": _TEXT,
            **_decimals("tick_size", "lot_size", "min_price", "min_quantity", "maker_fee_rate", "taker_fee_rate"),
            **_decimals_or_null("max_quantity", "reference_price", "band_percent", "breaker_percent", "max_position"),
            "breaker_seconds": _COUNT,
            "history": _COUNT,
        },
        max_orders=_COUNT,
        schedule=_OBJECT,
        **_decimals("max_price", "min_notional", "stop_slippage_percent"),
        **dict.fromkeys(("base_asset", "quote_asset", "fee_account"), _TEXT),
        phase=_PHASE,
    ),
    "Ok": _result(),
    "Placed": _result(order=_ORDER, trades=_TRADES, **_decimals("filled_quantity", "remaining_quantity")),
    "StopPlaced": _result(status=_enum("accepted"), stop_order_id=_TEXT, order=_ORDER),
    "Cancelled": _result(cancelled=_FLAG, order_id=_TEXT, symbol=_TEXT, timestamp=_TIME, order=_ORDER),
    "Paired": _result(legs=_list(_object({"order": _ORDER, "trades": _TRADES}))),
    "Batched": _result(results=_list(_object({"ok": _FLAG}, order=_ORDER, trades=_TRADES, code=_TEXT, message=_TEXT))),
    "Cleared": _result(cancelled=_COUNT),
    "Delisted": _result(cancelled=_COUNT),
    "Resumed": _result(),
    "Transferred": _result(balance=reference("Balance")),
    "Balances": _result(balances=_list(reference("Balance"))),
    "Fills": _result(fills=_list(reference("Fill")), **_PAGE),
    "EndedOrders": _result(orders=_list(_ORDER), **_PAGE),
    "Candles": _result(candles=_list(reference("Candle")), **_COVERAGE),
    "Tickers": _result(tickers=_list(reference("Ticker")), **_COVERAGE),
    "Time": _result(timestamp=_TIME),
    "Found": _result(order=_ORDER),
    "Orders": _result(orders=_list(_ORDER)),
    "Positions": _result(positions=_list(reference("Position"))),
    "Book": _result(
        **_TOUCH, bids=_list(reference("Level")), asks=_list(reference("Level")), checksum=_COUNT, **_AS_OF
    ),
    "Bbo": _result(**_TOUCH, **_decimals("best_bid_quantity", "best_ask_quantity"), **_AS_OF),
    "Trades": _result(trades=_TRADES),
    "Symbols": _result(symbols=_list(reference("Instrument"))),
    "Account": _result(account=_TEXT, role=_enum("trader", "operator", "read-only"), key_id=_or_null(_TEXT)),
    "Health": _object(_result(status=_enum("ok", "degraded"), shards=_COUNT)["properties"], message=_TEXT),
    "Status": _result(shards=_list(_object({"id": _COUNT, "state": _TEXT, "symbols": _list(_TEXT)})), version=_TEXT),
    "Stats": _result(latency_us=_OBJECT, symbols=_list(_OBJECT), symbol_count=_COUNT, timestamp=_TIME),
    "Configured": _result(instrument=reference("Instrument")),
    "Phased": _object(_result(phase=_PHASE, trades=_TRADES)["properties"], symbols=_list(_TEXT)),
    "Moved": _result(shard=_COUNT, symbols=_list(_TEXT)),
    "Rebalanced": _result(dry_run=_FLAG, moves=_list(_OBJECT), before=_OBJECT, after=_OBJECT),
}
for _route in chain(*ROUTES.values()):
    if _route.op is None or _route.op in NO_EFFECT:
        COMPONENTS[_route.gives]["properties"]["ignored"] = _IGNORED
