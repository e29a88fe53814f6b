"""Keeps the entries that leave the replicated journal, as the journal files of a data folder."""

import secrets
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from ..storage.disk import Damage, LocalDisk, is_present, sync_folder, write_whole
from ..storage.outages import Outages
from ..storage.segment import encode_block, segment_head, segment_name
from .journal import cuts_in, find_cut, read_stream
from .nats_connection import NatsConnection


def archive(connection: NatsConnection, folder: Path, through: int, outages: Outages) -> None:
    """A file runs from one cut to the next, so whichever node writes it, it has the same name and the same entries."""
    if not is_present(folder):
        folder.mkdir(mode=0o700)
        sync_folder(folder.parent)
    disk = LocalDisk(folder)
    outages.write(disk)
    for after, last in pairwise(cuts_in(connection)):
        if last <= through:
            # A deposed leader may still be writing the same file to a shared volume, so each has its own draft.
            name = segment_name(after + 1)
            own_name = f"{name}.{secrets.token_hex(8)}"
            write_whole(disk, own_name, _segment(connection, after, last))
            disk.rename(own_name, name)


def _segment(connection: NatsConnection, after: int, last: int) -> Iterator[bytes]:
    salt = secrets.randbits(32)
    yield segment_head(salt)
    try:
        for first, block in read_stream(connection, after, find_cut(connection, last).seq or 0):
            yield encode_block(block, first, 0, salt)
    except Damage as damage:
        # `write_whole` removes its draft only after this kind of error.
        raise OSError(str(damage)) from None
