"""A book's phases and its clock: auctions, the schedule, and the orders that end with time."""

from ...protocol import codes
from ...registry.schedule import AFTER_HOURS, CLOSING_AUCTION, CONTINUOUS, DAY_US
from .book import Book
from .follow_up import follow_up
from .order import BEYOND
from .records import NULL

# A close expires this many day orders itself. The scheduler's ticks expire the rest, so that no job is long.
_EXPIRED_AT_THE_CLOSE = 50
# A shut book whose clock jumps by more than the first of these goes through only the second of its schedule.
_LONG_JUMP_US, _REPLAYED_US = 31 * DAY_US, 7 * DAY_US


def set_phase(book: Book, phase: int, reason: int, is_closing: bool) -> None:
    """Opening uncrosses the book, and so does closing unless it was halted."""
    if phase == book.phase and not book.reopens_at and is_closing == book.is_closing:
        return
    if phase < codes.HALTED:
        expire_after_close(book, BEYOND)
    trades = phase == codes.TRADING or (phase == codes.CLOSED and book.phase != codes.HALTED)
    book.is_closing = is_closing
    book.change_phase(phase, reason, 0)
    price = _uncross(book, codes.AT_OPEN if phase == codes.TRADING else codes.AT_CLOSE) if trades else None
    if phase == codes.TRADING or price is not None:
        book.bands.note_opening(price)
    if phase == codes.TRADING:
        _cancel_unfilled(book, codes.AT_OPEN)
    elif phase == codes.CLOSED:
        _end_day(book)


def follow_schedule(book: Book) -> None:
    """Take the phase that the schedule has for now. Only an operator ends a halt, or opens a book that closed early."""
    book.changes_at = 0
    if book.schedule is None:
        return
    stage, book.changes_at = book.schedule.stage_at(book.log.now), book.schedule.next_change(book.log.now)
    if book.phase == codes.HALTED:
        book.is_closing = stage == CLOSING_AUCTION
        if stage == AFTER_HOURS:
            _end_day(book)
    elif stage != CLOSING_AUCTION or book.phase != codes.CLOSED:
        phase = codes.TRADING if stage == CONTINUOUS else codes.CLOSED if stage == AFTER_HOURS else codes.AUCTION
        set_phase(book, phase, codes.SCHEDULED, stage == CLOSING_AUCTION)


def advance(book: Book, now: int, horizon: int) -> None:
    """Move the book's clock forward. What falls due on the way happens at its own time. It is bound for `horizon`."""
    while 0 < (instant := book.next_instant()) <= now:
        if instant == book.changes_at and book.phase >= codes.HALTED and _skip_days(book, max(now, horizon)):
            continue
        book.log.now = instant
        _do_what_is_due(book, instant)
    book.log.now = max(book.log.now, now)


def expire_after_close(book: Book, most: int) -> None:
    """Up to this many of the day orders that a close has left."""
    while book.is_day_over and most > 0:
        assert book.lifetimes is not None
        book.end(book.orders.remembered(book.lifetimes.days.first_number()), codes.EXPIRED, codes.TIME_UP)
        most -= 1


def set_clock_back(book: Book, was: int, now: int) -> None:
    """A breaker's pause keeps what was left of it. Expiries stay, since their senders named the times."""
    is_earlier, book.log.now = now < book.log.now or was > now, now
    if book.reopens_at and was > now:
        book.reopens_at = now + max(book.reopens_at - was, 1)
        book.log.note_phase(book.phase, codes.BREAKER, book.reopens_at)
    if is_earlier and book.schedule is not None and book.schedule.next_change(now) != book.changes_at:
        follow_schedule(book)


def _do_what_is_due(book: Book, instant: int) -> None:
    lifetimes = book.lifetimes
    if lifetimes is not None:
        while lifetimes.next_expiry() == instant:
            book.end(book.orders.remembered(lifetimes.expiries.first_number()), codes.EXPIRED, codes.TIME_UP)
        if lifetimes.days.count and not book.changes_at and instant % DAY_US == 0:
            book.is_day_over = True
            expire_after_close(book, BEYOND)
    if book.reopens_at == instant:
        set_phase(book, codes.TRADING, codes.BREAKER, False)
        follow_up(book)
    if book.changes_at == instant:
        follow_schedule(book)
        follow_up(book)


def _skip_days(book: Book, until: int) -> bool:
    if book.schedule is None or until - book.changes_at <= _LONG_JUMP_US:
        return False
    if book.phase == codes.HALTED and book.schedule.stage_at(book.changes_at - 1) != AFTER_HOURS:
        return False  # Its day has yet to end.
    book.changes_at = book.schedule.next_change(until - _REPLAYED_US)
    return True


def _uncross(book: Book, time_in_force: int) -> int | None:
    """Returns the price, if anything traded. Only cuts of reduce-only orders can leave enough for a second round."""
    price = None
    while (clearing := book.call_auction(time_in_force).clearing(book.bands.reference())) is not None:
        auction, events = book.call_auction(time_in_force), book.log.events.last
        price = clearing.price
        _trade_at(book, price, auction.queue(codes.BUY, price)[::-1], auction.queue(codes.SELL, price)[::-1])
        book.cut_all()
        if book.log.events.last == events:
            raise AssertionError("an auction that clears must trade")
    return price


def _trade_at(book: Book, price: int, buys: list[int], sells: list[int]) -> None:
    """Each queue has its first order last."""
    while buys and sells:
        buy, sell = book.orders.by_number(buys[len(buys) - 1]), book.orders.by_number(sells[len(sells) - 1])
        if buy is NULL:
            buys.pop()
        elif sell is NULL:
            sells.pop()
        elif not (book.cut(buy) or book.cut(sell)):
            maker, taker = buy if buy.arrival < sell.arrival else sell, sell if buy.arrival < sell.arrival else buy
            book.trade(maker, taker, price, min(buy.remaining, sell.remaining), codes.NO_SIDE)


def _cancel_unfilled(book: Book, time_in_force: int) -> None:
    for number in sorted((book.for_auction or {}).get(time_in_force, ())):
        book.end(book.orders.remembered(number), codes.CANCELLED, codes.UNFILLED)


def _end_day(book: Book) -> None:
    _cancel_unfilled(book, codes.AT_OPEN)
    _cancel_unfilled(book, codes.AT_CLOSE)
    book.is_day_over = book.lifetimes is not None and book.lifetimes.days.count > 0
    expire_after_close(book, _EXPIRED_AT_THE_CLOSE)
