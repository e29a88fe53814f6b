"""The SQLite file: opening it, its transaction, how far it has got, and the replica's books."""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import msgspec

from ..runtime.errors import Fatal
from .candles import CandleTable
from .rows import RowTable

FOLDER, FILE = "history", "history.db"
FORMAT_VERSION = 1
# The file itself goes last, so that it is never found with the log of another.
_SUFFIXES = ("-wal", "-shm", "")
_PIECE_BYTES = 16 << 20
_PRAGMAS = (
    "page_size = 16384",
    "journal_mode = WAL",
    # A power cut may take the last transactions, whole. The journal has them.
    "synchronous = NORMAL",
    "cache_size = -65536",
    f"journal_size_limit = {64 << 20}",
)
_TABLES = (
    "progress (position INTEGER, timestamp INTEGER, checkpoint INTEGER, starts_at INTEGER, pruned_before INTEGER)",
    "books (symbol TEXT, piece BLOB, checksum INTEGER)",
)


class Unusable(Exception):
    """The file is damaged, or was not made from this journal."""


class StoredProgress(msgspec.Struct):
    """It is stored in the transaction of the rows that it speaks of."""

    # The last entry whose rows are stored, and its time.
    position: int = 0
    timestamp: int = 0
    # The stored books are as they were after this entry, which is a cut in the journal before `position`.
    checkpoint: int = 0
    # Before these times, the journal had been dropped when it was read, and rows have been deleted for their age.
    starts_at: int = 0
    pruned_before: int = 0

    @property
    def complete_since(self) -> int:
        return max(self.starts_at, self.pruned_before)


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Unusable) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(folder: Path) -> None:
    """It may hold the only copy of what the journal has since dropped, so it is not deleted."""
    for suffix in _SUFFIXES:
        previous = folder / f"previous.db{suffix}"
        previous.unlink(missing_ok=True)
        if (folder / f"{FILE}{suffix}").exists():
            (folder / f"{FILE}{suffix}").rename(previous)


class Database:
    """A transaction is always open, so queries see rows that are not yet committed."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.path.exists():
            for suffix in _SUFFIXES:
                (folder / f"{FILE}{suffix}").unlink(missing_ok=True)
            self.path.touch(0o600)
        self._inode = self.path.stat().st_ino
        self._sql = sqlite3.connect(self.path, isolation_level=None, timeout=1)
        try:
            self._open()
        except BaseException:
            self._sql.close()
            raise

    def _open(self) -> None:
        sql = self._sql
        (version,) = sql.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise Fatal(f"{self.path} has format {version}, from a later Shardbook; this one reads {FORMAT_VERSION}")
        for pragma in _PRAGMAS:
            sql.execute(f"PRAGMA {pragma}")
        sql.execute("BEGIN")
        for table in _TABLES:
            sql.execute(f"CREATE TABLE IF NOT EXISTS {table}")
        self.fills, self.orders, self.candles = RowTable(sql, "fills"), RowTable(sql, "orders"), CandleTable(sql)
        if not version:
            sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.progress = StoredProgress(*sql.execute("SELECT * FROM progress").fetchone() or ())
        if not version:
            self.commit()

    def is_in_place(self) -> bool:
        try:
            return self.path.stat().st_ino == self._inode
        except FileNotFoundError:
            return False

    def size(self) -> int:
        return sum(os.stat(path).st_size for suffix in _SUFFIXES if os.path.exists(path := f"{self.path}{suffix}"))

    def commit(self, *, syncs: bool = False) -> None:
        self.candles.flush()
        self._sql.execute("DELETE FROM progress")
        self._sql.execute("INSERT INTO progress VALUES (?, ?, ?, ?, ?)", msgspec.structs.astuple(self.progress))
        self._sql.execute("COMMIT")
        if syncs:
            self._sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._sql.execute("BEGIN")

    def close(self) -> None:
        """What has not been committed is dropped."""
        self._sql.close()

    def save_books(self, states: Iterable[tuple[str, bytes]]) -> None:
        self._sql.execute("DELETE FROM books")
        for symbol, state in states:
            for start in range(0, len(state), _PIECE_BYTES):
                piece = state[start : start + _PIECE_BYTES]
                self._sql.execute("INSERT INTO books VALUES (?, ?, ?)", (symbol, piece, zlib.crc32(piece)))

    def books(self) -> Iterator[bytes]:
        for symbol, rows in groupby(self._sql.execute("SELECT * FROM books ORDER BY rowid"), itemgetter(0)):
            pieces = []
            for _, piece, checksum in rows:
                if zlib.crc32(piece) != checksum:
                    raise Unusable(f"its copy of book {symbol} is damaged")
                pieces.append(piece)
            yield b"".join(pieces)
