"""Turns order messages into the engine's commands. It only translates: the engine checks them."""

import msgspec

from ...protocol.limits import MAX_TEXT_CHARS
from ...protocol.refusal import Refusal, invalid
from . import tags, wire
from .orders import MAX_LIVE_ORDERS, Orders, latest_name, suffixed
from .records import FixOrder, OrderRequest
from .wire import SOH, FixMessage, Malformed

Command = dict[str, str | int | bool]

MAX_ACCOUNTS = 1000
DAY = 86_400 * 10**6

_FIX_SIDES = frozenset("123456789ABCDEFG")
_SIDES = {"1": "buy", "2": "sell", "5": "sell", "6": "sell"}
_ORDER_TYPES = {"1": "market", "2": "limit", "3": "stop", "4": "stop_limit"}
_FOR_THE_DAY, _TILL_CANCEL, _IOC, _FOK, _TILL_DATE = "0", "1", "3", "4", "6"
_AT_ONCE = {("limit", _IOC): "ioc", ("limit", _FOK): "fok", ("market", _IOC): "market"}
_POST_ONLY = "6"
_ONE_SYMBOL, _EVERYTHING = "1", "7"
# To ignore one of these would be to trade in a way that was not asked for.
_UNSUPPORTED = (
    tags.MIN_QTY,
    tags.CASH_ORDER_QTY,
    tags.EFFECTIVE_TIME,
    tags.MAX_SHOW,
    tags.PEG_OFFSET_VALUE,
    tags.DISCRETION_INST,
)
_AMOUNTS = (tags.PRICE, "price"), (tags.STOP_PX, "trigger_price")
_NAMING = tags.ACCOUNT, tags.SYMBOL, tags.SIDE
_TERMS = *_NAMING, tags.ORD_TYPE, tags.TIME_IN_FORCE, tags.EXPIRE_TIME, tags.EXPIRE_DATE, tags.EXEC_INST, tags.MAX_FLOOR


class _Target(msgspec.Struct, gc=False):
    """The order that a ClOrdID names, which may still be on its way."""

    naming: Command
    terms: str
    stop_price: object
    # The command that enters it, while its client order id is one that an order from another endpoint could have.
    entry: Command | None = None


class Unconfirmed(Exception):
    """The message cannot name its order safely until the frame before has been answered."""


class Translation:
    """The requests and commands of one frame."""

    def __init__(self, orders: Orders, default_account: str, now: int, earlier: "Translation | None" = None) -> None:
        """`earlier` is the frame before this one, if that has not been answered yet."""
        self.requests: list[OrderRequest] = []
        self.commands: list[Command] = []
        self._orders = orders
        self._default_account = default_account
        self._today = now - now % DAY
        self._tomorrow = self._today + DAY
        self._orders_left = MAX_LIVE_ORDERS - sum(orders.live.values()) - (len(earlier.commands) if earlier else 0)
        # The accounts of the live orders, and of those on their way.
        self._accounts = orders.live.keys() | (earlier.new_accounts if earlier else ())
        self.new_accounts: set[str] = set()
        self._is_abandoned = False
        self._named_earlier: dict[str, _Target] = earlier._named if earlier else {}
        self._named: dict[str, _Target] = {}
        # Every ClOrdID that waits for its answer, those of refusals and mass cancels too.
        self._asked_earlier: set[str] = earlier._asked if earlier else set()
        self._asked: set[str] = set()

    def add(self, message: FixMessage, is_abandoned: bool = False) -> None:
        """Raises Malformed or Unconfirmed, and then adds nothing."""
        self._is_abandoned = is_abandoned
        request = OrderRequest(message.type, message.need(tags.CL_ORD_ID))
        try:
            commands = _TRANSLATORS[message.type](self, message, request)
        except Refusal as refusal:
            request.refusal = refusal.code, refusal.message
            if refusal.code == "duplicate_order" and _is_resent(message) and self._names_an_order(request):
                request = OrderRequest(
                    tags.ORDER_STATUS_REQUEST, request.cl_ord_id, _echo(message, _NAMING), request.cl_ord_id
                )
        else:
            request.commands = len(commands)
            self.commands += commands
        self.requests.append(request)
        if request.type != tags.ORDER_STATUS_REQUEST:
            self._asked.add(request.cl_ord_id)

    def _new(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        symbol = message.need(tags.SYMBOL)
        _check_side(message.need(tags.SIDE))
        message.need(tags.TRANSACT_TIME)
        account = self._account_of(message)
        try:
            command = self._order_of(message)
            self._check_unused(message, request)
            if self._orders_left <= 0:
                raise Refusal("too_large", f"a FIX session has at most {MAX_LIVE_ORDERS} live orders")
            if len(self._accounts) >= MAX_ACCOUNTS and account not in self._accounts:
                raise Refusal("too_large", f"a FIX session has live orders in at most {MAX_ACCOUNTS} accounts")
        except Refusal:
            request.terms = _echo(message, _NAMING)
            raise
        self._orders_left -= 1
        self._accounts.add(account)
        self.new_accounts.add(account)
        name = self._orders.claims.unused(account, wire.unicode_of(request.cl_ord_id))
        naming: Command = {"symbol": symbol, "account": account, "client_order_id": name}
        request.terms = _echo(message, _TERMS)
        command |= naming
        self._named[request.cl_ord_id] = _Target(naming, request.terms, command.get("trigger_price"), command)
        return [command]

    def _order_of(self, message: FixMessage) -> Command:
        fields = message.fields
        order_type = _ORDER_TYPES.get(message.need(tags.ORD_TYPE))
        command = _amounts(message, "new", "quantity")
        if order_type is None:
            raise _unsupported("OrdType must be 1 (market), 2 (limit), 3 (stop) or 4 (stop limit)")
        command["side"] = _side(fields[tags.SIDE])
        time_in_force = fields.get(tags.TIME_IN_FORCE, _FOR_THE_DAY)
        expire_at = self._expiry(message, time_in_force)
        if time_in_force in (_IOC, _FOK):
            if (order_type := _AT_ONCE.get((order_type, time_in_force))) is None:
                raise _unsupported("IOC is for limit and market orders, and FOK for limit orders")
        elif time_in_force not in (_FOR_THE_DAY, _TILL_CANCEL, _TILL_DATE):
            raise _unsupported("TimeInForce must be 0 (Day), 1 (GTC), 3 (IOC), 4 (FOK) or 6 (GTD)")
        command["order_type"] = order_type
        if expire_at is not None and order_type != "market":
            command["expire_at"] = expire_at
        if tags.EXEC_INST in fields:
            if fields[tags.EXEC_INST] != _POST_ONLY:
                raise _unsupported("ExecInst can only be 6 (post only)")
            command["post_only"] = True
        if (shown := message.decimal(tags.MAX_FLOOR)) is not None:
            command |= {"display_quantity": shown} if shown.strip("0.") else {"hidden": True}
        return command

    def _expiry(self, message: FixMessage, time_in_force: str) -> int | None:
        expire_at = None
        if tags.EXPIRE_TIME in message.fields:
            expire_at = message.time(tags.EXPIRE_TIME)
        elif tags.EXPIRE_DATE in message.fields:
            try:
                expire_at = wire.read_time(f"{message.fields[tags.EXPIRE_DATE]}-00:00:00") + DAY
            except ValueError:
                raise Malformed(wire.WRONG_FORMAT, tags.EXPIRE_DATE, "ExpireDate must be like 20270131") from None
        if (expire_at is not None) != (time_in_force == _TILL_DATE):
            raise invalid("TimeInForce 6 (GTD) needs ExpireTime or ExpireDate, and no other takes them")
        return self._tomorrow if time_in_force == _FOR_THE_DAY else expire_at

    def _cancel(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        target = self._named[request.cl_ord_id] = self._target(message, request, _NAMING)
        return [{"op": "cancel", **target.naming}]

    def _replace(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        message.need(tags.ORD_TYPE)
        target = self._target(message, request, _TERMS)
        command = _amounts(message, "modify", "total_quantity") | target.naming
        # A replace repeats the whole order, but the engine takes no trigger for a stop that has been reached.
        if _is_same_number(command.get("trigger_price"), target.stop_price):
            del command["trigger_price"]
        elif "trigger_price" in command:
            target = self._named[request.about] = _Target(target.naming, target.terms, None)
        self._named[request.cl_ord_id] = target
        return [command]

    def _target(self, message: FixMessage, request: OrderRequest, unchanged: tuple[str, ...]) -> _Target:
        request.about = message.need(tags.ORIG_CL_ORD_ID)
        request.terms = _echo(message, (tags.ORIG_CL_ORD_ID,))
        message.need(tags.SYMBOL)
        _check_side(message.need(tags.SIDE))
        message.need(tags.TRANSACT_TIME)
        if (order := self._by_order_id(message)) is not None:
            request.about = latest_name(order)
        self._check_unused(message, request)
        if (target := self._named.get(request.about) or self._named_earlier.get(request.about)) is None:
            order = self._orders.by_cl_ord_id.get(request.about)
            if order is None or order.ended_at:
                raise Refusal("unknown_order", "this FIX session has no live order with that OrigClOrdID")
            if latest_name(order) != request.about:
                raise invalid("OrigClOrdID must be the order's latest ClOrdID")
            naming: Command = {"symbol": order.symbol, "account": order.account, "order_id": order.order_id}
            target = _Target(naming, order.terms, order.stop_price)
        if not target.terms.startswith(_echo(message, unchanged)):
            self._check_unchanged(message, target.terms, unchanged)
        if target.entry is not None:
            if request.about not in self._named:
                raise Unconfirmed
            # If the order is refused or ends at once, its plain id could lead to an order from another endpoint.
            target.entry["client_order_id"] = target.naming["client_order_id"] = suffixed(
                wire.unicode_of(request.about)
            )
            target.entry = None
        return target

    def _check_unchanged(self, message: FixMessage, terms: str, unchanged: tuple[str, ...]) -> None:
        had = dict(field.split("=", 1) for field in terms.split(SOH) if field)
        had = {tags.TIME_IN_FORCE: _FOR_THE_DAY, tags.ACCOUNT: self._default_account} | had
        for tag in unchanged:
            if tag in message.fields and not _is_same_term(tag, message.fields[tag], had.get(tag)):
                raise invalid(f"tag {tag} is not that of the order: only OrderQty, Price and StopPx can change")

    def _status(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        message.need(tags.SYMBOL)
        _check_side(message.need(tags.SIDE))
        order = self._by_order_id(message)
        request.about = request.cl_ord_id if order is None else latest_name(order)
        request.terms = _echo(message, _NAMING)
        request.status_request_id = message.fields.get(tags.ORD_STATUS_REQ_ID)
        return []

    def _mass_cancel(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        scope = message.need(tags.MASS_CANCEL_REQUEST_TYPE)
        if scope not in tuple("1234567"):
            raise Malformed(wire.WRONG_VALUE, tags.MASS_CANCEL_REQUEST_TYPE, "MassCancelRequestType must be 1 to 7")
        message.need(tags.TRANSACT_TIME)
        if tags.SIDE in message.fields:
            _check_side(message.fields[tags.SIDE])
        request.about = scope
        request.terms = _echo(message, (tags.MASS_CANCEL_REQUEST_TYPE, tags.SYMBOL, tags.SIDE))
        _check_length(request.cl_ord_id)
        self._check_not_answered(message, request)
        if scope not in (_ONE_SYMBOL, _EVERYTHING):
            raise _unsupported("MassCancelRequestType must be 1 (one symbol) or 7 (all orders)")
        command: Command = {"op": "cancel_all"}
        if scope == _ONE_SYMBOL:
            command["symbol"] = message.need(tags.SYMBOL)
        if tags.SIDE in message.fields:
            command["side"] = _side(message.fields[tags.SIDE])
        if tags.ACCOUNT in message.fields or not self._accounts:
            return [command | {"account": self._account_of(message)}]
        return [command | {"account": account} for account in sorted(self._accounts)]

    def _account_of(self, message: FixMessage) -> str:
        account = message.fields.get(tags.ACCOUNT)
        return self._default_account if account is None else wire.unicode_of(account)

    def _by_order_id(self, message: FixMessage) -> FixOrder | None:
        return self._orders.by_id.get(message.fields.get(tags.ORDER_ID, ""))

    def _check_unused(self, message: FixMessage, request: OrderRequest) -> None:
        _check_length(request.cl_ord_id)
        order = self._orders.by_cl_ord_id.get(request.cl_ord_id)
        # FIX wants a ClOrdID unique only within a day.
        is_used = order is not None and (not 0 < order.ended_at < self._today or _is_resent(message))
        if is_used or request.cl_ord_id in self._named or request.cl_ord_id in self._named_earlier:
            raise Refusal("duplicate_order", "this ClOrdID has already been used")
        self._check_not_answered(message, request)
        if self._is_abandoned and request.type != tags.ORDER_CANCEL_REQUEST:
            raise Refusal("disconnected", "the connection had cancel-on-disconnect, and ended before this was sent on")

    def _check_not_answered(self, message: FixMessage, request: OrderRequest) -> None:
        """PossDup needs no such check: its MsgSeqNum has shown that the message is new here."""
        if message.fields.get(tags.POSS_RESEND) != "Y":
            return
        name = request.cl_ord_id
        if (spent := self._orders.spent.get(name)) is not None:
            is_unknown = not spent.is_outcome_known
        else:
            # A second cancel of one order does no harm.
            is_unknown = self._orders.forgotten_until >= self._today and request.type != tags.ORDER_CANCEL_REQUEST
        if is_unknown:
            raise Refusal("outcome_unknown", "this may have been applied before, so it was not applied now")
        if spent is not None or name in self._asked or name in self._asked_earlier:
            raise Refusal("duplicate_order", "this ClOrdID has already had its answer, which stands")

    def _names_an_order(self, request: OrderRequest) -> bool:
        tables = self._orders.by_cl_ord_id, self._named, self._named_earlier
        return request.type != tags.ORDER_MASS_CANCEL_REQUEST and any(request.cl_ord_id in each for each in tables)


_TRANSLATORS = {
    tags.NEW_ORDER_SINGLE: Translation._new,
    tags.ORDER_CANCEL_REQUEST: Translation._cancel,
    tags.ORDER_CANCEL_REPLACE_REQUEST: Translation._replace,
    tags.ORDER_STATUS_REQUEST: Translation._status,
    tags.ORDER_MASS_CANCEL_REQUEST: Translation._mass_cancel,
}
ORDER_MESSAGES = frozenset(_TRANSLATORS)


def _amounts(message: FixMessage, op: str, quantity_field: str) -> Command:
    for tag in _UNSUPPORTED:
        if tag in message.fields:
            raise _unsupported(f"tag {tag} is not supported")
    command: Command = {"op": op, quantity_field: message.decimal(tags.ORDER_QTY) or message.need(tags.ORDER_QTY)}
    for tag, field in _AMOUNTS:
        if (value := message.decimal(tag)) is not None:
            command[field] = value
    return command


def _echo(message: FixMessage, echoed: tuple[str, ...]) -> str:
    fields = message.fields
    return "".join([f"{tag}={fields[tag]}\x01" for tag in echoed if tag in fields])


def _check_length(cl_ord_id: str) -> None:
    if len(cl_ord_id) > MAX_TEXT_CHARS:
        raise invalid(f"ClOrdID must have at most {MAX_TEXT_CHARS} characters")


def _check_side(side: str) -> None:
    """An answer repeats the side, so one that FIX does not know can only get a Reject."""
    if side not in _FIX_SIDES:
        raise Malformed(wire.WRONG_VALUE, tags.SIDE, "Side must be 1 (buy) or 2 (sell)")


def _side(side: str) -> str:
    if side not in _SIDES:
        raise _unsupported("Side must be 1 (buy), 2 (sell), or 5 or 6 (sell short)")
    return _SIDES[side]


def _is_resent(message: FixMessage) -> bool:
    return "Y" in (message.fields.get(tags.POSS_RESEND), message.fields.get(tags.POSS_DUP_FLAG))


def _is_same_term(tag: str, given: str, had: str | None) -> bool:
    if given == had or had is None:
        return given == had
    if tag == tags.MAX_FLOOR:
        return _is_same_number(given, had)
    return tag == tags.SYMBOL and given.upper() == had.upper()


def _is_same_number(one: object, other: object) -> bool:
    return isinstance(one, str) and isinstance(other, str) and _bare(one) == _bare(other)


def _bare(number: str) -> str:
    return (number if "." in number else f"{number}.").strip("0")


def _unsupported(message: str) -> Refusal:
    return Refusal("unsupported", message)
