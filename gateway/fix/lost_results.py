"""Stands in for the results of a frame that the engine can no longer repeat. Its commands are never sent again.

The account may use the same client order id at another endpoint, so the id alone does not show that an order is ours.
"""

from decimal import Decimal

from ...protocol.refusal import Refusal
from .engine_connection import EngineConnection
from .engine_results import EngineOrder, EngineReport, EngineResult, refused
from .orders import Orders, is_suffixed
from .records import OrderFrame
from .translation import Command

LOST = Refusal("outcome_unknown", "the engine no longer has this request's result; reports of its effect follow")
_NOT_FOUND = Refusal("outcome_unknown", "the engine no longer has this request's result, and has no such order")


class LostResults:
    def __init__(self, engine: EngineConnection, orders: Orders, frame: OrderFrame) -> None:
        """The connection must serve nothing else, since it is sent old reports."""
        self._engine = engine
        self._orders = orders
        self._frame = frame
        # By account and symbol, and then by client order id: the acceptances that the book still remembers.
        self._accepted: dict[tuple[str, str], dict[str | None, list[EngineReport]]] = {}

    async def results(self) -> list[EngineResult]:
        return [await self._find(each) if each["op"] == "new" else refused(LOST) for each in self._frame.commands]

    async def _find(self, command: Command) -> EngineResult:
        account, symbol, name = (str(command[field]) for field in ("account", "symbol", "client_order_id"))
        namesakes = (await self._acceptances(account, symbol.upper())).get(name, [])
        fitting = (each.order for each in namesakes if each.timestamp >= self._frame.made_at)
        own = next((state for state in fitting if self._may_be_ours(state, command)), None)
        naming = {"client_order_id": name} if own is None else {"order_id": own.order_id}
        (found,) = await self._engine.ask([{"op": "order", "symbol": symbol, "account": account, **naming}])
        if (state := found.order) is None:
            return refused(_NOT_FOUND)
        if own is None:
            is_ruled_out = not is_suffixed(name) and any(each.order.order_id == state.order_id for each in namesakes)
            if is_ruled_out or not self._may_be_ours(state, command):
                return refused(_NOT_FOUND)
        return EngineResult(True, order=state, is_late=True)

    async def _acceptances(self, account: str, symbol: str) -> dict[str | None, list[EngineReport]]:
        if (account, symbol) not in self._accepted:
            by_name = self._accepted[account, symbol] = {}
            await self._engine.ask([{"op": "watch", "account": account, "after_seq": {symbol: 0}}])
            # This reply follows the reports.
            await self._engine.ask([])
            for report in self._engine.collector.take():
                if report.event == "accepted" and (report.account, report.order.symbol) == (account, symbol):
                    by_name.setdefault(report.order.client_order_id, []).append(report)
        return self._accepted[account, symbol]

    def _may_be_ours(self, state: EngineOrder, command: Command) -> bool:
        if state.order_id in self._orders.by_id:
            return False
        if is_suffixed(str(command["client_order_id"])):
            return True
        amounts = {"price": state.price, "quantity": state.quantity, "trigger_price": state.trigger_price}
        terms = {"side": state.side, "order_type": state.order_type, "expire_at": state.expire_at}
        return all(command.get(name) == value for name, value in terms.items()) and all(
            _number(command.get(name)) == _number(value) for name, value in amounts.items()
        )


def _number(text: object) -> Decimal | None:
    return None if text is None else Decimal(str(text))
