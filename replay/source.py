"""A file or standard input as text: unpacked, decoded and read a block at a time."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import PurePath
from typing import IO, Any, cast

from ..protocol.refusal import Refusal, excerpt, invalid
from ..runtime.errors import Failure, note
from ..runtime.text_files import Decoder, marked_encoding

MAX_LINE_CHARS = 1 << 16
# Stands in for a line that is longer than that.
TOO_LONG = "\0too long"

_BLOCK_BYTES = 1 << 18
_HEAD_CHARS = 1 << 20
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh": bz2.open}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def too_long() -> Refusal:
    return invalid(f"the line is longer than {MAX_LINE_CHARS} characters")


class Source(ExitStack):
    def __init__(self, path: str, encoding: str | None = None) -> None:
        super().__init__()
        self.label = "standard input" if path == "-" else path
        # In a zip, that of the member.
        self.name = PurePath(path).name
        # Whether the latest line was the last one at hand, so that asking for another may mean waiting.
        self.is_drained = False
        self._encoding = encoding
        try:
            self._file: IO[bytes] = sys.stdin.buffer if path == "-" else self.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise Failure(f"cannot read {path}: {error.strerror}") from None
        self._start = self._file.tell() if self._file.seekable() else 0
        self._head: list[str] = []
        self._unread = self._read()

    def progress(self) -> tuple[int, int | None]:
        """The bytes read so far, and how many there are. A pipe tells neither."""
        if not self._file.seekable():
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

    def lines(self) -> Iterator[str]:
        rest = ""
        for block in self.blocks():
            *lines, rest = (rest + block).split("\n")
            rest = rest[: MAX_LINE_CHARS + 1]
            if lines:
                if max(map(len, lines)) > MAX_LINE_CHARS:
                    lines = [TOO_LONG if len(line) > MAX_LINE_CHARS else line for line in lines]
                self.is_drained = False
                yield from lines[:-1]
                self.is_drained = True
                yield lines[-1]
        if rest:
            yield TOO_LONG if len(rest) > MAX_LINE_CHARS else rest

    def make_rewindable(self) -> None:
        """Copy a pipe to a temporary file. None of it may have been used up."""
        if not self._file.seekable():
            copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(block.encode(errors="surrogateescape") for block in self.blocks())
            self._file, self._encoding = copy, "utf-8"
            self.rewind()

    def rewind(self) -> None:
        self._file.seek(self._start)
        self._head = []
        self._unread = self._read()

    def _read(self) -> Iterator[str]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        line, last = 1, "\n"
        try:
            stream = self._unpack()
            data = stream.read(4)
            if data == _OLD_WORKBOOK:
                raise self._workbook()
            decoder = Decoder(self._encoding or marked_encoding(data), self._tell_encoding)
            while data:
                # A byte-order mark starts a later line too where files were joined.
                text = (last + newlines.decode(decoder.decode(data))).replace("\n\ufeff", "\n")[1:]
                line, last = line + text.count("\n"), text[-1:] or last
                yield text
                data = stream.read1(_BLOCK_BYTES)
            yield newlines.decode(decoder.decode(b""), final=True)
        except UnicodeError as error:
            raise Failure(f"{self.label} cannot be decoded from line {line} on ({error}); see --encoding") from None
        except _DAMAGE as error:
            raise Failure(f"{self.label} is damaged or cut short from line {line} on ({error})") from None

    def _tell_encoding(self, notice: str) -> None:
        note(f"{self.label} {notice}; --encoding names another")

    def _unpack(self) -> io.BufferedIOBase:
        start = cast(io.BufferedReader, self._file).peek(8)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._open_member()
        for magic, open_packed in _PACKINGS.items():
            if start.startswith(magic):
                return cast(io.BufferedIOBase, self.enter_context(open_packed(self._file)))
        return cast(io.BufferedIOBase, self._file)

    def _open_member(self) -> io.BufferedIOBase:
        if not self._file.seekable():
            copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self._file, copy)
            self._file = copy
        archive = self.enter_context(zipfile.ZipFile(self._file))
        if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            raise self._workbook()
        names = [name for name in archive.namelist() if not name.endswith("/") and PurePath(name).name[:1] != "."]
        # LOBSTER's archives hold the book's states and a read-me beside the messages.
        chosen = names if len(names) == 1 else [name for name in names if "_message" in name]
        if len(chosen) != 1:
            listed = ", ".join(map(excerpt, names[:5])) or "nothing"
            raise Failure(f"{self.label} must hold one file to replay, but holds {listed}; unpack the one you mean")
        self.name = PurePath(chosen[0]).name
        try:
            return cast(io.BufferedIOBase, self.enter_context(archive.open(chosen[0])))
        except RuntimeError as error:
            raise Failure(f"{self.label} cannot be unpacked: {error}") from None

    def _workbook(self) -> Failure:
        return Failure(f"{self.label} is a spreadsheet's workbook; save the sheet as CSV")
