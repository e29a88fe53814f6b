"""The commands that do not fit a packed record: queries and settings here, and orders in orders.py."""

from collections.abc import Callable
from fractions import Fraction

import msgspec

from ...protocol import codes
from ...protocol.commands.command import EVERY_ACCOUNT, ORDER_OPS, QUERY_OPS, Command, decode_command
from ...protocol.commands.ignored import with_ignored
from ...protocol.commands.parsed_frame import too_many_results
from ...protocol.limits import MAX_QUERY_BYTES
from ...protocol.refusal import Refusal, excerpt
from ...protocol.rules import FIRST_RULES
from ...runtime.messages import Publication
from ..book.account import Account
from ..book.book import Book
from ..book.checks import check_listed
from ..book.listing import clear_delisted, configure, delist
from ..book.order import BEYOND
from ..book.position import NetPosition
from ..book.trading_day import expire_after_close, set_clock_back, set_phase
from ..market_data.feeds import snapshot
from ..market_data.history import History
from ..market_data.recollection import recall_candles, recall_page, recall_ticker
from .matcher import Matcher
from .orders import account_of, accounts_of, cancel_all, cancel_owned, describe_order, multi, named, ok, one_order
from .run import Run


def dispatch(run: Run, matcher: Matcher, text: bytes) -> None:
    command = decode_command(text)
    if command.op not in QUERY_OPS:
        _CHANGES[command.op](run, matcher, command)
    elif not run.is_quiet:
        if run.query_bytes > MAX_QUERY_BYTES:
            raise too_many_results()
        result = _QUERIES[command.op](run, matcher, command)
        run.query_bytes += len(result)
        # With no symbol this is one book's share, and whoever adds those up names the ignored fields.
        matcher.put_json(result if command.symbol is None else with_ignored(result, command.ignored))


def _configure(run: Run, matcher: Matcher, command: Command) -> None:
    # The feeds print in the book's present units, so what came before goes out first.
    run.publish()
    configure(matcher.book, command.settings or {})
    matcher.put_json(with_ignored(ok(instrument=matcher.book.instrument.describe()), command.ignored))
    matcher.put_units()


def _delist(run: Run, matcher: Matcher, command: Command) -> None:
    cancelled = delist(matcher.book, command.settlement_price)
    run.publish()
    clear_delisted(matcher.book)
    matcher.put_json(with_ignored(ok(cancelled=cancelled), command.ignored))
    matcher.put_units()


def _phase(run: Run, matcher: Matcher, command: Command) -> None:
    book, phase = matcher.book, codes.PHASES.index(str(command.phase))
    if book.is_unlisted:
        if command.symbol is None:
            matcher.put_json(ok())
            return
        check_listed(book)
        book.mark_listed()
    traded, book.is_configured = book.log.trades.last, True
    set_phase(book, phase, codes.REQUESTED, book.is_closing and phase != codes.TRADING and phase != codes.CLOSED)
    trades = msgspec.Raw(History(book).trades(traded + 1, book.log.trades.last))
    if command.symbol is None:
        matcher.put_json(ok(phase=command.phase, symbols=[book.symbol], trades=trades))
    else:
        matcher.put_json(with_ignored(ok(phase=command.phase, trades=trades), command.ignored))


def _clock(run: Run, matcher: Matcher, command: Command) -> None:
    """The book's clock moved when its section began. `limit` is this book's share of the expiries in one tick."""
    expire_after_close(matcher.book, command.limit or BEYOND)
    matcher.put_json(ok())


def _clock_back(run: Run, matcher: Matcher, command: Command) -> None:
    """The engine's time was set back, from the command's timestamp to the job's."""
    set_clock_back(matcher.book, command.timestamp or matcher.book.log.now, run.timestamp)
    matcher.put_json(ok())


def _resume(run: Run, matcher: Matcher, command: Command) -> None:
    """Out of service, the book heard of no session that fell silent, and of no change of the clock."""
    set_clock_back(matcher.book, matcher.book.log.now, run.timestamp)
    cancel_owned(run, matcher, command)


def _order(run: Run, matcher: Matcher, command: Command) -> bytes:
    order = describe_order(matcher, command)
    if order is None:
        field, value = named(command)
        known = f"no live or recent order with {field} {excerpt(value)} in {matcher.book.symbol}"
        raise Refusal("unknown_order", f"the account has {known}")
    return ok(order=msgspec.Raw(order))


def _orders(run: Run, matcher: Matcher, command: Command) -> bytes:
    history, orders = History(matcher.book), []
    for account in accounts_of(matcher, command):
        found = history.orders(account)
        if command.all_accounts and found:
            ending = b',"account":%b}' % msgspec.json.encode(account.name.decode())
            found = [order.removesuffix(b"}") + ending for order in found]
        orders += found
    return ok(orders=list(map(msgspec.Raw, orders)))


def _book(run: Run, matcher: Matcher, command: Command) -> bytes:
    return snapshot(matcher.book, 10 if command.depth is None else command.depth, run.timestamp)


def _trades(run: Run, matcher: Matcher, command: Command) -> bytes:
    trades = matcher.book.log.trades
    limit = command.limit or 100
    after = command.after_seq if isinstance(command.after_seq, int) else trades.last - limit
    first = max(after + 1, trades.first)
    return ok(trades=msgspec.Raw(History(matcher.book).trades(first, min(first + limit - 1, trades.last))))


def _position(run: Run, matcher: Matcher, command: Command) -> bytes:
    if command.symbol is not None and not command.all_accounts:
        return ok(position=_describe_position(run, matcher.book, account_of(matcher, command)))
    positions = []
    for account in accounts_of(matcher, command):
        if account.ledger is not None:
            positions.append(_describe_position(run, matcher.book, account))
    return ok(positions=positions)


def _describe_position(run: Run, book: Book, account: Account) -> dict[str, str | None]:
    position = NetPosition() if account.ledger is None else account.ledger.position(book.units_versions)
    described = {"symbol": book.symbol, "account": account.name.decode(), **position.describe()}
    if run.rules != FIRST_RULES:
        last = book.bands.last_price()
        described["unrealized_pnl"] = position.unrealized(
            None if last is None else last * Fraction(book.units.tick.size)
        )
    return described


def _symbols(run: Run, matcher: Matcher, command: Command) -> bytes:
    book = matcher.book
    described = book.instrument.describe() | {"phase": codes.PHASES[book.phase]}
    return ok(symbols=[] if book.is_unlisted else [described])


def _history_page(run: Run, matcher: Matcher, command: Command) -> bytes:
    if run.page is None or command.symbol is not None:
        run.page = []
    return recall_page(matcher.book, account_of(matcher, command), command, run.timestamp, run.page)


def _candles(run: Run, matcher: Matcher, command: Command) -> bytes:
    return recall_candles(matcher.book, command, run.timestamp)


def _ticker(run: Run, matcher: Matcher, command: Command) -> bytes:
    return recall_ticker(matcher.book, command, run.timestamp)


def _watch(run: Run, matcher: Matcher, command: Command) -> bytes:
    """One book's part in resuming a watch: the reports that the watcher missed."""
    assert isinstance(command.after_seq, int)
    book, events = matcher.book, matcher.book.log.events
    account = EVERY_ACCOUNT if command.all_accounts else account_of(matcher, command).name
    missed = {account: b""} | History(book).reports(command.after_seq, None if command.all_accounts else {account})
    run.publications.append(Publication(book.symbol, events.last, {}, missed, is_catch_up=True))
    return ok(too_old=[book.symbol] if command.after_seq + 1 < events.first else [])


_CHANGES: dict[str, Callable[[Run, Matcher, Command], None]] = {
    **dict.fromkeys(ORDER_OPS, one_order),
    "cancel_all": cancel_all,
    "suspend": cancel_all,
    "cancel_owned": cancel_owned,
    "delist": _delist,
    "multi": multi,
    "phase": _phase,
    "configure": _configure,
    "clock": _clock,
    "clock_back": _clock_back,
    "resume": _resume,
}
_QUERIES: dict[str, Callable[[Run, Matcher, Command], bytes]] = {
    "order": _order,
    "orders": _orders,
    "book": _book,
    "trades": _trades,
    "position": _position,
    "symbols": _symbols,
    "watch": _watch,
    "fills": _history_page,
    "order_history": _history_page,
    "candles": _candles,
    "ticker": _ticker,
}
