"""Tells a file's format from its first lines."""

from enum import StrEnum

from ..runtime.errors import Failure
from .header import HEADER_LINES, find_header
from .lobster_messages import find_layout
from .rows import Options
from .source import Source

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
