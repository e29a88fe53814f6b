"""Stands in for the results of a frame that the engine can no longer repeat. Its commands are never sent again.

The account may use the same client order id at another endpoint, with the same terms and at the same time. So an order
is taken for ours only if its id has a random suffix from this endpoint.
"""

from ...protocol.refusal import Refusal
from . import wire
from .engine_connection import EngineConnection
from .engine_results import EngineResult, refused
from .order_lists import single_commands
from .order_terms import Command
from .orders import Orders
from .records import OrderFrame, OrderRequest

_CAUSE = "the engine no longer has this request's result"
LOST = Refusal("outcome_unknown", f"{_CAUSE}; reports of its effect follow")
_NOT_FOUND = Refusal(LOST.code, f"{_CAUSE}, and has no such order")


async def look_up(engine: EngineConnection, orders: Orders, frame: OrderFrame) -> list[EngineResult]:
    requests = [request for request in frame.requests for _ in range(request.commands)]
    return [
        await _find(engine, orders, request, command) if command["op"] == "new" else refused(LOST)
        for request, command in zip(requests, single_commands(frame), strict=True)
    ]


async def _find(engine: EngineConnection, orders: Orders, request: OrderRequest, command: Command) -> EngineResult:
    naming = {field: command[field] for field in ("account", "symbol", "client_order_id")}
    (found,) = await engine.ask([{"op": "order", **naming}])
    if (state := found.order) is None or state.order_id in orders.by_id:
        return refused(_NOT_FOUND)
    if command["client_order_id"] != wire.unicode_of(request.cl_ord_id):
        return EngineResult(True, order=state, is_late=True)
    doubt = f"order {state.order_id} ({state.status}) has its id, but may be from another endpoint: check it there"
    return refused(Refusal(LOST.code, f"{_CAUSE}; {doubt}"))
