"""A drop copy: a report of everything that happens to an account's orders, or to everyone's, from any endpoint.

How far it has got in each book is stored in the same commit as the copies, so each is made once.
"""

import asyncio
import logging
from collections.abc import Sequence

from ...protocol.commands.command import EVERY_ACCOUNT, OTHER_BOOKS
from ...protocol.refusal import Refusal
from ..adapters.process import Adapter
from ..auth.keys import Key
from . import execution_reports as kinds
from . import reasons, records, tags, wire
from .engine_connection import RETRY_SECONDS, EngineConnection
from .engine_results import EngineOrder, EngineReport
from .execution_reports import describe_order, ending_of, trade_details
from .records import FixOrder
from .session import FixSession
from .wire import FixMessage, Malformed

_log = logging.getLogger(__name__)
ALL_ACCOUNTS = EVERY_ACCOUNT.decode()
# The cursor of a delisted book whose gap is known. It has forgotten its events, so none can be copied twice.
_DELISTED = 0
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
        cursors = await _seqs_of(engine, [each.symbol for each in listed.symbols])
        # A delisted book is in no list, but has had events. Its want of history must not be taken for a gap later.
        (resumed,) = await engine.ask([_watch(account) | {"after_seq": {OTHER_BOOKS: 0} | cursors}])
        # A book's `seq` is that of its last shown change. Hidden orders and stops may have had reports since.
        await engine.ask([])
        for report in engine.collector.take():
            cursors[report.order.symbol] = max(report.seq, cursors.get(report.order.symbol, 0))
        return dict.fromkeys(resumed.too_old, _DELISTED) | cursors


async def _seqs_of(engine: EngineConnection, symbols: Sequence[str]) -> dict[str, int]:
    """When it returns, the reports up to these have come."""
    seqs: dict[str, int] = {}
    for first in range(0, len(symbols), _AT_ONCE):
        asked = symbols[first : first + _AT_ONCE]
        books = await engine.ask([{"op": "book", "symbol": symbol, "depth": 1} for symbol in asked])
        seqs |= {symbol: book.seq for symbol, book in zip(asked, books, strict=True)}
    await engine.ask([])
    return seqs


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
        listed = {each.symbol for each in (await engine.ask([{"op": "symbols"}]))[0].checked().symbols}
        interruptions = collector.interruptions
        after_seq = {OTHER_BOOKS: 0} | session.cursors
        (result,) = await engine.ask([_watch(account) | {"after_seq": after_seq}])
        gaps = [each for each in result.checked().too_old if each in listed or after_seq.get(each) != _DELISTED]
        self._tell_of_gaps(gaps)
        for symbol in set(gaps) - listed:
            session.note_copied(symbol, _DELISTED)
        collector.accounts.add(account)
        # Once a gap has been told of and the rest copied, the cursor moves past it, so that it is told only once.
        passing = asyncio.create_task(_seqs_of(engine, [symbol for symbol in gaps if symbol in listed]))
        passing.add_done_callback(lambda _: self._wakeup.set())
        try:
            while not collector.has_overflowed:
                self._wakeup.clear()
                is_over, passed = collector.interruptions != interruptions, passing.result() if passing.done() else {}
                await self._copy_all(collector.take())
                if is_over:
                    return
                while passed:
                    symbol, seq = passed.popitem()
                    session.note_copied(symbol, max(seq, session.cursors.get(symbol, 0)))
                await self._wakeup.wait()
        finally:
            passing.cancel()

    async def _copy_all(self, reports: list[EngineReport]) -> None:
        for first in range(0, len(reports), _AT_ONCE):
            for report in reports[first : first + _AT_ONCE]:
                self._copy(report)
            await self._session.commit()

    def _tell_of_gaps(self, symbols: list[str]) -> None:
        for first in range(0, len(symbols), _SYMBOLS_IN_A_NOTICE):
            named = " ".join(symbols[first : first + _SYMBOLS_IN_A_NOTICE])
            text = f"gap: copies may be missing, as the history of these books is too short: {named}"
            notice = {tags.HEADLINE: "Copies may be missing", tags.NO_LINES_OF_TEXT: 1, tags.TEXT: wire.text(text)}
            self._session.report(tags.NEWS, wire.join(notice))

    def _copy(self, report: EngineReport) -> None:
        state, trade, session = report.order, report.trade, self._session
        if report.seq <= session.cursors.get(state.symbol, 0):
            return
        session.note_copied(state.symbol, report.seq)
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
        body = describe_order(_as_told(report), exec_type, f"{state.symbol}#{report.seq}", report.timestamp)
        session.report(tags.EXECUTION_REPORT, body + more + _IS_COPY)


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
    if order.filled != "0":
        # The engine has no average for an order that an earlier version entered.
        order.average_price = state.average_price or state.price or "0"
    order.status = _STATUSES.get(state.status, records.NEW if order.filled == "0" else records.PARTIALLY_FILLED)
    if order.status not in (records.NEW, records.PARTIALLY_FILLED):
        order.ended_at = report.timestamp
    return order


def _time_in_force(state: EngineOrder) -> str:
    named = _TIMES_IN_FORCE.get(state.time_in_force) or _TIMES_IN_FORCE.get(state.order_type)
    return named or (_TILL_CANCEL if state.expire_at is None else _TILL_DATE)
