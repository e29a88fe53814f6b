"""Stored files. An input's first byte says which part the rest is, and that part's checksums are made right.

A reader may only raise Fatal, which is one clear line. A book that is given forged commands or a forged state, behind
right checksums, may raise any ordinary error, but must not crash the interpreter, hang, or eat the memory.
"""

import contextlib
import random
import struct
import zlib
from functools import cache

import msgspec
from fuzz_frames import EVERYONE, MORE, NOW, STOCK, run_commands, stocked_state
from simulation.fakes import FakeDisk

from shardbook.audit.journal_replay import JournalReplay
from shardbook.gateway.fix import records, store
from shardbook.gateway.fix.orders import Claims
from shardbook.gateway.fix.session import FixSession
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.envelope import Envelope
from shardbook.runtime.errors import Fatal
from shardbook.scheduler.admission.sessions import Sessions
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet
from shardbook.storage import segment, snapshot
from shardbook.storage.disk import HEADER_SIZE, header, with_checksum, write_small, write_whole
from shardbook.storage.segment import Block, Entry

# CHANGES are places in a good body, each with its new byte. They keep its lengths right, and so reach furthest.
WHOLE, BODY, CHANGES, INDEX, MANIFEST = range(5)
_SALT = 7
_BOOKS = snapshot.books_name(1, 0, 0)
_FIX_FILE = "fix/41-000000000001-1.log"
_encode = msgspec.msgpack.encode


def new_disk(name=None, *pieces):
    disk = FakeDisk(random.Random(0), lambda: None)
    if name is not None:
        write_whole(disk, name, pieces)
    return disk


def contents(disk, name):
    return disk.read(name, 0, disk.size(name))


@contextlib.contextmanager
def forged():
    try:
        yield
    except (MemoryError, SystemError):
        raise
    except Exception:
        return


def changed(body, changes):
    body = bytearray(body)
    for place, byte in struct.iter_unpack("<HB", changes[: len(changes) // 3 * 3]):
        body[place % len(body)] = byte
    return bytes(body)


@cache
def _good_block():
    entries = [Entry(NOW, FrameParser().read_commands(commands)) for commands in (STOCK[1:], MORE)]
    entries[0].batch.envelope = Envelope("s", 1, cancel_after_ms=100)
    return _encode(Block(entries, []))


def _block(body):
    return with_checksum(segment._BLOCK.pack(segment._MARK, len(body), zlib.crc32(body), 1, 0), _SALT) + body


def journal(data):
    part, rest = sum(data[:1]) % 3, data[1:]
    rest = changed(_good_block(), rest) if part == CHANGES else rest
    disk = new_disk(segment.segment_name(1), rest if part == WHOLE else segment.segment_head(_SALT) + _block(rest))
    try:
        list(segment.read_blocks(disk, 0))
    except Fatal:
        return
    with forged():
        audit = JournalReplay(disk)
        audit.book_set.adopt(stocked_state())
        list(audit.steps(lambda entry: EVERYONE))


def journal_seeds():
    yield bytes([BODY]) + _good_block()
    yield bytes([WHOLE]) + segment.segment_head(_SALT) + _block(_good_block())
    yield bytes([CHANGES]) + struct.pack("<HB", 0, _good_block()[0]) * 2


def _manifest():
    session = snapshot.StoredSession(b"default", "s", 2, NOW, False, 100, [snapshot.StoredFrame((1, 2), b"[]")])
    return snapshot.Manifest(1, NOW, [_BOOKS], {"A": "A"}, sessions=[session])


def _snapshot_disk(book):
    disk = new_disk()
    snapshot.write_books(disk, _BOOKS, [("A", book)])
    snapshot.write_manifest(disk, _manifest())
    return disk


def snapshots(data):
    part, rest = sum(data[:1]) % 5, data[1:]
    disk = _snapshot_disk(rest if part == BODY else changed(stocked_state(), rest if part == CHANGES else b""))
    if part == WHOLE:
        write_whole(disk, _BOOKS, [rest])
    elif part == INDEX:
        start = struct.pack("<Q", HEADER_SIZE + len(stocked_state()))
        write_whole(disk, _BOOKS, [header(b"books"), stocked_state(), with_checksum(rest), start])
    elif part == MANIFEST:
        write_small(disk, snapshot.manifest_name(1), b"snapshot", rest)
    try:
        manifest = snapshot.read_checked(disk, 1)
    except Fatal:
        return
    Sessions(manifest.sessions)
    with forged():
        book_set = BookSet()
        book_set.subscribers = EVERYONE
        for each in snapshot.read_books(disk, manifest.files, manifest.groups):
            state.dump(book_set.adopt(each))
        run_commands(book_set, MORE[-5:-1] + MORE)


def snapshot_seeds():
    book = stocked_state()
    yield bytes([WHOLE]) + contents(_snapshot_disk(book), _BOOKS)
    yield bytes([INDEX]) + _encode({"A": (HEADER_SIZE, len(book), zlib.crc32(book))})
    yield bytes([MANIFEST]) + _encode(_manifest())
    yield bytes([BODY]) + book
    yield bytes([CHANGES]) + struct.pack("<HB", 0, book[0]) * 2
    for count in (1, 6):
        book_set = BookSet()
        book_set.adopt(book)
        run_commands(book_set, MORE[:count])
        yield bytes([BODY]) + state.dump(book_set.books.get("A"))


def _fix_file(body):
    return header(store._KIND) + store._FRAME.pack(store._MARK, len(body) + 4) + with_checksum(body)


def fix_store(data):
    disk = new_disk(_FIX_FILE, data[1:] if sum(data[:1]) % 2 == WHOLE else _fix_file(data[1:]))
    files = store.FixStore(disk, "A", store.stored_sessions(disk)["A"])
    with contextlib.suppress(Fatal):
        FixSession(files, files.recover(), Claims())
        files.sent(files.segments[0], 1, 9)


def fix_store_seeds():
    order = records.FixOrder("A:1", "a", ("a", "b"), "default", "A", "55=A\x01", "2", "10", None)
    frame = records.OrderFrame([records.OrderRequest("D", "c", commands=1)], [{"op": "new", "quantity": "1"}], NOW)
    record = records.SessionRecord(
        records.Head("A", "default", ""), [records.Sent(1, "8", "", "")], [order], [("8", "")], 1
    )
    record.frame, record.spent = frame, [records.Spent("z", NOW)]
    return [bytes([BODY]) + _encode(record), bytes([WHOLE]) + _fix_file(_encode(record))]
