"""Writes tables to files as they grow, as CSV or Parquet."""

import sys
from contextlib import ExitStack
from pathlib import PurePath
from typing import IO, Any

from ..embedded.tables.arrow import form_of, pyarrow, schema_of, take_table
from ..protocol.refusal import excerpt
from ..protocol.tables.writer import AS_CSV, TableWriter
from ..runtime.errors import Failure

# Parquet is written in groups of rows with about this many cells.
_GROUP_CELLS = 1 << 21
_CSV_BYTES = 1 << 18


def form_for(path: str, exact: bool) -> str:
    """By the file's name. `-` is standard output."""
    suffix = PurePath(path).suffix.lower()
    if suffix in (".parquet", ".pq"):
        pyarrow()
        return form_of(exact)
    if suffix not in ("", ".csv", ".txt"):
        raise Failure(f"tables are written as .csv or .parquet, and {excerpt(path)} is neither")
    return AS_CSV


class TableFile(ExitStack):
    """A part is some rows: bytes of CSV, or an Arrow table. Either can be sliced by the writer's `size`."""

    def __init__(self, path: str, writer: TableWriter) -> None:
        super().__init__()
        self._writer = writer
        try:
            self._file: IO[bytes] = sys.stdout.buffer if path == "-" else self.enter_context(open(path, "wb"))  # noqa: SIM115
        except OSError as error:
            raise Failure(f"cannot write {path}: {error.strerror}") from None
        self._parquet = None
        if writer.form == AS_CSV:
            self._file.write(",".join(writer.columns).encode() + b"\n")
        else:
            self._parquet = self.enter_context(pyarrow(".parquet").ParquetWriter(self._file, schema_of(writer)))

    def has_enough(self) -> bool:
        """Whether the writer holds enough for a part."""
        return self._writer.size() >= (
            _CSV_BYTES if self._parquet is None else _GROUP_CELLS // len(self._writer.columns)
        )

    def take(self) -> Any:
        return self._writer.take() if self._parquet is None else take_table(self._writer)

    def write(self, part: Any) -> None:
        if self._parquet is None:
            self._file.write(part)
        elif len(part):
            self._parquet.write_table(part)

    def flush(self, is_last: bool = False) -> None:
        """CSV goes out at once, since somebody may be waiting for it."""
        if self._writer.rows and (is_last or self._parquet is None or self.has_enough()):
            self.write(self.take())
