"""Tables as cursors over their cells, whether they are text or Arrow's."""

import csv
from collections.abc import Iterator
from typing import Any, Protocol

from ..embedded.tables.arrow import BATCH_ROWS, ArrowGrid, pyarrow
from ..protocol.refusal import invalid
from ..protocol.tables.cells import Cells, LineCells
from ..runtime.errors import Failure
from ..runtime.extras import library
from .header import Header, split
from .source import MAX_LINE_CHARS, TOO_LONG, Source, too_long


class Grid(Protocol):
    names: list[str]
    separator: str
    # What a row's number counts.
    unit: str
    microsecond_columns: set[int]
    left_out: set[int]

    @property
    def cells(self) -> Cells: ...

    def sample(self, count: int) -> list[list[str]]:
        """About this many first rows, before any has been read."""

    def refill(self) -> bool:
        """Whether there is a row at the cursor, if need be from the next block."""

    def take(self) -> list[str]:
        """The row at the cursor, which moves on. Raises Refusal if it cannot be split into cells."""


class TextGrid:
    unit = "line"

    def __init__(self, source: Source, header: Header) -> None:
        self.names, self.separator = header.names, header.separator
        self.cells = LineCells(header.separator, len(header.names), MAX_LINE_CHARS)
        self.microsecond_columns: set[int] = set()
        self.left_out: set[int] = set()
        self._source, self._above = source, header.line
        self._blocks = source.whole_lines()
        self._reader = csv.reader(self._lines(), delimiter=header.separator, skipinitialspace=True, strict=True)

    def sample(self, count: int) -> list[list[str]]:
        return [split(line, self.separator) for line in self._source.head(count)[self._above :]]

    def refill(self) -> bool:
        while not self.cells.has_row() or self.cells.line <= self._above:
            if self.cells.has_row():
                self.cells.take_line()
            elif (block := next(self._blocks, None)) is None:
                return False
            else:
                self._source.line_at = lambda: self.cells.line
                self.cells.restart(block.encode(errors="surrogateescape"))
        return True

    def take_line(self) -> str:
        line = self.cells.take_line()
        return TOO_LONG if len(line) > MAX_LINE_CHARS else line

    def take(self) -> list[str]:
        first = self.cells.line
        try:
            row = next(self._reader)
        except csv.Error as error:
            last = self.cells.line - 1
            lost = f", which runs on to line {last}," if last > first else ""
            raise invalid(f"the row{lost} has a stray or missing quote ({error})") from None
        if row == [TOO_LONG]:
            raise too_long()
        return row

    def _lines(self) -> Iterator[str]:
        while self.refill():
            yield self.take_line() + "\n"


def open_arrow(source: Source, is_parquet: bool) -> ArrowGrid:
    """Parquet, or Arrow's own file or stream, which Feather is."""
    what = "Parquet" if is_parquet else "Arrow"
    library("pyarrow", f"{source.label} is {what}, which")
    pa, file = pyarrow(), source.as_file()

    def batches() -> Iterator[Any]:
        """The schema comes first."""
        try:
            if is_parquet:
                reader = pyarrow(".parquet").ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
                yield reader.schema_arrow
                yield from reader.iter_batches(BATCH_ROWS, use_threads=False)
            elif source.start().startswith(b"ARROW1"):
                reader = pa.ipc.open_file(file)
                yield reader.schema
                yield from map(reader.get_batch, range(reader.num_record_batches))
            else:
                reader = pa.ipc.open_stream(file)
                yield reader.schema
                yield from reader
        except (pa.ArrowException, OSError) as error:
            raise Failure(f"{source.label} is {what} that is damaged or cut short ({error})") from None

    found = batches()
    return ArrowGrid(next(found), found)
