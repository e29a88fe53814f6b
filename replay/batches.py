"""Cuts a file's rows into batches, without waiting for a slow pipe to fill one."""

from collections.abc import Iterator

from ..runtime.errors import Failure
from .rows import Row, Rows
from .source import Source

_BATCH_ROWS = 2000


class Batches:
    """If the file turns out to be damaged, the rows before that still come, and `failure` says what happened."""

    def __init__(self, rows: Rows, source: Source) -> None:
        self.failure: Failure | None = None
        self._rows = rows
        self._source = source

    def __iter__(self) -> Iterator[list[Row]]:
        batch: list[Row] = []
        source = self._source
        try:
            for row in self._rows:
                batch.append(row)
                if source.is_drained or len(batch) == _BATCH_ROWS:
                    yield batch
                    batch = []
        except Failure as failure:
            self.failure = failure
        if batch:
            yield batch
