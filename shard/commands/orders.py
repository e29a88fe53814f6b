"""Enters, changes and cancels the orders that come as JSON: those with long or rare fields, and many at once."""

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.commands.command import Command, naming_leg, order_number
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.record import numeric_id
from ...protocol.refusal import invalid
from ...protocol.results.reader import unknown_order
from ..book.account import Account
from ..book.book import Book
from ..book.order import has_limit, start_order
from ..book.records import NULL, BookOrder
from ..book.terms import Terms
from ..market_data.history import History
from .matcher import Matcher, no_price
from .run import Run


def ok(**members: object) -> bytes:
    return msgspec.json.encode({"ok": True, **members})


def account_of(matcher: Matcher, command: Command, book: Book | None = None) -> Account:
    name = matcher.default_account if command.account is None else command.account.encode()
    return (book or matcher.book).orders.account(name)


def describe_order(matcher: Matcher, command: Command) -> bytes | None:
    """The account's order, live or ended, as JSON."""
    order = _live_order(matcher, command)
    if order is NULL:
        account, ended = account_of(matcher, command).place, matcher.book.orders.ended
        if command.order_id is None:
            client_id, name = _client_id(command)
            order = ended.by_client(account, client_id, name)
        else:
            order = ended.by_number(order_number(command.order_id))
        if order is NULL or order.account != account:
            return None
    return History(matcher.book).order(order)


def named(command: Command) -> tuple[str, str]:
    """The field by which a command names its order, and the value."""
    if command.order_id is not None:
        return "order_id", command.order_id
    return "client_order_id", str(command.client_order_id)


def new_order(run: Run, matcher: Matcher, command: Command) -> None:
    book = matcher.book
    account = account_of(matcher, command)
    order = _order_of(book, account, command)
    matcher.mark_owner(order)
    traded = book.log.trades.last
    book.submit(order, account)
    matcher.put_order(order, traded)


def change_order(run: Run, matcher: Matcher, command: Command) -> None:
    book = matcher.book
    order = _live_order(matcher, command)
    if order is NULL:
        raise unknown_order(book.symbol, *named(command))
    if command.price is not None and not has_limit(order):
        raise no_price(order)
    trigger = None
    if command.trigger_price is not None:
        if order.status != codes.WAITING or order.order_type == codes.TRAILING_STOP:
            raise invalid("trigger_price can only be changed on a stop or stop_limit that is still waiting")
        trigger = book.units.tick.count("trigger_price", command.trigger_price)
    price = order.price if command.price is None else book.units.tick.count("price", command.price)
    remaining = 0 if command.op == "cancel" else order.remaining
    if command.total_quantity is not None:
        remaining = book.units.lot.count("total_quantity", command.total_quantity) - order.filled
    elif command.quantity is not None:
        quantity = book.units.lot.count("quantity", command.quantity)
        remaining = remaining - quantity if command.op == "reduce" else quantity
    traded = book.log.trades.last
    book.modify(order, price, remaining, trigger)
    matcher.put_order(order, traded)


def cancel_all(run: Run, matcher: Matcher, command: Command) -> None:
    count = 0
    order = account_of(matcher, command).oldest
    while order is not NULL:
        newer = order.newer
        if command.side in (None, codes.SIDES[order.side]):
            matcher.book.cancel(order)
            count += 1
        order = newer
    matcher.put_json(ok(cancelled=count))


def cancel_owned(run: Run, matcher: Matcher, command: Command) -> None:
    book = matcher.book
    owner = None if command.owner is None else command.owner.encode()
    numbers = [] if book.lifetimes is None else book.lifetimes.owned_by(owner)
    for number in numbers:
        book.end(book.orders.remembered(number), codes.CANCELLED, codes.DISCONNECTED)
    matcher.put_json(ok(cancelled=len(numbers)))


def multi(run: Run, matcher: Matcher, command: Command) -> None:
    legs = command.legs or ()
    # A book outside the group may be on this shard or another, so nothing here may tell the two apart.
    group = run.group_of(matcher.book.symbol)
    for leg in legs[1:]:
        if group is None or run.group_of(str(leg.symbol)) != group:
            raise invalid(f"legs must be on books of one group, and {legs[0].symbol} and {leg.symbol} are not")
    books = [run.open(str(leg.symbol)) for leg in legs]
    for index, (book, leg) in enumerate(zip(books, legs, strict=True)):
        with naming_leg(index):
            account = account_of(matcher, command, book)
            book.check_new(_order_of(book, account, leg), account)
    results = []
    for book, leg in zip(books, legs, strict=True):
        account = account_of(matcher, command, book)
        order = _order_of(book, account, leg)
        traded = book.log.trades.last
        book.accept(order, account)
        history = History(book)
        trades = history.trades(traded + 1, book.log.trades.last)
        results.append(msgspec.Raw(ok(order=msgspec.Raw(history.order(order)), trades=msgspec.Raw(trades))))
    matcher.put_json(with_ignored(ok(legs=results), command.ignored))
    for book in books:
        book.run_stops()
    # The job's digest is that of its first book.
    for book in books[1:]:
        matcher.book.log.digest = intrinsics.mix(matcher.book.log.digest, book.log.digest)


def _live_order(matcher: Matcher, command: Command) -> BookOrder | None:
    account = account_of(matcher, command).place
    if command.order_id is not None:
        return matcher.find(account, codes.ORDER_NUMBER, order_number(command.order_id), None)
    client_id, name = _client_id(command)
    return matcher.find(account, codes.NUMERIC_ID if name is None else codes.TEXT_ID, client_id, name)


def _client_id(command: Command) -> tuple[int, bytes | None]:
    if command.client_order_id is None:
        return codes.NO_CLIENT_ID, None
    name = command.client_order_id.encode()
    number = numeric_id(name)
    return (number, None) if number >= 0 else (codes.NO_CLIENT_ID, name)


def _order_of(book: Book, account: Account, command: Command) -> BookOrder:
    assert command.side is not None and command.order_type is not None
    price = 0 if command.price is None else book.units.tick.count("price", command.price)
    quantity = 0 if command.quantity is None else book.units.lot.count("quantity", command.quantity)
    order = book.orders.blank()
    side, order_type = codes.SIDES.index(command.side), codes.ORDER_TYPES.index(command.order_type)
    start_order(order, account.place, side, order_type, price, quantity)
    order.client_id, name = _client_id(command)
    if name is not None:
        book.extras.give_name(order, name)
    stp = codes.STP_MODES.index(command.stp) << codes.STP_SHIFT
    order.options = stp | command.post_only * codes.POST_ONLY | command.hidden * codes.HIDDEN
    if (terms := _terms_of(book, command)) is not None:
        book.extras.give_terms(order, terms)
    return order


def _terms_of(book: Book, command: Command) -> Terms | None:
    prices = command.trigger_price, command.trail_amount, command.quote_quantity
    if prices == (None, None, None) and command.display_quantity is None and command.expire_at is None:
        return None
    terms = Terms()
    terms.amount = command.quote_quantity
    if command.trigger_price is not None:
        terms.trigger = book.units.tick.count("trigger_price", command.trigger_price)
    if command.trail_amount is not None:
        terms.trail = book.units.tick.count("trail_amount", command.trail_amount)
    if command.display_quantity is not None:
        terms.display = book.units.lot.count("display_quantity", command.display_quantity)
    if command.expire_at is not None:
        if command.expire_at <= book.log.now:
            raise invalid(f"expire_at {command.expire_at} is not in the future: the time is {book.log.now}")
        terms.expire_at = command.expire_at
    return terms
