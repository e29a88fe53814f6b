"""Checks a data folder: every checksum, and a replay of the journal against its digests and snapshots."""

from hashlib import sha256

from ..funds.clearinghouse import Clearinghouse
from ..funds.invariants import amounts_of, overdrawn, unbalanced
from ..funds.stored import restore_accounts
from ..shard.book import state
from ..shard.book.book import Book
from ..shard.book.listing import live_holds
from ..shard.market_data.publisher import Subscribers
from ..storage import snapshot
from ..storage.disk import Damage, Disk
from ..storage.placement import read_placement
from ..storage.segment import require_segments
from .journal_replay import JournalReplay


def verify(disk: Disk) -> tuple[JournalReplay, list[int]]:
    """The finished replay, and the positions of the snapshots."""
    read_placement(disk)
    manifests = {position: snapshot.read_checked(disk, position) for position in snapshot.positions(disk)}
    require_segments(disk, manifests)
    audit = JournalReplay(disk)
    nobody = Subscribers()
    balances = audit.clearinghouse.balances
    balances.watched = None
    for _ in audit.steps(lambda _: nobody):
        if balances.changed:
            _check_funds(audit, overdrawn(balances, balances.take_changed()))
        if audit.position in manifests:
            _compare(disk, manifests[audit.position], audit)
            _check_all_funds(audit)
    _check_all_funds(audit)
    return audit, list(manifests)


def state_hash(book: Book) -> str:
    return sha256(state.dump(book)).hexdigest()


def _check_all_funds(audit: JournalReplay) -> None:
    holds = (hold for book in audit.book_set.books.values() for hold in live_holds(book))
    _check_funds(audit, unbalanced(audit.clearinghouse, holds))


def _check_funds(audit: JournalReplay, fault: str | None) -> None:
    if fault is not None:
        raise Damage(f"after entry {audit.position} of the journal, {fault}")


def _accounts_of(house: Clearinghouse) -> object:
    return amounts_of(house.balances), house.suspended, list(house.transfers)


def _compare(disk: Disk, manifest: snapshot.Manifest, audit: JournalReplay) -> None:
    # Read and written again, so that a snapshot of an earlier format compares in today's.
    books = map(state.restore, snapshot.read_books(disk, manifest.files, manifest.groups))
    stored = {book.symbol: state_hash(book) for book in books}
    replayed = {book.symbol: state_hash(book) for book in audit.book_set.books.values()}
    name = disk.path(snapshot.manifest_name(manifest.position))
    if _accounts_of(restore_accounts(manifest.accounts)) != _accounts_of(audit.clearinghouse):
        raise Damage(f"the accounts in {name} are not what the journal before it gives")
    for symbol in sorted(stored.keys() | replayed.keys()):
        if stored.get(symbol) != replayed.get(symbol):
            raise Damage(f"book {symbol} in {name} is not what the journal before it gives")
