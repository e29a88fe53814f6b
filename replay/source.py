"""A file or standard input as bytes or text: unpacked, decoded and read a block at a time."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import PurePath
from typing import IO, Any, cast

from ..protocol.refusal import Refusal, excerpt, invalid
from ..runtime.errors import Failure, note
from ..runtime.extras import library
from ..runtime.text_files import Decoder, marked_encoding
from .workbooks import write_sheet

MAX_LINE_CHARS = 1 << 16
# Stands in for a line that is longer than that.
TOO_LONG = "\0too long"

_BLOCK_BYTES = 1 << 18
_HEAD_CHARS = 1 << 20
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh": bz2.open}
# Zstandard may start with a frame that is to be skipped.
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def too_long() -> Refusal:
    return invalid(f"the line is longer than {MAX_LINE_CHARS} characters")


class Source(ExitStack):
    def __init__(
        self, path: str, encoding: str | None = None, sheet: str | None = None, member: str | None = None
    ) -> None:
        """`member` is the name of the file to read from a zip, if that is not the usual one."""
        super().__init__()
        self.label = member or ("standard input" if path == "-" else path)
        # In a zip, that of the member.
        self.name = PurePath(path).name
        # Whether the latest line was the last one at hand, so that asking for another may mean waiting.
        self.is_drained = False
        # A reader that counts lines itself may give this, which spares the count that a damaged file's message needs.
        self.line_at: Callable[[], int] | None = None
        self._path, self._encoding, self._sheet, self._member = path, encoding, sheet, member
        self._members: list[str] = []
        self._damage: tuple[type[Exception], ...] = _DAMAGE
        try:
            self._file: IO[bytes] = sys.stdin.buffer if path == "-" else self.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise Failure(f"cannot read {path}: {error.strerror}") from None
        self.is_file = self._file.seekable()
        self._start = self._file.tell() if self.is_file else 0
        self._is_packed = False
        self._first: bytes | None = None
        self._head: list[str] = []
        self._raw, self._unread = self._read_bytes(), self._read()

    def start(self) -> bytes:
        """The first bytes, unpacked. They are not used up."""
        if self._first is None:
            try:
                self._first = next(self._raw, b"")
            except self._damage as error:
                raise self._damaged("", error) from None
        return self._first

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, unpacked."""
        yield self.start()
        try:
            yield from self._raw
        except self._damage as error:
            raise self._damaged("", error) from None

    def as_file(self) -> IO[bytes]:
        """The same, for a reader that must seek."""
        self.start()
        if not self.is_file or self._is_packed:
            copy = self.temporary_file()
            copy.writelines(self.chunks())
            self._file, self._start = copy, 0
        self._file.seek(self._start)
        return self._file

    def beside(self, name: str) -> "Source | None":
        """Another file of the same zip."""
        if name == self.name or name not in self._members or not self.is_file or self._path == "-":
            return None
        return self.enter_context(Source(self._path, self._encoding, member=name))

    def progress(self) -> tuple[int, int | None]:
        """The bytes read so far, and how many there are. A pipe tells neither."""
        if self._file.closed or not self._file.seekable():
            return 0, None
        return self._file.tell(), os.fstat(self._file.fileno()).st_size

    def head(self, count: int) -> list[str]:
        """The first lines, up to the `count`th that is not blank. They are not used up."""
        while True:
            text = "".join(self._head)
            lines = text.split("\n")
            filled = [index for index, line in enumerate(lines[:-1]) if line.strip()]
            if len(filled) >= count or len(text) > _HEAD_CHARS or (block := next(self._unread, None)) is None:
                end = filled[count - 1] + 1 if len(filled) >= count else len(lines)
                return [line[:MAX_LINE_CHARS] for line in lines[:end]]
            self._head.append(block)

    def blocks(self) -> Iterator[str]:
        """The text, with each line ending as a plain newline."""
        while self._head:
            yield self._head.pop(0)
        yield from self._unread

    def whole_lines(self) -> Iterator[str]:
        """The text in blocks that end with a newline. A line that is too long may be cut, but is still too long."""
        rest = ""
        for block in self.blocks():
            lines, newline, rest = (rest + block).rpartition("\n")
            rest = rest[: MAX_LINE_CHARS + 1]
            if newline:
                yield lines + newline
        if rest:
            yield rest + "\n"

    def lines(self) -> Iterator[str]:
        for block in self.whole_lines():
            lines = block[:-1].split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                lines = [TOO_LONG if len(line) > MAX_LINE_CHARS else line for line in lines]
            self.is_drained = False
            yield from lines[:-1]
            self.is_drained = True
            yield lines[-1]

    def _read_bytes(self) -> Iterator[bytes]:
        stream = self._unpack()
        data = stream.read(4) + stream.read1(_BLOCK_BYTES)
        while data:
            yield data
            data = stream.read1(_BLOCK_BYTES)

    def _read(self) -> Iterator[str]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        line, last = 1, "\n"
        data = self.start()
        try:
            decoder = Decoder(self._encoding or marked_encoding(data), self._tell_encoding)
            while data:
                text = newlines.decode(decoder.decode(data))
                if not text.isascii():
                    # A byte-order mark starts a later line too where files were joined.
                    text = (last + text).replace("\n\ufeff", "\n")[1:]
                line, last = line + (0 if self.line_at else text.count("\n")), text[-1:] or last
                yield text
                data = next(self._raw, b"")
            yield newlines.decode(decoder.decode(b""), final=True)
        except UnicodeError as error:
            line = self.line_at() if self.line_at else line
            raise Failure(f"{self.label} cannot be decoded from line {line} on ({error}); see --encoding") from None
        except self._damage as error:
            raise self._damaged(f" from line {self.line_at() if self.line_at else line} on", error) from None

    def _damaged(self, where: str, error: Exception) -> Failure:
        return Failure(f"{self.label} is damaged or cut short{where} ({error})")

    def temporary_file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def _tell_encoding(self, notice: str) -> None:
        note(f"{self.label} {notice}; --encoding names another")

    def _unpack(self) -> io.BufferedIOBase:
        start, self._is_packed = cast(io.BufferedReader, self._file).peek(8), True
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06", _OLD_WORKBOOK)):
            if not self._file.seekable():
                copy = self.temporary_file()
                shutil.copyfileobj(self._file, copy)
                self._file = copy
            return self._open_sheet() if start.startswith(_OLD_WORKBOOK) else self._open_member()
        if _ZSTD.match(start):
            module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
            zstd = library(module, f"{self.label} is packed with Zstandard, which")
            self._damage = (*_DAMAGE, zstd.ZstdError)
            return cast(io.BufferedIOBase, self.enter_context(zstd.open(self._file)))
        for magic, open_packed in _PACKINGS.items():
            if start.startswith(magic):
                return cast(io.BufferedIOBase, self.enter_context(open_packed(self._file)))
        self._is_packed = False
        return cast(io.BufferedIOBase, self._file)

    def _open_sheet(self) -> io.BufferedIOBase:
        text = self.temporary_file()
        self._file.seek(self._start)
        write_sheet(self._file, self._sheet, self.label, text)
        self._file, self._start, self._encoding = text, text.seek(0), "utf-8"
        return cast(io.BufferedIOBase, text)

    def _open_member(self) -> io.BufferedIOBase:
        archive = self.enter_context(zipfile.ZipFile(self._file))
        if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            return self._open_sheet()
        names = [name for name in archive.namelist() if not name.endswith("/") and PurePath(name).name[:1] != "."]
        # LOBSTER's archives hold the book's states and a read-me beside the messages.
        chosen = names if len(names) == 1 else [name for name in names if "_message" in name]
        self._members = [PurePath(name).name for name in names]
        if self._member is not None:
            chosen = [names[self._members.index(self._member)]]
        if len(chosen) != 1:
            listed = ", ".join(map(excerpt, names[:5])) or "nothing"
            raise Failure(f"{self.label} must hold one file to replay, but holds {listed}; unpack the one you mean")
        self.name = PurePath(chosen[0]).name
        try:
            return cast(io.BufferedIOBase, self.enter_context(archive.open(chosen[0])))
        except RuntimeError as error:
            raise Failure(f"{self.label} cannot be unpacked: {error}") from None
