"""`shardbook verify`."""

from hashlib import sha256
from pathlib import Path

from ..shard.book import state
from ..shard.publisher import Audience
from ..shard.store import snapshot
from ..shard.store.audit import Audit
from ..shard.store.disk import LocalDisk
from ..shard.store.placement import read_placement
from ..shard.store.segment import missing_segment, segment_starts
from .errors import Failure
from .folder import DataFolder, open_folder
from .settings import DEFAULT_DATA


def command(data: DataFolder = Path(DEFAULT_DATA)) -> None:
    """Check a data folder's files, replay its journal against its snapshots, and print each book's state hash.

    It changes nothing.

    Example: shardbook verify --data ./market
    """
    disk = open_folder(data)
    read_placement(disk)
    manifests = {position: snapshot.read_checked(disk, position) for position in snapshot.positions(disk)}
    for position in manifests:
        if position + 1 not in segment_starts(disk):
            raise missing_segment(disk, position + 1)
    audit = Audit(disk)
    nobody = Audience()
    for _ in audit.steps(lambda _: nobody):
        if audit.position in manifests:
            _compare(disk, manifests[audit.position], audit)
    for book in sorted(audit.venue.books, key=lambda book: book.symbol):
        counts = f"orders={book.orders.live_count} trades={book.log.trades.last}"
        print(book.symbol, sha256(state.dump(book)).hexdigest(), counts)
    unsaved = audit.position - max(manifests, default=0)
    print(f"ok: {audit.commands} commands replayed, {len(manifests)} snapshots, {unsaved} frames after the last")


def _compare(disk: LocalDisk, manifest: snapshot.Manifest, audit: Audit) -> None:
    # Read and written again, so that a snapshot of an earlier format compares in today's.
    books = map(state.restore, snapshot.read_books(disk, manifest.files, manifest.groups))
    stored = {book.symbol: sha256(state.dump(book)).digest() for book in books}
    replayed = {book.symbol: sha256(state.dump(book)).digest() for book in audit.venue.books}
    for symbol in sorted(stored.keys() | replayed.keys()):
        if stored.get(symbol) != replayed.get(symbol):
            name = disk.path(snapshot.manifest_name(manifest.position))
            raise Failure(f"book {symbol} in {name} is not what the journal before it gives")
