"""Changes an order and tells its client, always together, so that every report's totals follow from the last one's."""

import secrets
from decimal import ROUND_HALF_EVEN, Context, Decimal

from ...protocol.decimals import EXACT, plain
from . import records, tags, wire
from .engine_results import EngineOrder, EngineTrade
from .orders import latest_name
from .records import FixOrder, OrderRequest
from .session import FixSession

# ExecType
NEW = "0"
CANCELED = "4"
REPLACED = "5"
REJECTED = "8"
EXPIRED = "C"
RESTATED = "D"
TRADE = "F"
ORDER_STATUS = "I"

NO_ORDER_ID = "NONE"
_OTHER = 99
_ORD_REJ_REASONS = {
    "phase": 2,
    "position_limit": 3,
    "quantity_limit": 3,
    "unknown_order": 5,
    "duplicate_order": 6,
    "unsupported": 11,
    "lot_size": 13,
}
_TOO_LATE_TO_CANCEL = 0
_CXL_REJ_REASONS = {"unknown_order": 1, "duplicate_order": 6}
_ADDED_LIQUIDITY, _REMOVED_LIQUIDITY = (wire.join({tags.LAST_LIQUIDITY_IND: value}) for value in (1, 2))
_ABSOLUTE = 3
_ROUNDING = Context(prec=200, rounding=ROUND_HALF_EVEN)
_AVERAGE_STEP = Decimal("1e-18")


class ExecutionReports:
    def __init__(self, session: FixSession) -> None:
        self._session = session
        self._orders = session.orders

    def accept(self, request: OrderRequest, account: str, state: EngineOrder, timestamp: int) -> FixOrder:
        order = FixOrder(
            state.order_id,
            state.client_order_id or "",
            (request.cl_ord_id,),
            account,
            state.symbol,
            request.terms,
            state.quantity,
            state.price,
            state.trigger_price,
        )
        self._orders.add(order)
        self._tell(order, NEW, timestamp)
        return order

    def trade(self, order: FixOrder, trade: EngineTrade) -> None:
        """Unless the client has been told of it."""
        if trade.trade_seq <= order.trade_seq or order.ended_at:
            return
        order.trade_seq = trade.trade_seq
        is_maker = trade.maker_order_id == order.order_id
        more = f"{tags.SECONDARY_EXEC_ID}={trade.trade_id}\x01"
        if trade.aggressor_side is not None:
            more += _ADDED_LIQUIDITY if is_maker else _REMOVED_LIQUIDITY
        if (fee := trade.maker_fee if is_maker else trade.taker_fee) != "0":
            more += wire.join({tags.COMMISSION: fee, tags.COMM_TYPE: _ABSOLUTE})
        self.fill(order, trade.quantity, trade.price, trade.timestamp, more)

    def fill(self, order: FixOrder, quantity: str, price: str, timestamp: int, more: str) -> None:
        order.notional = EXACT.fma(Decimal(price), Decimal(quantity), order.notional)
        if order.filled == "0":
            order.filled, order.average_price = quantity, price
        else:
            filled = EXACT.add(Decimal(order.filled), Decimal(quantity))
            order.filled = plain(filled)
            order.average_price = plain(_ROUNDING.quantize(_ROUNDING.divide(order.notional, filled), _AVERAGE_STEP))
        order.status = records.PARTIALLY_FILLED
        if order.filled == order.quantity:
            order.status = records.FILLED
            self._orders.end(order, timestamp)
        self._tell(order, TRADE, timestamp, f"{tags.LAST_QTY}={quantity}\x01{tags.LAST_PX}={price}\x01{more}")

    def replace(self, order: FixOrder, request: OrderRequest, state: EngineOrder, timestamp: int) -> None:
        order.quantity, order.price, order.stop_price = state.quantity, state.price, state.trigger_price
        self._tell(order, REPLACED, timestamp, self._rename(order, request))

    def restate(self, order: FixOrder, state: EngineOrder, timestamp: int) -> None:
        """If something other than this session has changed the order."""
        if (order.quantity, order.price, order.stop_price) != (state.quantity, state.price, state.trigger_price):
            order.quantity, order.price, order.stop_price = state.quantity, state.price, state.trigger_price
            self._tell(order, RESTATED, timestamp, wire.join({tags.EXEC_RESTATEMENT_REASON: _OTHER}))

    def end(
        self, order: FixOrder, status: str, reason: str | None, timestamp: int, request: OrderRequest | None = None
    ) -> None:
        more = "" if request is None else self._rename(order, request)
        order.status = records.EXPIRED if status == "expired" else records.CANCELED
        self._orders.end(order, timestamp)
        more += wire.join({tags.TEXT: wire.text(reason or status)})
        self._tell(order, EXPIRED if status == "expired" else CANCELED, timestamp, more)

    def status(self, request: OrderRequest, timestamp: int) -> None:
        more = wire.join({tags.ORD_STATUS_REQ_ID: request.status_request_id})
        if (order := self._orders.by_cl_ord_id.get(request.about)) is not None:
            self._session.report(tags.EXECUTION_REPORT, _describe(order, ORDER_STATUS, "0", timestamp) + more)
        else:
            more += _cause(tags.ORD_REJ_REASON, 5, "unknown_order", "this FIX session has no such order")
            self._tell_of_nothing(request, ORDER_STATUS, "0", timestamp, more)

    def refuse_order(self, request: OrderRequest, code: str, message: str, timestamp: int) -> None:
        self._spend(request, code)
        more = _cause(tags.ORD_REJ_REASON, _ORD_REJ_REASONS.get(code, _OTHER), code, message)
        exec_id = secrets.token_hex(12)
        order = self._orders.by_cl_ord_id.get(request.cl_ord_id)
        if order is None or request.refusal is None or code != "duplicate_order":
            self._tell_of_nothing(request, REJECTED, exec_id, timestamp, more)
        else:
            # The first order keeps its status, or the client would take it for dead.
            body = _describe(order, REJECTED, exec_id, timestamp, request.cl_ord_id)
            self._session.report(tags.EXECUTION_REPORT, body + more)

    def refuse_change(self, request: OrderRequest, code: str, message: str) -> None:
        self._spend(request, code)
        order = self._orders.by_cl_ord_id.get(request.about)
        reason = _CXL_REJ_REASONS.get(code, _OTHER)
        if order is not None and order.ended_at and code == "unknown_order":
            reason, message = _TOO_LATE_TO_CANCEL, "the order has already ended"
        fields = {
            tags.ORDER_ID: NO_ORDER_ID if order is None else order.order_id,
            tags.CL_ORD_ID: request.cl_ord_id,
            tags.ORD_STATUS: records.REJECTED if order is None else order.status,
            tags.CXL_REJ_RESPONSE_TO: 1 if request.type == tags.ORDER_CANCEL_REQUEST else 2,
        }
        body = wire.join(fields) + request.terms + _cause(tags.CXL_REJ_REASON, reason, code, message)
        self._session.report(tags.ORDER_CANCEL_REJECT, body)

    def mass_cancel(self, request: OrderRequest, cancelled: int) -> None:
        self._orders.spend(request.cl_ord_id)
        outcome = {tags.MASS_CANCEL_RESPONSE: request.about, tags.TOTAL_AFFECTED_ORDERS: cancelled}
        self._tell_of_mass_cancel(request, wire.join(outcome))

    def refuse_mass_cancel(self, request: OrderRequest, code: str, message: str) -> None:
        self._spend(request, code)
        # FIX44.xml makes this reason one character, so a client that validates would reject its own 99 for "other".
        reason = 0 if code == "unsupported" else None
        cause = _cause(tags.MASS_CANCEL_REJECT_REASON, reason, code, message)
        self._tell_of_mass_cancel(request, wire.join({tags.MASS_CANCEL_RESPONSE: 0}) + cause)

    def _spend(self, request: OrderRequest, code: str) -> None:
        # The endpoint's refusal of a duplicate says nothing of the first message with that ClOrdID.
        if request.refusal is None or code != "duplicate_order":
            self._orders.spend(request.cl_ord_id, is_outcome_known=code != "outcome_unknown")

    def _rename(self, order: FixOrder, request: OrderRequest) -> str:
        former = latest_name(order)
        self._orders.rename(order, request.cl_ord_id)
        return wire.join({tags.ORIG_CL_ORD_ID: former})

    def _tell(self, order: FixOrder, exec_type: str, timestamp: int, more: str = "") -> None:
        order.executions += 1
        self._orders.changed[order.order_id] = order
        body = _describe(order, exec_type, f"{order.order_id}-{order.executions}", timestamp)
        self._session.report(tags.EXECUTION_REPORT, body + more)

    def _tell_of_nothing(self, request: OrderRequest, exec_type: str, exec_id: str, timestamp: int, more: str) -> None:
        nothing = FixOrder(
            NO_ORDER_ID, "", (request.cl_ord_id,), "", "", request.terms, "", None, None, records.REJECTED
        )
        nothing.ended_at = timestamp
        self._session.report(tags.EXECUTION_REPORT, _describe(nothing, exec_type, exec_id, timestamp) + more)

    def _tell_of_mass_cancel(self, request: OrderRequest, outcome: str) -> None:
        ids = wire.join({tags.CL_ORD_ID: request.cl_ord_id, tags.ORDER_ID: secrets.token_hex(12)})
        self._session.report(tags.ORDER_MASS_CANCEL_REPORT, ids + request.terms + outcome)


def _describe(order: FixOrder, exec_type: str, exec_id: str, timestamp: int, cl_ord_id: str | None = None) -> str:
    if order.ended_at:
        leaves = "0"
    elif order.filled == "0":
        leaves = order.quantity
    else:
        leaves = plain(EXACT.subtract(Decimal(order.quantity), Decimal(order.filled)))
    # Spelled out, since this is the endpoint's most frequent step.
    body = (
        f"{tags.ORDER_ID}={order.order_id}\x01{tags.CL_ORD_ID}={cl_ord_id or latest_name(order)}\x01"
        f"{tags.EXEC_ID}={exec_id}\x01{tags.EXEC_TYPE}={exec_type}\x01{tags.ORD_STATUS}={order.status}\x01"
        f"{tags.LEAVES_QTY}={leaves}\x01{tags.CUM_QTY}={order.filled}\x01{tags.AVG_PX}={order.average_price}\x01"
        f"{tags.TRANSACT_TIME}={wire.write_time(timestamp)}\x01{order.terms}"
    )
    if order.quantity:
        body += f"{tags.ORDER_QTY}={order.quantity}\x01"
    if order.price is not None:
        body += f"{tags.PRICE}={order.price}\x01"
    if order.stop_price is not None:
        body += f"{tags.STOP_PX}={order.stop_price}\x01"
    return body


def _cause(tag: str, reason: int | None, code: str, message: str) -> str:
    return wire.join({tag: reason, tags.TEXT: wire.text(f"{code}: {message}")})
