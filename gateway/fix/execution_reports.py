"""Changes an order and tells its client, always together, so that every report's totals follow from the last one's."""

import secrets
from decimal import ROUND_HALF_EVEN, Context, Decimal

from ...protocol.decimals import EXACT, plain
from ...protocol.refusal import Refusal
from . import reasons, records, tags, wire
from .client_ids import updated_ids
from .engine_results import EngineOrder, EngineTrade
from .order_terms import SIDES, with_instructions
from .orders import latest_name
from .records import FixOrder, OrderRequest
from .session import FixSession, business_rejection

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
_NO_SYMBOL, _UNDISCLOSED = "[N/A]", "7"
_ADDED_LIQUIDITY, _REMOVED_LIQUIDITY = (wire.join({tags.LAST_LIQUIDITY_IND: value}) for value in (1, 2))
_AS_REQUESTED = CANCELED, wire.join({tags.TEXT: "requested"})
_ABSOLUTE = 3
_ROUNDING = Context(prec=200, rounding=ROUND_HALF_EVEN)
_AVERAGE_STEP = Decimal("1e-18")


class ExecutionReports:
    def __init__(self, session: FixSession) -> None:
        self._session = session
        self._orders = session.orders

    def accept(
        self, request: OrderRequest, account: str, state: EngineOrder, quantity: str, timestamp: int
    ) -> FixOrder:
        order = FixOrder(
            state.order_id,
            state.client_order_id or "",
            (request.cl_ord_id,),
            account,
            state.symbol,
            request.terms,
            quantity,
            state.price,
            state.trigger_price,
        )
        if request.route or request.ids or request.unshown_terms:
            order.route, order.ids, order.unshown_terms = request.route, request.ids, request.unshown_terms
        self._orders.add(order)
        self._tell(order, NEW, timestamp)
        return order

    def trade(self, order: FixOrder, trade: EngineTrade, may_fill: bool = True) -> None:
        """Unless the client has been told of it."""
        if trade.trade_seq <= order.trade_seq or order.ended_at:
            return
        order.trade_seq = trade.trade_seq
        self.fill(order, trade.quantity, trade.price, trade.timestamp, trade_details(order.order_id, trade), may_fill)

    def fill(
        self, order: FixOrder, quantity: str, price: str, timestamp: int, more: str, may_fill: bool = True
    ) -> None:
        """Without `may_fill` the order goes on to be cancelled, as one for an amount that the book was too thin for."""
        order.notional = EXACT.fma(Decimal(price), Decimal(quantity), order.notional)
        if order.filled == "0":
            order.filled, order.average_price = quantity, price
        else:
            filled = EXACT.add(Decimal(order.filled), Decimal(quantity))
            order.filled = plain(filled)
            order.average_price = plain(_ROUNDING.quantize(_ROUNDING.divide(order.notional, filled), _AVERAGE_STEP))
        order.status = records.PARTIALLY_FILLED
        if order.filled == order.quantity and may_fill:
            order.status = records.FILLED
            self._orders.end(order, timestamp)
        self._tell(order, TRADE, timestamp, f"{tags.LAST_QTY}={quantity}\x01{tags.LAST_PX}={price}\x01{more}")

    def replace(self, order: FixOrder, request: OrderRequest, state: EngineOrder, timestamp: int) -> None:
        order.quantity, order.price, order.stop_price = state.quantity, state.price, state.trigger_price
        self._tell(order, REPLACED, timestamp, self._rename(order, request))

    def replace_to_filled(self, order: FixOrder, request: OrderRequest, timestamp: int) -> None:
        """The new OrderQty is no more than has traded, so FIX makes it that much, and the order filled."""
        more = self._rename(order, request)
        order.quantity, order.status = order.filled, records.FILLED
        self._orders.end(order, timestamp)
        self._tell(order, REPLACED, timestamp, more)

    def restate(self, order: FixOrder, state: EngineOrder, timestamp: int) -> None:
        """If something other than this session has changed the order."""
        if (order.quantity, order.price, order.stop_price) != (state.quantity, state.price, state.trigger_price):
            order.quantity, order.price, order.stop_price = state.quantity, state.price, state.trigger_price
            self._tell(order, RESTATED, timestamp, wire.join({tags.EXEC_RESTATEMENT_REASON: reasons.OTHER}))

    def end(
        self, order: FixOrder, status: str, reason: str | None, timestamp: int, request: OrderRequest | None = None
    ) -> None:
        more = "" if request is None else self._rename(order, request)
        order.status = records.EXPIRED if status == "expired" else records.CANCELED
        self._orders.end(order, timestamp)
        exec_type, cause = ending_of(status, reason)
        self._tell(order, exec_type, timestamp, more + cause)

    def status(self, request: OrderRequest, timestamp: int) -> None:
        more = wire.join({tags.ORD_STATUS_REQ_ID: request.status_request_id})
        if (order := self._orders.by_cl_ord_id.get(request.about)) is not None:
            self._answer_about(order, request, ORDER_STATUS, "0", timestamp, more)
        else:
            more += _cause(
                tags.ORD_REJ_REASON, reasons.UNKNOWN_ORDER, "unknown_order", "this FIX session has no such order"
            )
            self._tell_of_nothing(request, ORDER_STATUS, "0", timestamp, more)

    def mass_status(self, request: OrderRequest, timestamp: int) -> None:
        if request.refusal is not None:
            body = business_rejection(request.type, Refusal(*request.refusal), request.status_request_id)
            self._session.report(tags.BUSINESS_MESSAGE_REJECT, request.route + body)
            return
        wanted = wire.split(request.terms)
        orders = [order for order in self._orders.all_live() if _is_wanted(order, wanted)]
        counted = wire.join({tags.MASS_STATUS_REQ_ID: request.status_request_id, tags.TOT_NUM_REPORTS: len(orders)})
        more, last = (counted + wire.join({tags.LAST_RPT_REQUESTED: flag}) for flag in "NY")
        for count, order in enumerate(orders, 1):
            self._answer_about(order, request, ORDER_STATUS, "0", timestamp, last if count == len(orders) else more)
        if not orders:
            # A report must have a symbol and a side.
            terms = wire.join({tags.SYMBOL: _NO_SYMBOL, tags.SIDE: _UNDISCLOSED} | wanted)
            nothing = OrderRequest(request.type, NO_ORDER_ID, terms, route=request.route)
            last += _cause(tags.ORD_REJ_REASON, reasons.UNKNOWN_ORDER, "unknown_order", "no live order matches")
            self._tell_of_nothing(nothing, ORDER_STATUS, "0", timestamp, last)

    def heartbeat(self, request: OrderRequest) -> None:
        if self._session.sender is not None:
            self._session.send(tags.HEARTBEAT, request.terms)

    def refuse_order(self, request: OrderRequest, code: str, message: str, timestamp: int, amounts: str = "") -> None:
        self._spend(request, code)
        more = _cause(tags.ORD_REJ_REASON, reasons.OF_A_REJECTION.get(code, reasons.OTHER), code, message)
        exec_id = secrets.token_hex(12)
        order = self._orders.by_cl_ord_id.get(request.cl_ord_id)
        if order is None or request.refusal is None or code != "duplicate_order":
            self._tell_of_nothing(request, REJECTED, exec_id, timestamp, amounts + more)
        else:
            # The first order keeps its status, or the client would take it for dead.
            self._answer_about(order, request, REJECTED, exec_id, timestamp, more)

    def refuse_change(self, request: OrderRequest, code: str, message: str) -> None:
        self._spend(request, code)
        order = self._orders.by_cl_ord_id.get(request.about)
        reason = reasons.OF_A_CANCEL_REJECTION.get(code, reasons.OTHER)
        if order is not None and order.ended_at and code == "unknown_order":
            reason, message = reasons.TOO_LATE_TO_CANCEL, "the order has already ended"
        fields = {
            tags.ORDER_ID: NO_ORDER_ID if order is None else order.order_id,
            tags.CL_ORD_ID: request.cl_ord_id,
            tags.ORD_STATUS: records.REJECTED if order is None else order.status,
            tags.CXL_REJ_RESPONSE_TO: 1 if request.type == tags.ORDER_CANCEL_REQUEST else 2,
        }
        body = wire.join(fields) + request.terms + _cause(tags.CXL_REJ_REASON, reason, code, message)
        self._session.report(tags.ORDER_CANCEL_REJECT, request.route + body)

    def mass_cancel(self, request: OrderRequest, cancelled: int) -> None:
        self._orders.spend(request.cl_ord_id)
        outcome = {tags.MASS_CANCEL_RESPONSE: request.about, tags.TOTAL_AFFECTED_ORDERS: cancelled}
        self._tell_of_mass_cancel(request, wire.join(outcome))

    def refuse_mass_cancel(self, request: OrderRequest, code: str, message: str) -> None:
        self._spend(request, code)
        reason = reasons.OF_A_MASS_CANCEL_REJECTION.get(code)
        cause = _cause(tags.MASS_CANCEL_REJECT_REASON, reason, code, message)
        self._tell_of_mass_cancel(request, wire.join({tags.MASS_CANCEL_RESPONSE: 0}) + cause)

    def _spend(self, request: OrderRequest, code: str) -> None:
        # The endpoint's refusal of a duplicate says nothing of the first message with that ClOrdID.
        if request.refusal is None or code != "duplicate_order":
            self._orders.spend(request.cl_ord_id, is_outcome_known=code != "outcome_unknown")

    def _rename(self, order: FixOrder, request: OrderRequest) -> str:
        former = latest_name(order)
        self._orders.rename(order, request.cl_ord_id)
        if request.route:
            order.route = request.route
        if request.ids:
            order.ids = updated_ids(order.ids, request.ids)
        if request.instructions is not None:
            order.terms = with_instructions(order.terms, request.instructions)
        return wire.join({tags.ORIG_CL_ORD_ID: former})

    def _tell(self, order: FixOrder, exec_type: str, timestamp: int, more: str = "") -> None:
        order.executions += 1
        self._orders.changed[order.order_id] = order
        body = describe_order(order, exec_type, f"{order.order_id}-{order.executions}", timestamp)
        self._session.report(tags.EXECUTION_REPORT, f"{order.route}{body}{more}")

    def _answer_about(
        self, order: FixOrder, request: OrderRequest, exec_type: str, exec_id: str, timestamp: int, more: str
    ) -> None:
        """A report that changes nothing. A rejection goes by the request's ClOrdID."""
        body = describe_order(
            order, exec_type, exec_id, timestamp, request.cl_ord_id if exec_type == REJECTED else None
        )
        self._session.report(tags.EXECUTION_REPORT, (request.route or order.route) + body + more)

    def _tell_of_nothing(self, request: OrderRequest, exec_type: str, exec_id: str, timestamp: int, more: str) -> None:
        nothing = FixOrder(
            NO_ORDER_ID, "", (request.cl_ord_id,), "", "", request.terms, "", None, None, records.REJECTED
        )
        nothing.ended_at, nothing.ids = timestamp, request.ids
        self._answer_about(nothing, request, exec_type, exec_id, timestamp, more)

    def _tell_of_mass_cancel(self, request: OrderRequest, outcome: str) -> None:
        ids = wire.join({tags.CL_ORD_ID: request.cl_ord_id, tags.ORDER_ID: secrets.token_hex(12)})
        self._session.report(tags.ORDER_MASS_CANCEL_REPORT, request.route + ids + request.terms + outcome)


def describe_order(order: FixOrder, exec_type: str, exec_id: str, timestamp: int, cl_ord_id: str | None = None) -> str:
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
        f"{tags.TRANSACT_TIME}={wire.write_time(timestamp)}\x01{order.terms}{order.ids}"
    )
    if order.quantity:
        body += f"{tags.ORDER_QTY}={order.quantity}\x01"
    if order.price is not None:
        body += f"{tags.PRICE}={order.price}\x01"
    if order.stop_price is not None:
        body += f"{tags.STOP_PX}={order.stop_price}\x01"
    return body


def trade_details(order_id: str, trade: EngineTrade) -> str:
    is_maker = trade.maker_order_id == order_id
    more = f"{tags.SECONDARY_EXEC_ID}={trade.trade_id}\x01"
    if trade.aggressor_side is not None:
        more += _ADDED_LIQUIDITY if is_maker else _REMOVED_LIQUIDITY
    if (fee := trade.maker_fee if is_maker else trade.taker_fee) != "0":
        more += wire.join({tags.COMMISSION: fee, tags.COMM_TYPE: _ABSOLUTE})
    return more


def ending_of(status: str, reason: str | None) -> tuple[str, str]:
    """The ExecType for an order that has ended unfilled, and the fields that say why."""
    if reason == "requested":
        return _AS_REQUESTED
    cause = f"{tags.TEXT}={wire.text(reason or status)}\x01"
    if reason in reasons.OF_A_CANCEL:
        cause += f"{tags.EXEC_RESTATEMENT_REASON}={reasons.OF_A_CANCEL[reason]}\x01"
    return EXPIRED if status == "expired" else CANCELED, cause


def _is_wanted(order: FixOrder, wanted: dict[str, str]) -> bool:
    if tags.ACCOUNT in wanted and wire.unicode_of(wanted[tags.ACCOUNT]) != order.account:
        return False
    if tags.SIDE in wanted and SIDES[wanted[tags.SIDE]] != SIDES[wire.split(order.terms)[tags.SIDE]]:
        return False
    return wanted.get(tags.SYMBOL, order.symbol).upper() == order.symbol


def _cause(tag: str, reason: int | None, code: str, message: str) -> str:
    return wire.join({tag: reason, tags.TEXT: wire.text(f"{code}: {message}")})
