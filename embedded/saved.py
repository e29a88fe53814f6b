"""An embedded engine's whole state as bytes: for copies, pickles and files."""

import os
import struct
import tempfile
import zlib
from pathlib import Path

import msgspec

from ..funds.stored import FrozenAccounts, restore_accounts
from ..shard.book.state import dump
from .runner import Runner

FORMAT = 1
_MARK = b"shardbook engine"
# The mark, the format, and the checksum of all that follows.
_HEAD = struct.Struct(f"<{len(_MARK)}sII")


class SavedEngine(msgspec.Struct):
    """Stored in users' files: a new field needs a default, and no field changes its meaning."""

    now: int
    books: list[bytes]
    # That of the OrderBook which saved it.
    symbol: str | None = None
    accounts: list[bytes] = []
    is_listed_only: bool = False


def state_of(runner: Runner, symbol: str | None = None) -> bytes:
    with runner.lock:
        runner.settle()
        books = [dump(book) for book in runner.book_set.books.values()]
        accounts = FrozenAccounts(runner.clearinghouse).pieces()
        body = msgspec.msgpack.encode(SavedEngine(runner.now, books, symbol, accounts, runner.is_listed_only))
    return _HEAD.pack(_MARK, FORMAT, zlib.crc32(body)) + body


def restore_into(runner: Runner, data: bytes, label: str) -> str | None:
    """The runner must be new. Returns the symbol that was saved with it."""
    if len(data) < _HEAD.size or not data.startswith(_MARK):
        raise ValueError(f"{label} is not a saved Shardbook engine")
    _, version, checksum = _HEAD.unpack_from(data)
    if version > FORMAT:
        raise ValueError(f"{label} has format {version}, and this version of Shardbook reads up to {FORMAT}")
    body = memoryview(data)[_HEAD.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError(f"{label} is damaged or cut short")
    saved = msgspec.msgpack.decode(body, type=SavedEngine)
    runner.advance(saved.now)
    runner.is_listed_only = saved.is_listed_only
    runner.use_clearinghouse(restore_accounts(saved.accounts))
    for book in saved.books:
        runner.book_set.adopt(book)
    return saved.symbol


def write_whole(path: Path, data: bytes) -> None:
    """A crash leaves the old file or the new one."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
        with open(draft := Path(folder, "engine"), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
