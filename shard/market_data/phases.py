"""The `status` feed: phase changes, and what an auction would trade."""

import msgspec

from ...protocol import codes, intrinsics
from ..book.auction import Clearing
from ..book.book import Book


def indicative(book: Book) -> Clearing | None:
    return book.clearing() if book.phase == codes.AUCTION else None


def auction_outlook(book: Book) -> dict[str, object]:
    clearing = book.clearing()
    return {
        "indicative_price": None if clearing is None else book.units.tick.text(clearing.price),
        "indicative_volume": book.units.lot.text(0 if clearing is None else clearing.volume),
        "reopens_at": book.reopens_at or None,
    }


def status_events(book: Book, after_seq: int, before: Clearing | None) -> bytes:
    """The phase changes after an event, then the indicative price unless it is still `before`. Empty if nothing."""
    log = book.log
    found: list[dict[str, object]] = []
    for seq in range(after_seq + 1, log.phase_seq + 1):
        reason = intrinsics.byte_of(log.events.read(seq, codes.EVENT_HEAD), codes.RESULT_REASON)
        if reason and log.events.read(seq, codes.EVENT_NUMBER) == 0:
            before = None
            found.append(
                {
                    "symbol": book.symbol,
                    "event": "delisted" if reason == codes.DELISTED else "phase",
                    "phase": codes.PHASES[log.events.read(seq, codes.EVENT_PHASE)],
                    "reason": codes.REASONS[reason],
                    "reopens_at": log.events.read(seq, codes.EVENT_REOPENS_AT) or None,
                    "seq": seq,
                    "timestamp": log.events.read(seq, codes.EVENT_TIMESTAMP),
                }
            )
    if book.phase == codes.AUCTION and book.clearing() != before:
        head = {"symbol": book.symbol, "event": "indicative", "phase": "auction"}
        found.append(head | auction_outlook(book) | {"seq": log.events.last, "timestamp": log.now})
    return msgspec.json.encode(found) if found else b""
