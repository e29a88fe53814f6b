"""Copies a single machine's data folder into a new cluster, and a cluster into a new data folder."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from ..gateway.auth import key_store
from ..gateway.fix.store import stored_sessions
from ..runtime.errors import Fatal
from ..storage import snapshot
from ..storage.disk import Damage, Disk, LocalDisk, is_present, sync_folder, write_whole
from ..storage.instruments import read_applied, write_applied
from ..storage.journal import FileJournal, Journal
from ..storage.outages import Outages
from ..storage.placement import read_placement, write_placement
from ..storage.segment import Block, read_blocks, require_segments, segment_head, segment_name
from .bucket import Bucket
from .disk import ObjectDisk
from .fix_logs import ReplicatedFixLogs, copy_fix_sessions
from .journal import StreamJournal, read_stream
from .keys import KEYS_KEY, checked_out
from .nats_connection import NatsConnection
from .requests import find, state_of
from .streams import PIECE_BYTES, Names
from .term import IMPORTING, TERM_KEY, Term
from .writer import Fenced, cut_subject

_OVERTAKEN = "another import into this cluster has started meanwhile; let it end, and run this one again"


def import_folder(connection: NatsConnection, data: Path) -> int:
    """Copy the latest snapshot, the journal after it, the state files, keys and FIX sessions. Returns the position."""
    source, bucket, names = LocalDisk(data), Bucket(connection.settings), Names(connection.settings)
    base, _ = snapshot.newest_whole(source)
    require_segments(source, [base.position])
    placement, instruments = read_placement(source), read_applied(source)
    has_keys = key_store.read(data) is not None
    stored = connection.call(lambda js: bucket.get(js, TERM_KEY))
    is_new = stored is None or stored.decode(Term).number == IMPORTING
    if stored is None and has_keys and connection.call(lambda js: bucket.get(js, KEYS_KEY)) is not None:
        raise Fatal(
            f"cluster {connection.settings.name} has keys, which the folder's would replace; use a new cluster.name"
        )
    # No node starts while the term is this one, so none can run on half an import.
    if not is_new or not connection.call(lambda js: bucket.swap(js, TERM_KEY, stored, Term(IMPORTING))):
        raise Fatal(f"cluster {connection.settings.name} is already in use; import into one with a new cluster.name")
    held = connection.call(lambda js: bucket.get(js, TERM_KEY))
    if stored is not None:
        connection.call(lambda js: js.purge_stream(names.journal))
        connection.call(lambda js: js.purge_stream(names.files_stream))
    target = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), Path(tempfile.gettempdir()))
    if base.position:
        _copy_snapshot(source, target, base)
    if placement is not None:
        write_placement(target, placement)
    if instruments:
        write_applied(target, instruments)
    Outages.read(source).write(target)
    journal = StreamJournal(connection, lambda task, outcome: None, IMPORTING, base.position)
    beginning = connection.call(lambda js: find(js, names.journal, cut_subject(names.journal, base.position)))
    if beginning is None or journal.last != base.position:
        raise Fatal(_OVERTAKEN)
    try:
        _copy_journal(read_blocks(source, base.position), journal, [])
    except Fenced:
        raise Fatal(_OVERTAKEN) from None
    if stored is not None or stored_sessions(source):
        ReplicatedFixLogs(connection, IMPORTING, discards_all=True).take_files(source)
    if has_keys:
        with checked_out(connection) as folder:
            write_whole(LocalDisk(folder), key_store.FILE, [(data / key_store.FILE).read_bytes()])
    if not connection.call(lambda js: bucket.swap(js, TERM_KEY, held, Term(IMPORTING + 1))):
        raise Fatal(_OVERTAKEN)
    return journal.last


def copy_out(connection: NatsConnection, data: Path) -> int:
    """Make a data folder of all that the cluster has, while it runs. Returns the journal's position."""
    with tempfile.TemporaryDirectory(prefix=f".{data.name}-", dir=data.parent) as parent:
        draft = Path(parent, "data")
        draft.mkdir(mode=0o700)
        position = _fill_folder(connection, draft)
        draft.rename(data)
    sync_folder(data.parent)
    return position


def _fill_folder(connection: NatsConnection, data: Path) -> int:
    source, target = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), data), LocalDisk(data)
    stream = Names(connection.settings).journal
    stored = connection.call(lambda js: Bucket(connection.settings).get(js, TERM_KEY))
    if stored is None or stored.decode(Term).number == IMPORTING:
        raise Fatal(f"there is no cluster named {connection.settings.name} on these servers")
    cuts = [
        position
        for position in (0, *snapshot.positions(source))
        if connection.call(partial(find, stream=stream, subject=cut_subject(stream, position))) is not None
    ]
    if not cuts:
        raise Damage(f"stream {stream} has neither its beginning nor the entries after a snapshot")
    for position in filter(None, cuts):
        _copy_snapshot(source, target, snapshot.read_manifest(source, position))
    write_whole(target, segment_name(cuts[0] + 1), [segment_head(secrets.randbits(32))])
    journal = FileJournal(target, lambda task, outcome: None, waits_for_sync=True)
    # Before the journal, since these may refer only to what that has.
    copy_fix_sessions(connection, target)
    if instruments := read_applied(source):
        write_applied(target, instruments)
    outages = Outages.read(source)
    last_seq = connection.call(lambda js: state_of(js, stream)).last_seq
    if Outages.read(source).records != outages.records:
        raise Fatal("a book went out of service or came back during the copy; run it again")
    outages.write(target)
    _copy_journal(read_stream(connection, cuts[0], last_seq), journal, cuts)
    if (placement := read_placement(source)) is not None:
        write_placement(target, placement)
    with checked_out(connection) as folder:
        if is_present(folder / key_store.FILE):
            write_whole(target, key_store.FILE, [(folder / key_store.FILE).read_bytes()])
    return journal.last


def _copy_snapshot(source: Disk, target: Disk, manifest: snapshot.Manifest) -> None:
    for name in (*manifest.files, snapshot.manifest_name(manifest.position)):
        offsets = range(0, source.size(name), PIECE_BYTES)
        write_whole(target, name, (source.read(name, offset, PIECE_BYTES) for offset in offsets))


def _copy_journal(blocks: Iterable[tuple[int, Block]], journal: Journal, cuts: list[int]) -> None:
    size = 0
    for _, block in blocks:
        for entry in block.entries:
            journal.append(entry)
            size += sum(len(part.data) for part in entry.batch.parts)
        for position, digest in block.digests:
            journal.note_digest(position, digest)
        if journal.last in cuts:
            journal.cut()
        elif size >= PIECE_BYTES:
            journal.settle()
            size = 0
    journal.settle()
