"""`shardbook verify`."""

from pathlib import Path

from ...audit.verification import state_hash, verify
from ...server.settings import DEFAULT_DATA
from ..data_folder import DataFolder, open_folder


def command(data: DataFolder = Path(DEFAULT_DATA)) -> None:
    """Check a data folder's files, replay its journal against its snapshots, and print each book's state hash.

    It changes nothing.

    Example: shardbook verify --data ./market
    """
    audit, snapshots = verify(open_folder(data))
    for book in sorted(audit.book_set.books.values(), key=lambda book: book.symbol):
        print(book.symbol, state_hash(book), f"orders={book.orders.live_count} trades={book.log.trades.last}")
    unsaved = audit.position - max(snapshots, default=0)
    print(f"ok: {audit.commands} commands replayed, {len(snapshots)} snapshots, {unsaved} frames after the last")
