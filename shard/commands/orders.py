"""The commands for orders that come as JSON: for many at once, or with a decimal that is too long to be packed."""

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.commands.command import Command, naming_leg
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.record import CommandRecord
from ...protocol.refusal import invalid
from ...protocol.results.reader import unknown_order
from ..book.account import Account
from ..book.book import Book
from ..book.records import NULL, BookOrder
from ..market_data.history import History
from .matcher import Matcher
from .run import Run


def ok(**members: object) -> bytes:
    return msgspec.json.encode({"ok": True, **members})


def account_of(matcher: Matcher, command: Command, book: Book | None = None) -> Account:
    name = matcher.default_account if command.account is None else command.account.encode()
    return (book or matcher.book).orders.account(name)


def describe_order(matcher: Matcher, command: Command) -> bytes | None:
    """The account's order, live or ended, as JSON."""
    record, account, ended = CommandRecord(), account_of(matcher, command).place, matcher.book.orders.ended
    record.fill_id(command)
    id_kind = record.flags & codes.ID_KIND
    order = matcher.find(account, id_kind, record.identity, record.text_id())
    if order is NULL:
        if id_kind == codes.ORDER_NUMBER:
            order = ended.by_number(record.identity)
        else:
            order = ended.by_client(account, record.identity, record.text_id())
        if order is NULL or order.account != account:
            return None
    return History(matcher.book).order(order)


def named(command: Command) -> tuple[str, str]:
    """The field by which a command names its order, and the value."""
    if command.order_id is not None:
        return "order_id", command.order_id
    return "client_order_id", str(command.client_order_id)


def one_order(run: Run, matcher: Matcher, command: Command) -> None:
    traded = matcher.book.log.trades.last
    order = matcher.apply_record(account_of(matcher, command), _record_of(command))
    if order is NULL:
        raise unknown_order(matcher.book.symbol, *named(command))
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
            book.check_new(_leg_order(matcher, book, account, leg), account)
    results = []
    for book, leg in zip(books, legs, strict=True):
        account = account_of(matcher, command, book)
        order = _leg_order(matcher, book, account, leg)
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


def _record_of(command: Command) -> CommandRecord:
    record = CommandRecord()
    record.fill_parsed(command)
    return record


def _leg_order(matcher: Matcher, book: Book, account: Account, leg: Command) -> BookOrder:
    record, first = _record_of(leg), matcher.book
    matcher.book = book
    try:
        return matcher.make_order(
            account, record.head(), record.identity, record.text_id(), record.price, record.quantity, record
        )
    finally:
        matcher.book = first
