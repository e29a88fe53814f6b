"""Reads an order's terms from its message. It only translates: the engine checks them."""

from decimal import Decimal

from ...protocol.refusal import invalid
from . import tags, wire
from .refused_tags import OF_AN_ORDER, check_currencies, check_tags, unsupported
from .wire import FixMessage, Malformed

Command = dict[str, str | int | bool]

DAY = 86_400 * 10**6
SIDES = {"1": "buy", "2": "sell", "5": "sell", "6": "sell"}
ORDER_TYPES = {"1": "market", "2": "limit", "3": "stop", "4": "stop_limit"}
NAMING = tags.ACCOUNT, tags.SYMBOL, tags.SIDE

# All the values that FIX 4.4 has. Any other gets a session Reject.
_FIX_SIDES = frozenset("123456789ABCDEFG")
_FIX_ORDER_TYPES = frozenset("12346789DEGIJKLMP")
_FIX_TIMES_IN_FORCE = frozenset("01234567")
_FIX_INSTRUCTIONS = frozenset("0123456789ABCDEFGHIJKLMNOPQRSUVWXYZabcde")
_FIX_POSITION_EFFECTS = frozenset("OCRF")

_FOR_THE_DAY, _TILL_CANCEL, _IOC, _FOK, _TILL_DATE = "0", "1", "3", "4", "6"
_AT_ONCE = {("limit", _IOC): "ioc", ("limit", _FOK): "fok", ("market", _IOC): "market"}
_AUCTIONS = {"2": "at_open", "7": "at_close"}
_POST_ONLY, _NO_CROSS, _ALL_OR_NONE = "6", "A", "G"
# These ask a broker for discretion or for none, or ask for what the engine does anyway.
_HARMLESS_INSTRUCTIONS = frozenset("125BEFHJNX")
_OPEN, _CLOSE = "O", "C"
_STP_MODES = {"1": "cancel_taker", "2": "cancel_maker", "3": "cancel_both", "4": "decrement"}
_DISPLAYS = tags.MAX_FLOOR, tags.MAX_SHOW, tags.DISPLAY_QTY
_USUAL_TERMS = *NAMING, tags.ORD_TYPE, tags.TIME_IN_FORCE
_EXPIRY = tags.EXPIRE_TIME, tags.EXPIRE_DATE
_SIZES = tags.MAX_FLOOR, tags.MIN_QTY, tags.CASH_ORDER_QTY
_TERMS = *_USUAL_TERMS, *_EXPIRY, tags.EXEC_INST, *_SIZES, tags.CURRENCY, tags.POSITION_EFFECT
_AMOUNT_FIELDS = {tags.ORDER_QTY: "quantity", tags.PRICE: "price", tags.STOP_PX: "trigger_price"}
_UNCHANGED = *_USUAL_TERMS, *_SIZES, tags.POSITION_EFFECT, tags.SELF_MATCH_PREVENTION_INSTRUCTION
_HAS_INSTRUCTIONS = f"\x01{tags.EXEC_INST}="


def read_amounts(message: FixMessage, op: str, quantity_field: str) -> Command:
    """Raises Malformed for any ill-formed term, so that a later refusal can repeat them all."""
    fields = message.fields
    order_type = message.need(tags.ORD_TYPE)
    wire.check_choice(tags.ORD_TYPE, order_type, _FIX_ORDER_TYPES)
    wire.check_choice(tags.TIME_IN_FORCE, fields.get(tags.TIME_IN_FORCE, _FOR_THE_DAY), _FIX_TIMES_IN_FORCE)
    if not message.is_usual:
        _read_options(message)
    command: Command = {"op": op}
    if (quantity := message.decimal(tags.ORDER_QTY)) is not None:
        command[quantity_field] = quantity
    elif op != "new" or tags.CASH_ORDER_QTY not in fields:
        message.need(tags.ORDER_QTY)
    # Many order systems fill a price that does not apply with zero.
    if (price := message.decimal(tags.PRICE)) is not None and (order_type in "24" or not _is_zero(price)):
        command["price"] = price
    if (price := message.decimal(tags.STOP_PX)) is not None and (order_type in "34" or not _is_zero(price)):
        command["trigger_price"] = price
    return command


def _read_options(message: FixMessage) -> None:
    """Checks the rarer terms, and takes those that say nothing out of the message."""
    fields = message.fields
    for tag in (tags.MIN_QTY, tags.CASH_ORDER_QTY):
        if _is_zero(message.decimal(tag) or "1"):
            del fields[tag]
    if tags.CASH_ORDER_QTY in fields and _is_zero(message.decimal(tags.ORDER_QTY) or "1"):
        del fields[tags.ORDER_QTY]
    never_rests = fields[tags.ORD_TYPE] in "13" or fields.get(tags.TIME_IN_FORCE) in (_IOC, _FOK)
    for tag in _DISPLAYS:
        if message.decimal(tag) is not None and never_rests:
            del fields[tag]
        elif tag in fields:
            fields.setdefault(tags.MAX_FLOOR, fields[tag])
    if tags.EXPIRE_TIME in fields:
        message.time(tags.EXPIRE_TIME)
    if tags.EXPIRE_DATE in fields:
        _end_of(fields[tags.EXPIRE_DATE])
    if tags.EXEC_INST in fields:
        for instruction in fields[tags.EXEC_INST].split(" "):
            wire.check_choice(tags.EXEC_INST, instruction, _FIX_INSTRUCTIONS)
    message.choice(tags.POSITION_EFFECT, _FIX_POSITION_EFFECTS)
    message.choice(tags.SELF_MATCH_PREVENTION_INSTRUCTION, frozenset(_STP_MODES))


def add_terms(command: Command, message: FixMessage, currency: str) -> None:
    """Makes the result of `read_amounts` a whole order, but for its names."""
    fields = message.fields
    if (order_type := ORDER_TYPES.get(fields[tags.ORD_TYPE])) is None:
        raise unsupported("OrdType must be 1 (market), 2 (limit), 3 (stop) or 4 (stop limit)")
    command["side"] = side_of(fields[tags.SIDE])
    time_in_force = fields.get(tags.TIME_IN_FORCE, _FOR_THE_DAY)
    if time_in_force == _FOR_THE_DAY:
        if order_type != "market":
            command["time_in_force"] = "day"
    elif time_in_force in (_IOC, _FOK):
        if (order_type := _AT_ONCE.get((order_type, time_in_force))) is None:
            raise unsupported("IOC is for limit and market orders, and FOK for limit orders")
    elif time_in_force in _AUCTIONS:
        command["time_in_force"] = _AUCTIONS[time_in_force]
    elif time_in_force not in (_TILL_CANCEL, _TILL_DATE):
        raise unsupported("TimeInForce 5 (good till crossing) is not supported")
    command["order_type"] = order_type
    if not message.is_usual or time_in_force == _TILL_DATE:
        _add_options(command, message, currency)


def _add_options(command: Command, message: FixMessage, currency: str) -> None:
    fields = message.fields
    _check_supported(message, currency)
    expire_at = _expiry(fields)
    if (expire_at is not None) != (fields.get(tags.TIME_IN_FORCE) == _TILL_DATE):
        raise invalid("TimeInForce 6 (GTD) needs ExpireTime or ExpireDate, and no other takes them")
    if expire_at is not None and command["order_type"] != "market":
        command["expire_at"] = expire_at
    if (shown := fields.get(tags.MAX_FLOOR)) is not None:
        command |= {"hidden": True} if _is_zero(shown) else {"display_quantity": shown}
    if tags.CASH_ORDER_QTY in fields:
        command["quote_quantity"] = fields[tags.CASH_ORDER_QTY]
    if fields.get(tags.POSITION_EFFECT) == _CLOSE:
        command["reduce_only"] = True
    instructions = _instructions(fields)
    if _POST_ONLY in instructions:
        command["post_only"] = True
    if (mode := fields.get(tags.SELF_MATCH_PREVENTION_INSTRUCTION)) is not None or _NO_CROSS in instructions:
        command["stp"] = _STP_MODES[mode or "1"]
    if _ALL_OR_NONE in instructions:
        if command["order_type"] not in ("ioc", "fok"):
            raise unsupported("ExecInst G (all or none) is only for IOC and FOK limit orders")
        command["order_type"] = "fok"
    if (least := fields.get(tags.MIN_QTY)) is not None:
        if command["order_type"] != "fok" or not 0 < Decimal(least) <= Decimal(str(command.get("quantity", 0))):
            command["min_fill_quantity"] = least


def _check_supported(message: FixMessage, currency: str) -> None:
    fields = message.fields
    check_tags(message, OF_AN_ORDER)
    if tags.CURRENCY in fields or tags.SETTL_CURRENCY in fields:
        check_currencies(fields, currency)
    if len({Decimal(fields[tag]) for tag in _DISPLAYS if tag in fields}) > 1:
        raise invalid("MaxFloor, MaxShow and DisplayQty mean the same, and must not differ")
    if others := _instructions(fields) - {_POST_ONLY, _NO_CROSS, _ALL_OR_NONE}:
        raise unsupported(f"ExecInst {min(others)} is not supported")
    if fields.get(tags.POSITION_EFFECT, _OPEN) not in (_OPEN, _CLOSE):
        raise unsupported("PositionEffect must be O (open) or C (close)")


def terms_of(message: FixMessage) -> str:
    """The fields that every report repeats."""
    return echo(message, _USUAL_TERMS if message.is_usual else _TERMS)


def unshown_terms_of(message: FixMessage) -> str:
    """Those that no report repeats, since FIX 4.4 does not have them and a client that validates would reject it."""
    return echo(message, (tags.SELF_MATCH_PREVENTION_INSTRUCTION,))


def amounts_of(command: Command) -> str:
    """OrderQty, Price and StopPx, as they were asked for."""
    return wire.join({tag: command.get(field) for tag, field in _AMOUNT_FIELDS.items()})


def check_same_order(message: FixMessage, terms: str, default_account: str) -> None:
    """For a cancel."""
    if not terms.startswith(echo(message, NAMING)):
        _check_same(message.fields, {tags.ACCOUNT: default_account} | wire.split(terms), NAMING)


def check_same_terms(message: FixMessage, terms: str, default_account: str, currency: str) -> None:
    """For a replace. A term that it leaves out stays, except that FIX never carries ExecInst forward."""
    if message.is_usual and terms.startswith(terms_of(message)) and _HAS_INSTRUCTIONS not in terms:
        return
    fields = message.fields
    _check_supported(message, currency)
    had = {tags.TIME_IN_FORCE: _FOR_THE_DAY, tags.ACCOUNT: default_account, tags.POSITION_EFFECT: _OPEN}
    had |= wire.split(terms)
    _check_same(fields, had, _UNCHANGED)
    if _expiry(fields) not in (None, _expiry(had)):
        raise _changed(tags.EXPIRE_TIME if tags.EXPIRE_TIME in fields else tags.EXPIRE_DATE)
    if _instructions(fields) != _instructions(had):
        raise invalid("ExecInst 6 and A cannot change, and a replace that leaves them out asks to drop them")


def with_instructions(terms: str, instructions: str) -> str:
    if not instructions and _HAS_INSTRUCTIONS not in terms:
        return terms
    return wire.join(wire.split(terms) | {tags.EXEC_INST: instructions or None})


def _check_same(fields: dict[str, str], had: dict[str, str], unchanged: tuple[str, ...]) -> None:
    for tag in unchanged:
        if tag in fields and not _is_same_term(tag, fields[tag], had.get(tag)):
            raise _changed(tag)


def _changed(tag: str) -> Exception:
    return invalid(f"tag {tag} is not that of the order: only OrderQty, Price and StopPx can change")


def _is_same_term(tag: str, given: str, had: str | None) -> bool:
    if tag in _SIZES:
        return is_same_number(given, had)
    return given.upper() == had.upper() if tag == tags.SYMBOL and had is not None else given == had


def _instructions(fields: dict[str, str]) -> set[str]:
    return set(fields.get(tags.EXEC_INST, "").split()) - _HARMLESS_INSTRUCTIONS


def _expiry(fields: dict[str, str]) -> int | None:
    if tags.EXPIRE_TIME in fields:
        return wire.read_time(fields[tags.EXPIRE_TIME])
    return _end_of(fields[tags.EXPIRE_DATE]) if tags.EXPIRE_DATE in fields else None


def _end_of(date: str) -> int:
    try:
        return wire.read_time(f"{date}-00:00:00") + DAY
    except ValueError:
        raise Malformed(wire.WRONG_FORMAT, tags.EXPIRE_DATE, "ExpireDate must be like 20270131") from None


def echo(message: FixMessage, echoed: tuple[str, ...]) -> str:
    fields = message.fields
    return "".join([f"{tag}={fields[tag]}\x01" for tag in echoed if tag in fields])


def check_side(side: str) -> None:
    wire.check_choice(tags.SIDE, side, _FIX_SIDES)


def side_of(side: str) -> str:
    if side not in SIDES:
        raise unsupported("Side must be 1 (buy), 2 (sell), or 5 or 6 (sell short)")
    return SIDES[side]


def is_same_number(one: object, other: object) -> bool:
    return isinstance(one, str) and isinstance(other, str) and (one == other or Decimal(one) == Decimal(other))


def _is_zero(number: str) -> bool:
    return not number.strip("-0.")
