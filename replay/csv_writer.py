"""Writes rows that are dicts as CSV."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from ..protocol.tables.csv_text import csv_cell


class CsvOutput:
    """On standard output, in UTF-8 whatever the locale. The header is written at once."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns = columns
        self.write([{name: name for name in columns}])

    def write(self, rows: Iterable[Mapping[str, object]]) -> None:
        for row in rows:
            line = ",".join([csv_cell(row.get(name)) for name in self._columns])
            sys.stdout.buffer.write(f"{line}\n".encode())
