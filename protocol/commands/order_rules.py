"""Which fields of a new order go together. No verdict here may depend on a number, but for its sign."""

from typing import Any

from ..refusal import invalid

_TRIGGERED = ("stop", "stop_limit", "take_profit", "take_profit_limit")
_CAN_WAIT = ("limit", *_TRIGGERED, "trailing_stop")
# The fields that only some order types take, and those types.
_TAKEN_BY = {
    "price": ("limit", "ioc", "fok", "stop_limit", "take_profit_limit"),
    "trigger_price": _TRIGGERED,
    "trail_amount": ("trailing_stop",),
    "quote_quantity": ("market",),
    "post_only": ("limit",),
    "hidden": ("limit",),
    "display_quantity": ("limit",),
    "expire_at": _CAN_WAIT,
    "min_fill_quantity": ("limit", "ioc"),
}
_REQUIRED_IF_TAKEN = ("price", "trigger_price", "trail_amount")
_OF_RESTING = ("post_only", "hidden", "display_quantity", "expire_at")
# For each time in force: the order types that take it, and the fields that do not go with it.
_TIMES_IN_FORCE = {
    "gtc": ((*_CAN_WAIT, "market"), ("expire_at",)),
    "ioc": (("limit", "ioc", "market"), _OF_RESTING),
    "fok": (("limit", "fok"), (*_OF_RESTING, "min_fill_quantity")),
    "gtd": (_CAN_WAIT, ()),
    "day": ((*_CAN_WAIT, "market"), ("expire_at",)),
    **dict.fromkeys(
        ("at_open", "at_close"), (("limit", "market"), (*_OF_RESTING, "min_fill_quantity", "quote_quantity"))
    ),
}
_NEVER_TOGETHER = {
    "post_only": ("min_fill_quantity",),
    "reduce_only": ("quote_quantity", "take_profit_price", "stop_loss_price"),
}


def require(what: str, values: dict[str, Any], *names: str) -> None:
    for name in names:
        if name not in values:
            raise invalid(f"{name} is required for {what}")


def check_new(values: dict[str, Any]) -> None:
    order_type = values.setdefault("order_type", "limit")
    require("a new order", values, "side")
    for name, order_types in _TAKEN_BY.items():
        if order_type in order_types and name in _REQUIRED_IF_TAKEN:
            require(f"order_type {order_type}", values, name)
        elif order_type not in order_types and _is_given(values, name):
            raise invalid(f"{name} cannot be given for order_type {order_type}, only for {', '.join(order_types)}")
    if "quote_quantity" not in values:
        require("a new order", values, "quantity")
    elif "quantity" in values:
        raise invalid("a market order takes quantity or quote_quantity, not both")
    if values.get("hidden") and "display_quantity" in values:
        raise invalid("display_quantity cannot be given for a hidden order, which shows nothing")
    for name, others in _NEVER_TOGETHER.items():
        if values.get(name):
            _forbid(values, others, name)
    if "time_in_force" in values:
        _check_time_in_force(values, order_type)


def check_pair(values: dict[str, Any]) -> None:
    require("op oco", values, "side", "quantity", "price", "trigger_price")
    if "time_in_force" in values:
        if values["time_in_force"] not in ("gtc", "gtd", "day"):
            raise invalid(f"time_in_force must be gtc, gtd or day for op oco, not {values['time_in_force']}")
        _check_time_in_force(values, "limit")


def _check_time_in_force(values: dict[str, Any], order_type: str) -> None:
    name = values["time_in_force"]
    order_types, others = _TIMES_IN_FORCE[name]
    if order_type not in order_types:
        raise invalid(f"time_in_force {name} is not for order_type {order_type}, only for {', '.join(order_types)}")
    _forbid(values, others, f"time_in_force {name}")
    if name == "gtd":
        require("time_in_force gtd", values, "expire_at")


def _forbid(values: dict[str, Any], names: tuple[str, ...], cause: str) -> None:
    for name in names:
        if _is_given(values, name):
            raise invalid(f"{name} cannot be given with {cause}")


def _is_given(values: dict[str, Any], name: str) -> bool:
    return values.get(name, False) is not False
