"""Tells a file's format from its first lines, and cuts its rows into batches."""

from collections.abc import Iterator
from enum import StrEnum

from ..errors import Failure
from .header import HEADER_LINES, find_header
from .lobster import find_layout
from .rows import Options, Row, Rows
from .source import Source

_BATCH_ROWS = 2000
_TAR_MARK_AT = 257


class Format(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    LOBSTER = "lobster"


def detect(source: Source, options: Options) -> Format:
    suffixes = set(source.name.lower().split(".")[1:])
    if source.head(1)[0][_TAR_MARK_AT:].startswith("ustar"):
        raise Failure(f"{source.label} is a tar archive; unpack the file that you mean")
    is_named_table = bool(suffixes & {"csv", "tsv"})
    if source.head(1)[-1].lstrip().startswith("{" if is_named_table else ("{", "[")):
        return Format.JSONL
    head = source.head(HEADER_LINES)
    if find_layout(head, options):
        return Format.LOBSTER
    if any(line.lstrip().startswith("{") for line in head):
        return Format.JSONL
    return Format.CSV if is_named_table or find_header(head) else Format.JSONL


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
