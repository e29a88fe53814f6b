"""A drop copy: a report of everything that happens to an account's orders, or to everyone's, from any endpoint.

How far it has got in each book is stored in the same commit as the copies, so each is made once.
"""

import asyncio
import logging
from decimal import Decimal

from ...protocol.commands.command import OTHER_BOOKS
from ...protocol.decimals import EXACT
from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from ..auth.keys import Key
from . import execution_reports as kinds
from . import reasons, records, tags, wire
from .engine_connection import RETRY_SECONDS, EngineConnection
from .engine_results import EngineOrder, EngineReport
from .execution_reports import average_of, describe_order, ending_of, trade_details
from .records import FixOrder
from .session import FixSession
from .wire import FixMessage, Malformed

_log = logging.getLogger(__name__)
# No account has this name.
ALL_ACCOUNTS = ""
_AT_ONCE = 1000
_SYMBOLS_IN_A_NOTICE = 10
_STATUSES = {
    "partially_filled": records.PARTIALLY_FILLED,
    "filled": records.FILLED,
    "cancelled": records.CANCELED,
    "expired": records.EXPIRED,
}
_ORDER_TYPES = {"market": "1", "limit": "2", "ioc": "2", "fok": "2", "stop": "3", "stop_limit": "4"}
_ORDER_TYPES |= {"trailing_stop": "3", "take_profit": "J", "take_profit_limit": "J"}
_TIMES_IN_FORCE = {"day": "0", "at_open": "2", "ioc": "3", "market": "3", "fok": "4", "at_close": "7"}
_TILL_CANCEL, _TILL_DATE = "1", "6"
_IS_COPY = wire.join({tags.COPY_MSG_INDICATOR: "Y"})


def copied_account(logon: FixMessage, own_account: str) -> str | None:
    """None unless the Logon asks for a drop copy."""
    match logon.fields.get(tags.DROP_COPY, "N"):
        case "N":
            return None
        case "Y":
            return wire.unicode_of(logon.fields[tags.ACCOUNT]) if tags.ACCOUNT in logon.fields else own_account
        case "ALL":
            return ALL_ACCOUNTS
    raise Malformed(wire.WRONG_VALUE, tags.DROP_COPY, f"tag {tags.DROP_COPY} must be Y, ALL or N")


async def present_cursors(adapter: Adapter, key: Key | None, account: str) -> dict[str, int]:
    """Where a copy that starts now stands in each book. Raises Refusal if the key may not have it."""
    async with EngineConnection(adapter, key) as engine:
        _, listed = (each.checked() for each in await engine.ask([_watch(account), {"op": "symbols"}]))
        symbols = [each.symbol for each in listed.symbols]
        cursors: dict[str, int] = {}
        for first in range(0, len(symbols), _AT_ONCE):
            asked = symbols[first : first + _AT_ONCE]
            books = await engine.ask([{"op": "book", "symbol": symbol, "depth": 1} for symbol in asked])
            cursors |= {symbol: book.seq for symbol, book in zip(asked, books, strict=True)}
        return cursors


def _watch(account: str) -> dict[str, object]:
    return {"op": "watch", "all_accounts": True} if account == ALL_ACCOUNTS else {"op": "watch", "account": account}


class DropCopy:
    def __init__(self, session: FixSession, adapter: Adapter) -> None:
        self._session = session
        self._adapter = adapter
        self._wakeup = asyncio.Event()

    async def run(self) -> None:
        head = self._session.head
        assert head.copied_account is not None
        key = None if head.key_id is None else self._adapter.keys.by_id(head.key_id)
        try:
            while True:
                # A new connection, so that no report of the last watch can come ahead of those that were missed.
                async with EngineConnection(self._adapter, key, self._wakeup.set) as engine:
                    await self._follow(engine, head.copied_account)
                await asyncio.sleep(RETRY_SECONDS)
        except Refusal as refusal:
            _log.warning("%s gets no copies until its next logon: %s", head.comp_id, refusal)

    async def _follow(self, engine: EngineConnection, account: str) -> None:
        """Until the reports are interrupted."""
        collector, session = engine.collector, self._session
        await engine.ask([])
        interruptions = collector.interruptions
        after_seq = {OTHER_BOOKS: 0} | session.copied.cursors
        (result,) = await engine.ask([_watch(account) | {"after_seq": after_seq}])
        self._tell_of_gaps(result.checked().too_old)
        collector.accounts.add(account)
        while not collector.has_overflowed:
            self._wakeup.clear()
            is_over, reports = collector.interruptions != interruptions, collector.take()
            for first in range(0, len(reports), _AT_ONCE):
                for report in reports[first : first + _AT_ONCE]:
                    self._copy(report)
                await session.commit()
            if is_over:
                return
            await self._wakeup.wait()

    def _tell_of_gaps(self, symbols: tuple[str, ...]) -> None:
        for first in range(0, len(symbols), _SYMBOLS_IN_A_NOTICE):
            named = " ".join(symbols[first : first + _SYMBOLS_IN_A_NOTICE])
            text = f"gap: copies may be missing, as the history of these books is too short: {named}"
            notice = {tags.HEADLINE: "Copies may be missing", tags.NO_LINES_OF_TEXT: 1, tags.TEXT: wire.text(text)}
            self._session.report(tags.NEWS, wire.join(notice))

    def _copy(self, report: EngineReport) -> None:
        state, trade, session = report.order, report.trade, self._session
        if report.seq <= session.copied.cursors.get(state.symbol, 0):
            return
        order, notional = _as_told(report), self._notional(report)
        session.note_copied(state.symbol, report.seq, state.order_id, None if order.ended_at else notional)
        if notional is not None:
            order.average_price = average_of(notional, Decimal(state.filled_quantity))
        if trade is not None:
            last = wire.join({tags.LAST_QTY: trade.quantity, tags.LAST_PX: trade.price})
            exec_type, more = kinds.TRADE, last + trade_details(state.order_id, trade)
        elif report.event == "accepted":
            exec_type, more = kinds.NEW, ""
        elif report.event == "modified":
            exec_type, more = kinds.RESTATED, wire.join({tags.EXEC_RESTATEMENT_REASON: reasons.OTHER})
        elif report.event == "ended":
            exec_type, more = ending_of(state.status, state.reason)
        else:
            return
        body = describe_order(order, exec_type, f"{state.symbol}#{report.seq}", report.timestamp)
        session.report(tags.EXECUTION_REPORT, body + more + _IS_COPY)

    def _notional(self, report: EngineReport) -> Decimal | None:
        """Of the order's fills so far, if it has any."""
        state, trade = report.order, report.trade
        if state.filled_quantity == "0":
            return None
        quantity, price = (Decimal(0), "0") if trade is None else (Decimal(trade.quantity), trade.price)
        if (notional := self._session.copied.notionals.get(state.order_id)) is None:
            # Any fills from before the copy began count at the order's own price.
            notional = EXACT.multiply(
                EXACT.subtract(Decimal(state.filled_quantity), quantity), Decimal(state.price or price)
            )
        return EXACT.fma(Decimal(price), quantity, notional)


def _as_told(report: EngineReport) -> FixOrder:
    state = report.order
    terms = {
        tags.ACCOUNT: wire.text(report.account),
        tags.SYMBOL: state.symbol,
        tags.SIDE: "1" if state.side == "buy" else "2",
        tags.ORD_TYPE: _ORDER_TYPES.get(state.order_type),
        tags.TIME_IN_FORCE: (time_in_force := _time_in_force(state)),
        tags.EXPIRE_TIME: wire.write_time(state.expire_at or 0) if time_in_force == _TILL_DATE else None,
    }
    names = (wire.text(state.client_order_id or state.order_id),)
    order = FixOrder(
        state.order_id, "", names, "", state.symbol, wire.join(terms), state.quantity, state.price, state.trigger_price
    )
    order.filled = state.filled_quantity
    order.status = _STATUSES.get(state.status, records.NEW if order.filled == "0" else records.PARTIALLY_FILLED)
    if order.status not in (records.NEW, records.PARTIALLY_FILLED):
        order.ended_at = report.timestamp
    return order


def _time_in_force(state: EngineOrder) -> str:
    named = _TIMES_IN_FORCE.get(state.time_in_force) or _TIMES_IN_FORCE.get(state.order_type)
    return named or (_TILL_CANCEL if state.expire_at is None else _TILL_DATE)
