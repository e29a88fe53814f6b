"""The commands for orders that come as JSON: for many at once, or with a decimal that is too long to be packed."""

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.commands.command import Command, naming_leg
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.record import CommandRecord
from ...protocol.refusal import invalid
from ...protocol.results.reader import unknown_order
from ..book.account import Account
from ..book.arrivals import accept
from ..book.book import Book
from ..book.checks import check_new
from ..book.follow_up import follow_up
from ..book.listing import cancel_orders
from ..book.records import NULL, BookOrder
from ..market_data.history import History
from .drafts import make_order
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
    record = _record_of(command)
    record.budget = matcher.budget
    order = matcher.apply_record(account_of(matcher, command), record)
    if order is NULL:
        raise unknown_order(matcher.book.symbol, *named(command))
    matcher.put_order(order, traded)


def accounts_of(matcher: Matcher, command: Command) -> list[Account]:
    return matcher.book.accounts.known() if command.all_accounts else [account_of(matcher, command)]


def cancel_all(run: Run, matcher: Matcher, command: Command) -> None:
    """And a book's part in `suspend`."""
    side = codes.NO_SIDE if command.side is None else codes.SIDES.index(command.side)
    reason, count = codes.SUSPENDED if command.op == "suspend" else codes.REQUESTED, 0
    for account in accounts_of(matcher, command):
        count += cancel_orders(matcher.book, account, side, reason)
    matcher.put_json(ok(cancelled=count))


def cancel_owned(run: Run, matcher: Matcher, command: Command) -> None:
    book = matcher.book
    owner = None if command.owner is None else command.owner.encode()
    numbers = [] if book.lifetimes is None else book.lifetimes.owned_by(owner)
    for number in numbers:
        order = book.orders.remembered(number)
        book.unpair(order)
        book.end(order, codes.CANCELLED, codes.DISCONNECTED)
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
            check_new(book, _leg_order(book, account, leg), account, 1)
    results = []
    for book, leg in zip(books, legs, strict=True):
        account = account_of(matcher, command, book)
        order = _leg_order(book, account, leg)
        traded = book.log.trades.last
        accept(book, order, account)
        results.append(msgspec.Raw(History(book).result(order, traded)))
    matcher.put_json(with_ignored(ok(legs=results), command.ignored))
    for book in books:
        follow_up(book)
    # The job's digest is that of its first book.
    for book in books[1:]:
        matcher.book.log.digest = intrinsics.mix(matcher.book.log.digest, book.log.digest)


def _record_of(command: Command) -> CommandRecord:
    record = CommandRecord()
    record.fill_parsed(command)
    return record


def _leg_order(book: Book, account: Account, leg: Command) -> BookOrder:
    record = _record_of(leg)
    if book.funding is not None:
        book.funding.budget = None
    return make_order(
        book, account, record.head(), record.identity, record.text_id(), record.price, record.quantity, record
    )
