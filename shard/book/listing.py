"""Lists a book, changes its settings, and delists it."""

from decimal import Decimal
from fractions import Fraction

from ...protocol import codes
from ...protocol.listing import Listing
from ...protocol.refusal import Refusal, invalid
from ...registry.instrument import Instrument
from .account import Account
from .book import MAX_UNITS_VERSIONS, Book
from .order import is_live
from .records import NULL
from .trading_day import follow_schedule


def listing_of(book: Book) -> Listing:
    return Listing(is_delisted=True) if book.is_unlisted else book.instrument.listing()


def live_holds(book: Book) -> list[tuple[bytes, str, int]]:
    """The account, the asset and the hold of each live order."""
    holds = []
    if book.funding is not None:
        for account in book.accounts.known():
            order = account.oldest
            while order is not NULL:
                holds.append((account.name, book.funding.needs.asset_of(order.side), book.extras.terms(order).hold))
                order = order.newer
    return holds


def configure(book: Book, settings: dict[str, str | None]) -> None:
    old = book.instrument
    new = old.updated(settings)
    _check_settings(book, old, new)
    book.is_configured = True
    book.mark_listed()
    if new.reference_price is not None and new.reference_price != old.reference_price:
        book.bands.note_new_reference()
    book.adopt(new)
    if book.funding is not None:
        # For a trade that finds no room left for the rates that its orders held for.
        book.version_of(book.units.with_rates(Decimal(0), Decimal(0)))
    if new.max_position is not None and old.max_position is None:
        for account in book.accounts.known():
            _recount(book, account)
    if book.phase == codes.AUCTION:  # A new reference price can move the indicative one.
        book.log.note_phase(book.phase, codes.NO_REASON, book.reopens_at)
    if new.schedule != old.schedule:
        follow_schedule(book)


def cancel_orders(book: Book, account: Account, side: int, reason: int) -> int:
    """Those on one side, or with NO_SIDE on both. Returns how many."""
    count, order = account.live_count, account.oldest
    while order is not NULL:
        # The other leg of a pair ends with the first, and its record still leads on to the next order.
        newer = order.newer
        if is_live(order) and (side == codes.NO_SIDE or side == order.side):
            if reason != codes.REQUESTED:
                book.unpair(order)
            book.end(order, codes.CANCELLED, reason)
        order = newer
    return count - account.live_count


def delist(book: Book, settlement_price: Decimal | None) -> int:
    """Cancel every order, and say so. Returns how many. `clear_delisted` must follow, once that is published."""
    if book.is_unlisted:
        raise Refusal("unknown_symbol", f"symbol {book.symbol} is not listed")
    count = 0
    for account in book.accounts.known():
        count += cancel_orders(book, account, codes.NO_SIDE, codes.DELISTED)
        if settlement_price is not None and account.ledger is not None:
            account.ledger.close_out(book.units_versions, Fraction(settlement_price))
    book.change_phase(codes.CLOSED, codes.DELISTED, 0)
    return count


def clear_delisted(book: Book) -> None:
    """It keeps its group, its positions, and the counters that its ids and sequence numbers go on from."""
    book.history = 0
    book.forget()
    book.bands.forget_prices()
    book.phase, book.changes_at, book.is_closing = codes.TRADING, 0, False
    book.is_unlisted = book.has_new_listing = True
    book.adopt(Instrument(book.symbol, book.instrument.group))


def _check_settings(book: Book, old: Instrument, new: Instrument) -> None:
    if new.group != old.group and book.exists():
        raise invalid(f"group is {old.group}, and only the configure that creates a book can set it")
    if book.orders.live_count:
        if (new.tick_size, new.lot_size) != (old.tick_size, old.lot_size):
            raise Refusal("book_not_empty", "tick_size and lot_size cannot change while orders are open")
        if (new.base_asset, new.quote_asset) != (old.base_asset, old.quote_asset):
            raise Refusal("book_not_empty", "base_asset and quote_asset cannot change while orders are open")
    most = MAX_UNITS_VERSIONS if new.base_asset is None else MAX_UNITS_VERSIONS // 2
    if len(book.units_versions) >= most and (new.base_asset is not None or not book.knows_units(new.units().text)):
        raise Refusal("too_large", f"a book can have {most} different sets of steps and fee rates in its life")


def _recount(book: Book, account: Account) -> None:
    account.committed = None
    order = account.oldest
    while order is not NULL:
        book.commit(order, order.remaining)
        order = order.newer
