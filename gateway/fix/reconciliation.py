"""Puts a frame's results, the engine's reports and what queries found into one history for each order.

A result overtakes the reports of what came before its command, and its own trades come again as reports. So each
change is told from its result, once the reports before it have been told, and a trade is known again by its number.
"""

from collections import deque
from collections.abc import Iterable
from decimal import Decimal

from ...protocol.decimals import EXACT, plain
from . import tags, wire
from .engine_results import EngineOrder, EngineReport, EngineResult, EngineTrade, Finding
from .execution_reports import ExecutionReports
from .order_terms import Command, amounts_of
from .records import FixOrder, OrderRequest
from .session import FixSession

_ENDINGS = ("cancelled", "expired")
# These are answered last, when all that came before them has been told.
_QUESTIONS = frozenset((tags.ORDER_STATUS_REQUEST, tags.ORDER_MASS_STATUS_REQUEST, tags.TEST_REQUEST))
_ESTIMATE = "estimated: the trades are no longer in the book's history, so LastPx is the order's own price"
_FORGOTTEN = "forgotten: the order is no longer in the book or its history, and may have traded; check the position"


class Reconciliation:
    def __init__(self, session: FixSession, reports: list[EngineReport], findings: dict[str, Finding]) -> None:
        self._orders = session.orders
        self._tell = ExecutionReports(session)
        self._reports = reports
        self._findings = findings
        self._reports_of: dict[str, deque[EngineReport]] | None = None
        # When each order was accepted, if the engine cut it in the same step. Its result has told of those cuts.
        self._cut_at: dict[str, int] = {}
        self._now = wire.now()

    def run(self, requests: list[OrderRequest], commands: list[Command], results: list[EngineResult]) -> None:
        """Unless all the requests are new orders, the reports must reach at least as far as the results."""
        first = 0
        for request in requests:
            if request.type == tags.NEW_ORDER_SINGLE and request.commands:
                self._answer_new(request, commands[first], results[first])
            elif request.type not in _QUESTIONS:
                self._answer(request, results[first : first + request.commands])
            first += request.commands
        for report in self._reports:
            self._follow(report)
        for order_id, finding in self._findings.items():
            if (order := self._orders.by_id.get(order_id)) is not None and not order.ended_at:
                self._reconcile(order, finding)
        for request in requests:
            if request.type == tags.ORDER_STATUS_REQUEST:
                self._tell.status(request, self._now)
            elif request.type == tags.ORDER_MASS_STATUS_REQUEST:
                self._tell.mass_status(request, self._now)
            elif request.type == tags.TEST_REQUEST:
                self._tell.heartbeat(request)

    def _answer_new(self, request: OrderRequest, command: Command, result: EngineResult) -> None:
        if (state := result.order) is None:
            self._tell.refuse_order(request, result.code, result.message, self._now, amounts_of(command))
            return
        # An engine that does not sync its journal can lose an order, and give its id to another.
        if (lost := self._orders.by_id.get(state.order_id)) is not None and not lost.ended_at:
            self._reconcile(lost, Finding(None, []))
        timestamp = result.trades[0].timestamp if result.trades else self._now
        quantity = state.quantity
        if not result.is_late and (asked := command.get("quantity", quantity)) != quantity:
            quantity = plain(Decimal(str(asked)))
        order = self._tell.accept(request, str(command["account"]), state, quantity, timestamp)
        if not result.is_late:
            if quantity != state.quantity and state.status not in _ENDINGS:
                self._tell.restate(order, state, timestamp)
            self._finish(order, state, result.trades)

    def _answer(self, request: OrderRequest, results: list[EngineResult]) -> None:
        refusal = request.refusal or next(((each.code, each.message) for each in results if not each.ok), None)
        if request.type == tags.ORDER_MASS_CANCEL_REQUEST:
            if refusal is None or any(result.ok for result in results):
                self._tell.mass_cancel(request, sum(result.cancelled for result in results))
            else:
                self._tell.refuse_mass_cancel(request, *refusal)
        elif refusal is None:
            self._answer_change(request, results[0])
        elif request.type == tags.NEW_ORDER_SINGLE:
            self._tell.refuse_order(request, *refusal, self._now)
        else:
            order = self._orders.by_cl_ord_id.get(request.about)
            if order is not None and refusal[0] == "unknown_order":
                for report in self._reports_about(order):
                    self._follow(report)
                if results and not order.ended_at:
                    self._reconcile(order, self._findings.get(order.order_id) or Finding(None, []))
            self._tell.refuse_change(request, *refusal)

    def _answer_change(self, request: OrderRequest, result: EngineResult) -> None:
        state = result.order
        assert state is not None
        order = self._orders.by_id.get(state.order_id)
        if order is None or order.ended_at:
            self._tell.refuse_change(request, "unknown_order", f"this FIX session no longer follows {state.order_id}")
            return
        is_cancel = state.reason == "requested"
        filled = EXACT.subtract(Decimal(state.filled_quantity), _total(result.trades))
        reports = self._reports_about(order)
        own = next((each for each in reports if _is_of_change(each, state, filled, is_cancel)), None)
        while own is not None and (report := reports.popleft()) is not own:
            self._follow(report)
        self._fill_up_to(order, filled)
        timestamp = self._now
        if own is not None:
            order.seq, timestamp = own.seq, own.timestamp
        if is_cancel and request.type == tags.ORDER_CANCEL_REPLACE_REQUEST and filled:
            self._tell.replace_to_filled(order, request, timestamp)
        elif is_cancel:
            self._tell.end(order, state.status, state.reason, timestamp, request)
        else:
            self._tell.replace(order, request, state, timestamp)
            self._finish(order, state, result.trades)

    def _finish(self, order: FixOrder, state: EngineOrder, trades: Iterable[EngineTrade]) -> None:
        is_ending = state.status in _ENDINGS
        for trade in trades:
            self._tell.trade(order, trade, not is_ending)
        if is_ending:
            self._tell.end(order, state.status, state.reason, self._now)

    def _follow(self, report: EngineReport) -> None:
        state = report.order
        order = self._orders.by_id.get(state.order_id)
        if order is None or report.seq <= order.seq or order.client_order_id != state.client_order_id:
            return
        order.seq = report.seq
        trade = report.trade
        if report.event == "accepted":
            if state.quantity != order.quantity:
                self._cut_at[order.order_id] = report.timestamp
            return
        if order.ended_at or (trade is not None and trade.trade_seq <= order.trade_seq):
            return
        if report.event == "modified" and self._cut_at.get(order.order_id) == report.timestamp:
            if Decimal(state.quantity) > Decimal(order.quantity):
                return
        if self._findings:
            self._fill_up_to(order, EXACT.subtract(Decimal(state.filled_quantity), _total([trade] if trade else [])))
        self._orders.changed[order.order_id] = order
        self._tell.restate(order, state, report.timestamp)
        if trade is not None:
            self._tell.trade(order, trade)
        elif report.event == "ended":
            self._tell.end(order, state.status, state.reason, report.timestamp)

    def _reconcile(self, order: FixOrder, finding: Finding) -> None:
        state = finding.state
        if state is None:
            for trade in finding.trades:
                self._tell.trade(order, trade)
            if not order.ended_at:
                self._tell.end(order, "cancelled", _FORGOTTEN, self._now)
            return
        # A report may be newer than the query.
        if not self._has_reports(order):
            self._tell.restate(order, state, self._now)
        self._fill_up_to(order, Decimal(state.filled_quantity))
        if state.status in _ENDINGS and not order.ended_at:
            self._tell.end(order, state.status, state.reason, self._now)

    def _fill_up_to(self, order: FixOrder, filled: Decimal) -> None:
        """Tell of the fills whose reports were lost."""
        if Decimal(order.filled) >= filled:
            return
        finding = self._findings.get(order.order_id) or Finding(None, [])
        trades = [trade for trade in finding.trades if trade.trade_seq > order.trade_seq]
        if finding.state is not None:
            if Decimal(finding.state.quantity) > Decimal(order.quantity) <= filled:
                self._tell.restate(order, finding.state, self._now)
            self._estimate(order, min(filled, EXACT.subtract(Decimal(finding.state.filled_quantity), _total(trades))))
        for trade in trades:
            if Decimal(order.filled) < filled:
                self._tell.trade(order, trade)
        self._estimate(order, filled)

    def _estimate(self, order: FixOrder, filled: Decimal) -> None:
        if (missing := EXACT.subtract(filled, Decimal(order.filled))) > 0 and not order.ended_at:
            price = order.price or order.stop_price or order.average_price
            self._tell.fill(order, plain(missing), price, self._now, wire.join({tags.TEXT: _ESTIMATE}))

    def _has_reports(self, order: FixOrder) -> bool:
        return order.order_id in self._grouped()

    def _reports_about(self, order: FixOrder) -> deque[EngineReport]:
        reports = self._grouped().get(order.order_id, deque())
        while reports and reports[0].seq <= order.seq:
            reports.popleft()
        return reports

    def _grouped(self) -> dict[str, deque[EngineReport]]:
        if self._reports_of is None:
            self._reports_of = {}
            for report in self._reports:
                self._reports_of.setdefault(report.order.order_id, deque()).append(report)
        return self._reports_of


def _is_of_change(report: EngineReport, state: EngineOrder, filled: Decimal, is_cancel: bool) -> bool:
    if is_cancel:
        return report.event == "ended"
    then = report.order
    is_alike = (then.price, then.quantity, then.trigger_price) == (state.price, state.quantity, state.trigger_price)
    return report.event == "modified" and is_alike and Decimal(then.filled_quantity) == filled


def _total(trades: Iterable[EngineTrade]) -> Decimal:
    total = Decimal(0)
    for trade in trades:
        total = EXACT.add(total, Decimal(trade.quantity))
    return total
