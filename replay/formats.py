"""Tells a file's format from its start, and says what a file is if it cannot be replayed."""

import re
from enum import StrEnum

from ..embedded.tables.row_runner import RowRunner
from ..runtime.errors import Failure, note
from ..runtime.text_files import marked_encoding
from .exchanges.databento import is_databento, read_dbn, read_mbo_table
from .exchanges.itch import is_itch, read_itch
from .exchanges.lobster import is_orderbook, read_lobster
from .exchanges.lobster_layout import find_layout
from .grids import Grid, TextGrid, open_arrow
from .header import HEADER_LINES, find_header, squash
from .json_file import read_json
from .rows import Options, Track
from .source import Source
from .table_reader import read_table


class Format(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    LOBSTER = "lobster"
    DATABENTO = "databento"
    ITCH = "itch"
    PARQUET = "parquet"
    ARROW = "arrow"


_MARKS = {b"PAR1": Format.PARQUET, b"ARROW1": Format.ARROW, b"\xff\xff\xff\xff": Format.ARROW}
_UNPACK, _SAVE = "unpack the file that you mean", "save the table as Parquet or CSV"
_OTHERS = {
    rb"(?s).{257}ustar": f"a tar archive; {_UNPACK}",
    rb"7z\xbc\xaf|Rar!|\x04\x22\x4d\x18": f"a 7z, RAR or LZ4 archive; {_UNPACK}",
    rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd|PK\x03\x04": f"an archive inside an archive; {_UNPACK}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run any code; {_SAVE}",
    rb"\x89HDF": f"HDF5; {_SAVE}",
    rb"\x93NUMPY": f"a numpy array; {_SAVE}",
    rb"SQLite format|(?s:.{8})DUCK": f"a database; {_SAVE}",
    rb"ORC[\x00-\x1f]|Obj\x01|FEA1": f"ORC, Avro or Feather 1; {_SAVE}",
    rb"\xd4\xc3\xb2\xa1|\x4d\x3c\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n": "a capture of packets; extract its messages",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"shardbook engine": "a saved engine; open it with Engine.load",
    rb"version https://git-lfs": "a pointer of Git LFS, not the data; fetch that with git lfs pull",
    rb"(?i)\s*<(?:!doctype|html|\?xml)": "a web page or XML, as a failed download often is",
    rb"[^\n{]{0,80}8=FIXT?\.[0-9]": "a log of FIX messages",
}
_NO_ORDERS = "it has no single orders to replay"
# By the columns that give them away.
_OTHER_TABLES = {
    ("issnapshot", "localtimestamp"): f"Tardis's updates of price levels; {_NO_ORDERS}",
    ("asks0price", "bids0price"): f"Tardis's snapshots of price levels; {_NO_ORDERS}",
    ("bidpx00", "askpx00"): f"Databento's price levels (mbp); {_NO_ORDERS}, as mbo has",
    ("open", "high", "low", "close"): f"a table of candles; {_NO_ORDERS}",
}
_NEEDS_HEADER = f"has no header such as op,symbol,side,quantity,price in its first {HEADER_LINES} lines"


def open_track(source: Source, form: Format | None, options: Options, rows: RowRunner, levels: Source | None) -> Track:
    """Whatever is wrong with the file's start is found here, before anything runs. `levels` is LOBSTER's orderbook."""
    found = _binary_format(source, options, form)
    form = found or form or _text_format(source, options)
    if levels is not None and form is not Format.LOBSTER:
        raise Failure(f"{levels.label} goes with LOBSTER's messages, which {source.label} does not hold")
    if form is Format.ITCH:
        return read_itch(source, options, rows)
    if found is Format.DATABENTO:
        return read_dbn(source, options, rows)
    if form in (Format.PARQUET, Format.ARROW):
        return open_grid(open_arrow(source, form is Format.PARQUET), source.label, options, rows)
    if form is Format.LOBSTER:
        return read_lobster(source, options, rows, levels)
    if form is Format.JSONL:
        return read_json(source, options, rows)
    head = source.head(HEADER_LINES)
    if not any(line.strip() for line in head):
        return Track(source.label, iter(()))
    header = find_header(head, options)
    if header is None:
        _check_columns(re.split("[,;\t|]", head[0]), source.label)
        raise Failure(f"{source.label} {_NEEDS_HEADER}; see --column and --format")
    if any(line.strip(f' "{header.separator}') for line in head[: header.line - 1]):
        note(f"{source.label}: the header is on line {header.line}; what is above it is skipped")
    grid = TextGrid(source, header)
    if form is Format.DATABENTO:
        return read_mbo_table(grid, source.label, options, rows)
    return open_grid(grid, source.label, options, rows, f", line {header.line}")


def open_grid(grid: Grid, label: str, options: Options, rows: RowRunner, place: str = "") -> Track:
    if not options.columns and not options.ignored_columns:
        _check_columns(grid.names, label)
    if is_databento(grid.names) and not options.columns:
        return read_mbo_table(grid, label, options, rows)
    return read_table(grid, label, place, options, rows)


def _check_columns(names: list[str], label: str) -> None:
    for marks, what in _OTHER_TABLES.items():
        if set(map(squash, names)).issuperset(marks):
            raise Failure(f"{label} is {what}")


def _binary_format(source: Source, options: Options, asked: Format | None) -> Format | None:
    start = source.start()
    if re.match(rb"DBN[\x01-\x1f]", start):
        return Format.DATABENTO
    for mark, form in _MARKS.items():
        if start.startswith(mark):
            return form
    if asked is Format.ITCH or is_itch(start):
        return Format.ITCH
    for pattern, what in _OTHERS.items():
        if re.match(pattern, start):
            raise Failure(f"{source.label} is {what}")
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", start[:1024]))
    if controls > len(start[:1024]) // 32 and not (options.encoding or marked_encoding(start)):
        raise Failure(f"{source.label} is not text, nor Parquet, Arrow, a workbook, DBN or ITCH 5.0")
    return None


def _text_format(source: Source, options: Options) -> Format:
    is_named_table = not {"csv", "tsv"}.isdisjoint(source.name.lower().split(".")[1:])
    if source.head(1)[-1].lstrip().startswith("{" if is_named_table else ("{", "[")):
        return Format.JSONL
    head = source.head(HEADER_LINES)
    header, layout = find_header(head, options), find_layout(head, options)
    if header is None and is_orderbook(head):
        raise Failure(f"{source.label} is LOBSTER's orderbook file; replay its message file, with this as --orderbook")
    # With sides as 1 and -1, a table of orders can be all numbers too. Its header tells.
    if layout and (header is None or (layout[0].is_named and not options.columns and not options.values)):
        return Format.LOBSTER
    return Format.JSONL if any(line.lstrip().startswith("{") for line in head) else Format.CSV
