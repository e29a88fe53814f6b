"""Turns order messages into the engine's commands, and finds the orders that they name."""

import msgspec

from ...protocol.limits import MAX_TEXT_CHARS
from ...protocol.refusal import Refusal, invalid
from . import tags, wire
from .client_ids import MAX_IDS_BYTES, ids_of
from .order_lists import check_list, orders_in, pair_of
from .order_terms import (
    DAY,
    NAMING,
    Command,
    add_terms,
    amounts_of,
    check_same_order,
    check_same_terms,
    check_side,
    echo,
    is_same_number,
    read_amounts,
    side_of,
    terms_of,
    unshown_terms_of,
)
from .orders import MAX_LIVE_ORDERS, Orders, latest_name, suffixed
from .records import FixOrder, OrderRequest
from .refused_tags import OF_AN_INSTRUMENT, check_tags, unsupported
from .settings import DEFAULTS
from .wire import FixMessage

MAX_ACCOUNTS = 1000

# MassCancelRequestType and MassStatusReqType
_ONE_SYMBOL, _EVERYTHING = "1", "7"
_ORIGINAL = (tags.ORIG_CL_ORD_ID,)
_IN_A_CANCEL_REJECT = tags.ORIG_CL_ORD_ID, tags.SECONDARY_CL_ORD_ID, tags.CL_ORD_LINK_ID, tags.LIST_ID


class _Target(msgspec.Struct, gc=False):
    """The order that a ClOrdID names, which may still be on its way."""

    naming: Command
    terms: str
    stop_price: object
    # The command that enters it, while its client order id is one that an order from another endpoint could have.
    entry: Command | None = None
    is_in_pair: bool = False


class Unconfirmed(Exception):
    """The message cannot name its order safely until the frame before has been answered."""


class Translation:
    """The requests and commands of one frame."""

    def __init__(
        self,
        orders: Orders,
        default_account: str,
        now: int,
        earlier: "Translation | None" = None,
        day_began: int = 0,
        currency: str = DEFAULTS.currency,
    ) -> None:
        """`earlier` is the frame before this one, if that has not been answered yet."""
        self.requests: list[OrderRequest] = []
        self.commands: list[Command] = []
        self.has_pairs = False
        self._orders = orders
        self._default_account = default_account
        self._currency = currency
        self._today = day_began or now - now % DAY
        self._orders_left = MAX_LIVE_ORDERS - sum(orders.live.values()) - (len(earlier.requests) if earlier else 0)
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
        if (translate := _TRANSLATORS.get(message.type)) is None:
            _OTHERS[message.type](self, message)
            return
        request = _request_of(message, message.need(tags.CL_ORD_ID))
        try:
            commands = translate(self, message, request)
        except Refusal as refusal:
            request = self._refused(message, request, refusal)
        else:
            request.commands = len(commands)
            self.commands += commands
        self._ask(request)

    def _ask(self, request: OrderRequest) -> None:
        self.requests.append(request)
        if request.type != tags.ORDER_STATUS_REQUEST:
            self._asked.add(request.cl_ord_id)

    def _refused(self, message: FixMessage, request: OrderRequest, refusal: Refusal) -> OrderRequest:
        if refusal.code == "duplicate_order" and _is_resent(message) and self._names_an_order(request):
            name = request.cl_ord_id
            return OrderRequest(tags.ORDER_STATUS_REQUEST, name, echo(message, NAMING), name, route=request.route)
        request.refusal = refusal.code, refusal.message
        return request

    def _new(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        command = self._read_new(message, request)
        try:
            self._check_new(message, request, command, 1)
        except Refusal:
            request.terms += amounts_of(command)
            raise
        self._enter(request, command)
        return [command]

    def _read_new(self, message: FixMessage, request: OrderRequest) -> Command:
        symbol = _read_naming(message)
        command = read_amounts(message, "new", "quantity")
        command["symbol"], command["account"] = symbol, self._account_of(message)
        request.terms = terms_of(message)
        if not message.is_usual:
            request.unshown_terms = unshown_terms_of(message)
        return command

    def _check_new(self, message: FixMessage, request: OrderRequest, command: Command, orders: int) -> None:
        add_terms(command, message, self._currency)
        self._check_unused(message, request)
        if self._orders_left < orders:
            raise Refusal("too_large", f"a FIX session has at most {MAX_LIVE_ORDERS} live orders")
        if len(self._accounts) >= MAX_ACCOUNTS and command["account"] not in self._accounts:
            raise Refusal("too_large", f"a FIX session has live orders in at most {MAX_ACCOUNTS} accounts")

    def _enter(self, request: OrderRequest, command: Command) -> None:
        account = str(command["account"])
        self._orders_left -= 1
        self._accounts.add(account)
        self.new_accounts.add(account)
        name = command["client_order_id"] = self._orders.claims.unused(account, wire.unicode_of(request.cl_ord_id))
        naming: Command = {"symbol": command["symbol"], "account": account, "client_order_id": name}
        terms = request.terms + request.unshown_terms
        self._named[request.cl_ord_id] = _Target(naming, terms, command.get("trigger_price"), command)

    def _list(self, message: FixMessage) -> None:
        messages = orders_in(message)
        requests = [_request_of(each, each.need(tags.CL_ORD_ID)) for each in messages]
        commands = [self._read_new(each, request) for each, request in zip(messages, requests, strict=True)]
        orders = list(zip(messages, requests, commands, strict=True))
        try:
            for each, request, command in orders:
                self._check_new(each, request, command, len(orders))
            check_list(message, commands)
            if requests[0].cl_ord_id == requests[1].cl_ord_id:
                raise invalid("each order of a list needs its own ClOrdID")
        except Refusal as refusal:
            for each, request, command in orders:
                request.terms += amounts_of(command)
                self._ask(self._refused(each, request, refusal))
            return
        if commands[0]["order_type"] != "limit":
            orders.reverse()
        for _, request, command in orders:
            self._enter(request, command)
            self._named[request.cl_ord_id].is_in_pair = True
            request.commands = 1
            self._ask(request)
        self.commands.append(pair_of(orders[0][2], orders[1][2]))
        self.has_pairs = True

    def _cancel(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        target = self._target(message, request)
        check_same_order(message, target.terms, self._default_account)
        self._pin(request, target)
        self._named[request.cl_ord_id] = target
        return [{"op": "cancel", **target.naming}]

    def _replace(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        command = read_amounts(message, "modify", "total_quantity")
        target = self._target(message, request)
        check_same_terms(message, target.terms, self._default_account, self._currency)
        self._pin(request, target)
        command |= target.naming
        request.instructions = message.fields.get(tags.EXEC_INST, "")
        # A replace repeats the whole order, but the engine takes no trigger for a stop that has been reached.
        if is_same_number(command.get("trigger_price"), target.stop_price):
            del command["trigger_price"]
        elif "trigger_price" in command:
            target = self._named[request.about] = _Target(target.naming, target.terms, None)
        self._named[request.cl_ord_id] = target
        return [command]

    def _target(self, message: FixMessage, request: OrderRequest) -> _Target:
        request.about = message.need(tags.ORIG_CL_ORD_ID)
        request.terms = echo(message, _ORIGINAL if message.is_usual else _IN_A_CANCEL_REJECT)
        _read_naming(message)
        if (order := self._by_order_id(message)) is not None:
            request.about = latest_name(order)
        self._check_unused(message, request)
        if (target := self._named.get(request.about) or self._named_earlier.get(request.about)) is not None:
            return target
        order = self._orders.by_cl_ord_id.get(request.about)
        if order is None or order.ended_at:
            raise Refusal("unknown_order", "this FIX session has no live order with that OrigClOrdID")
        if latest_name(order) != request.about:
            raise invalid("OrigClOrdID must be the order's latest ClOrdID")
        naming: Command = {"symbol": order.symbol, "account": order.account, "order_id": order.order_id}
        return _Target(naming, order.terms + order.unshown_terms, order.stop_price)

    def _pin(self, request: OrderRequest, target: _Target) -> None:
        """If an order on its way is refused or ends at once, its plain id could lead to one from another endpoint."""
        if target.entry is not None:
            if target.is_in_pair or request.about not in self._named:
                raise Unconfirmed
            name = suffixed(wire.unicode_of(request.about))
            target.entry["client_order_id"] = target.naming["client_order_id"] = name
            target.entry = None

    def _status(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        message.need(tags.SYMBOL)
        check_side(message.need(tags.SIDE))
        order = self._by_order_id(message)
        request.about = request.cl_ord_id if order is None else latest_name(order)
        request.terms = echo(message, NAMING)
        request.status_request_id = message.fields.get(tags.ORD_STATUS_REQ_ID)
        return []

    def _mass_status(self, message: FixMessage) -> None:
        request = OrderRequest(message.type, "", route=message.route())
        request.status_request_id = message.need(tags.MASS_STATUS_REQ_ID)
        scope = _read_scope(message, tags.MASS_STATUS_REQ_TYPE, frozenset("12345678"))
        try:
            _check_scope(message, scope)
        except Refusal as refusal:
            request.refusal = refusal.code, refusal.message
        request.terms = echo(message, NAMING if scope == _ONE_SYMBOL else (tags.ACCOUNT, tags.SIDE))
        self.requests.append(request)

    def _test(self, message: FixMessage) -> None:
        self.requests.append(OrderRequest(message.type, "", echo(message, (tags.TEST_REQ_ID,))))

    def _mass_cancel(self, message: FixMessage, request: OrderRequest) -> list[Command]:
        scope = request.about = _read_scope(message, tags.MASS_CANCEL_REQUEST_TYPE, frozenset("1234567"))
        message.time(tags.TRANSACT_TIME)
        request.terms = echo(message, (tags.SECONDARY_CL_ORD_ID, tags.MASS_CANCEL_REQUEST_TYPE, tags.SYMBOL, tags.SIDE))
        _check_length(request)
        self._check_not_answered(message, request)
        _check_scope(message, scope)
        command: Command = {"op": "cancel_all"}
        if scope == _ONE_SYMBOL:
            command["symbol"] = message.fields[tags.SYMBOL]
        if tags.SIDE in message.fields:
            command["side"] = side_of(message.fields[tags.SIDE])
        if tags.ACCOUNT in message.fields or not self._accounts:
            return [command | {"account": self._account_of(message)}]
        return [command | {"account": account} for account in sorted(self._accounts)]

    def _account_of(self, message: FixMessage) -> str:
        account = message.fields.get(tags.ACCOUNT)
        return self._default_account if account is None else wire.unicode_of(account)

    def _by_order_id(self, message: FixMessage) -> FixOrder | None:
        return self._orders.by_id.get(message.fields.get(tags.ORDER_ID, ""))

    def _check_unused(self, message: FixMessage, request: OrderRequest) -> None:
        _check_length(request)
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


# The messages that have one ClOrdID, and then the others.
_TRANSLATORS = {
    tags.NEW_ORDER_SINGLE: Translation._new,
    tags.ORDER_CANCEL_REQUEST: Translation._cancel,
    tags.ORDER_CANCEL_REPLACE_REQUEST: Translation._replace,
    tags.ORDER_STATUS_REQUEST: Translation._status,
    tags.ORDER_MASS_CANCEL_REQUEST: Translation._mass_cancel,
}
_OTHERS = {
    tags.NEW_ORDER_LIST: Translation._list,
    tags.ORDER_MASS_STATUS_REQUEST: Translation._mass_status,
    # Its Heartbeat waits in line for the answers to the orders before it.
    tags.TEST_REQUEST: Translation._test,
}
ORDER_MESSAGES = frozenset((*_TRANSLATORS, *_OTHERS)) - {tags.TEST_REQUEST}


def _request_of(message: FixMessage, cl_ord_id: str) -> OrderRequest:
    request = OrderRequest(message.type, cl_ord_id)
    if not message.is_usual:
        request.route, request.ids = message.route(), ids_of(message)
    return request


def _read_naming(message: FixMessage) -> str:
    """Checks what every order, cancel and replace must have. Returns the symbol."""
    symbol = message.need(tags.SYMBOL)
    check_side(message.need(tags.SIDE))
    message.time(tags.TRANSACT_TIME)
    return symbol


def _read_scope(message: FixMessage, tag: str, values: frozenset[str]) -> str:
    scope = message.need(tag)
    wire.check_choice(tag, scope, values)
    if tags.SIDE in message.fields:
        check_side(message.fields[tags.SIDE])
    if scope == _ONE_SYMBOL:
        message.need(tags.SYMBOL)
    return scope


def _check_scope(message: FixMessage, scope: str) -> None:
    if scope not in (_ONE_SYMBOL, _EVERYTHING):
        raise unsupported("the request's type must be 1 (one symbol) or 7 (all orders)")
    if tags.SIDE in message.fields:
        side_of(message.fields[tags.SIDE])
    if scope == _ONE_SYMBOL:
        check_tags(message, OF_AN_INSTRUMENT)


def _check_length(request: OrderRequest) -> None:
    if len(request.cl_ord_id) > MAX_TEXT_CHARS:
        raise invalid(f"ClOrdID must have at most {MAX_TEXT_CHARS} characters")
    if len(request.ids) + len(request.route) > MAX_IDS_BYTES:
        raise Refusal("too_large", f"an order's Parties, other ids and routing tags have at most {MAX_IDS_BYTES} bytes")


def _is_resent(message: FixMessage) -> bool:
    return "Y" in (message.fields.get(tags.POSS_RESEND), message.fields.get(tags.POSS_DUP_FLAG))
