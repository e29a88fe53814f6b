"""A NewOrderList of two orders that cancel each other, and the engine's one `oco` command for them.

Past the engine's door the pair is two new orders, each with its own request, command and result.
"""

from ...protocol.refusal import invalid
from . import tags, wire
from .engine_results import EngineResult
from .groups import entries_of
from .order_terms import Command, is_same_number
from .records import OrderFrame
from .refused_tags import unsupported
from .wire import FixMessage, Malformed

_ONE_CANCELS_THE_OTHER = "1"
_IMMEDIATE = "1"
_OWN_TO_A_LEG = ("order_type", "quantity", "price", "trigger_price", "client_order_id", "symbol")


def orders_in(message: FixMessage) -> list[FixMessage]:
    """Each as the NewOrderSingle that it stands for, with the fields that come before the group."""
    for tag in (tags.LIST_ID, tags.NO_ORDERS):
        message.need(tag)
    message.count(tags.TOT_NO_ORDERS)
    message.choice(tags.CONTINGENCY_TYPE, frozenset("123456"))
    message.choice(tags.LIST_EXEC_INST_TYPE, frozenset("12345"))
    pairs = [pair for pair in message.pairs if pair[0] in message.fields and pair[0] not in tags.OF_A_LIST]
    start = next(at for at, (tag, _) in enumerate(pairs) if tag == tags.NO_ORDERS)
    common = [(tags.MSG_TYPE, tags.NEW_ORDER_SINGLE), (tags.LIST_ID, message.fields[tags.LIST_ID]), *pairs[1:start]]
    orders = []
    for entry in entries_of(pairs[start + 1 :], tags.NO_ORDERS):
        if not any(tag == tags.TRANSACT_TIME for tag, _ in (*common, *entry)):
            entry.append((tags.TRANSACT_TIME, message.need(tags.SENDING_TIME)))
        body = "".join(f"{tag}={value}\x01" for tag, value in (*common, *entry))
        orders.append(FixMessage(message.version, body.encode("latin-1")))
        if (flaw := orders[-1].flaw) is not None:
            raise flaw
    if not orders:
        raise Malformed(wire.WRONG_GROUP_COUNT, tags.NO_ORDERS, "a list must have at least one order")
    return orders


def check_list(message: FixMessage, orders: list[Command]) -> None:
    """The orders have all but their client order ids."""
    fields = message.fields
    by_text = _ONE_CANCELS_THE_OTHER if fields.get(tags.LIST_EXEC_INST, "").upper() == "OCO" else None
    if fields.get(tags.CONTINGENCY_TYPE, by_text) != _ONE_CANCELS_THE_OTHER:
        raise unsupported("a list must be one-cancels-the-other: ContingencyType 1, or the ListExecInst OCO")
    if fields.get(tags.LIST_EXEC_INST_TYPE, _IMMEDIATE) != _IMMEDIATE:
        raise unsupported("ListExecInstType can only be 1 (immediate)")
    kinds = sorted(str(order["order_type"]) for order in orders)
    if message.count(tags.TOT_NO_ORDERS) != len(orders) or kinds not in (["limit", "stop"], ["limit", "stop_limit"]):
        raise unsupported("a list must be a limit order and a stop or stop limit order, in one message")
    limit, stop = sorted(orders, key=lambda order: str(order["order_type"]))
    if "trigger_price" in limit or ("price" in stop) != (stop["order_type"] == "stop_limit"):
        raise invalid("Price is for the limit order and a stop limit, and StopPx for the stop")
    is_alike = _shared(limit) == _shared(stop) and str(limit["symbol"]).upper() == str(stop["symbol"]).upper()
    if not is_alike or not is_same_number(limit.get("quantity"), stop.get("quantity")):
        raise unsupported("the two orders of a list may differ only in OrdType, Price and StopPx")


def pair_of(limit: Command, stop: Command) -> Command:
    pair = limit | {"op": "oco", "stop_client_order_id": stop["client_order_id"]}
    del pair["order_type"]
    renamed = {"trigger_price": "trigger_price", "price": "stop_limit_price"}
    return pair | {name: stop[field] for field, name in renamed.items() if field in stop}


def single_commands(frame: OrderFrame) -> list[Command]:
    """With each pair as two new orders, the limit first."""
    if not frame.has_pairs:
        return frame.commands
    return [each for command in frame.commands for each in (_legs(command) if command["op"] == "oco" else [command])]


def single_results(frame: OrderFrame, results: list[EngineResult]) -> list[EngineResult]:
    """One for each of `single_commands`."""
    if not frame.has_pairs:
        return results
    return [
        each
        for command, result in zip(frame.commands, results, strict=True)
        for each in ((result.legs or (result, result)) if command["op"] == "oco" else (result,))
    ]


def _legs(pair: Command) -> list[Command]:
    both: Command = {"op": "new"} | {name: pair[name] for name in ("symbol", "account", "side", "quantity")}
    limit = {"price": "price", "client_order_id": "client_order_id"}
    stop = {"price": "stop_limit_price", "trigger_price": "trigger_price", "client_order_id": "stop_client_order_id"}
    return [both | {field: pair[name] for field, name in leg.items() if name in pair} for leg in (limit, stop)]


def _shared(order: Command) -> Command:
    return {name: value for name, value in order.items() if name not in _OWN_TO_A_LEG}
