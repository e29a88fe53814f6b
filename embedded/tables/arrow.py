"""Between Arrow's tables and the engine's cells and columns. pyarrow is loaded only when a table is used."""

import sys
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import msgspec

from ...protocol.tables.cells import ColumnCells
from ...protocol.tables.writer import (
    AMOUNT,
    AS_DECIMALS,
    AS_FLOATS,
    FLAG,
    INTEGER,
    NO_INTEGER,
    SCALE_BIAS,
    TEXT,
    TIME,
    Kind,
    TableWriter,
)
from ...runtime.errors import Failure
from ...runtime.extras import library

# A column of this many words is just too small for pages of its own, whose starts would share lines of the cache.
BATCH_ROWS = 15_000
DECIMAL_DIGITS, DECIMAL_PLACES = 38, 18
# Above this a float cannot tell one integer from the next.
_WHOLE_IN_A_FLOAT = 2**53


def pyarrow(part: str = "") -> Any:
    return library(f"pyarrow{part}", "a table, Parquet or Arrow")


def form_of(exact: bool) -> str:
    return AS_DECIMALS if exact else AS_FLOATS


def is_table(value: object) -> bool:
    kind = type(value)
    return hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__dataframe__")


def open_table(table: Any) -> "ArrowGrid":
    """From pandas, Polars, or anything else with Arrow's interface."""
    pa, pandas = pyarrow(), sys.modules.get("pandas")
    if pandas is not None and isinstance(table, pandas.DataFrame):
        frame = table.reset_index() if any(table.index.names) else table
        table = pa.table([_from_pandas(column) for _, column in frame.items()], list(map(str, frame.columns)))
    reader = pa.RecordBatchReader.from_stream(table)
    return ArrowGrid(reader.schema, reader)


def _from_pandas(column: Any) -> Any:
    pa = pyarrow()
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # A column of objects may mix numbers with texts.
        return pa.array(column.map(str, na_action="ignore"), pa.large_string(), from_pandas=True)


class ArrowGrid:
    """A table's rows as cells, a batch at a time. A time with a zone becomes its microseconds."""

    separator, unit = ",", "row"

    def __init__(self, schema: Any, batches: Iterable[Any]) -> None:
        self.names: list[str] = schema.names
        self.cells = ColumnCells()
        is_time = pyarrow().types.is_timestamp
        self.microsecond_columns = {at for at, field in enumerate(schema) if is_time(field.type) and field.type.tz}
        # The columns that nobody reads.
        self.left_out: set[int] = set()
        self._batches: Iterator[Any] = (
            batch.slice(start, BATCH_ROWS) for batch in batches for start in range(0, len(batch), BATCH_ROWS)
        )
        self._next = next(self._batches, None)

    def sample(self, count: int) -> list[list[str]]:
        """The first rows, before any has been read."""
        cells, rows = ColumnCells(), []
        if self._next is not None:
            self._load(cells, self._next.slice(0, count))
        while cells.has_row():
            rows.append(cells.take_row())
        return rows

    def refill(self) -> bool:
        """Whether there is a row at the cursor, if need be from the next batch."""
        if not self.cells.has_row():
            batch, self._next = next(self._batches, None) if self._next is None else self._next, None
            if batch is None:
                return False
            self._load(self.cells, batch)
        return True

    def take(self) -> list[str]:
        return self.cells.take_row()

    def _load(self, cells: ColumnCells, batch: Any) -> None:
        words: list[bytes] = []
        texts: list[bytes | None] = []
        for index, column in enumerate(batch.columns):
            if index in self.left_out:
                words.append(bytes(8 * len(batch) + 8))
                texts.append(b"")
            elif (numbers := _as_naturals(column)) is not None:
                words.append(numbers.buffers()[1].slice(8 * numbers.offset, 8 * len(batch)).to_pybytes())
                texts.append(None)
            else:
                cell_texts = _as_text(column)
                # Joining one array packs it, and drops what lies outside its slice.
                packed = cell_texts.fill_null("") if cell_texts.null_count else pyarrow().concat_arrays([cell_texts])
                _, starts, text = packed.buffers()
                words.append(starts.to_pybytes())
                texts.append(b"" if text is None else text.to_pybytes())
        cells.restart(words, texts, len(batch))


def _as_naturals(column: Any) -> Any:
    """As integers with -1 for none, if all its values are whole, and not negative or too long. Otherwise None."""
    pa, pc = pyarrow(), pyarrow(".compute")
    is_float = pa.types.is_float64(column.type)
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = _as_microseconds(column)
    elif not is_float and not pa.types.is_integer(column.type):
        return None
    try:
        numbers = column.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    least, most = pc.min_max(numbers).as_py().values()
    if least is not None and (least < 0 or most >= (_WHOLE_IN_A_FLOAT if is_float else 10**18)):
        return None
    return numbers.fill_null(-1) if numbers.null_count else numbers


def _as_microseconds(times: Any) -> Any:
    return times.cast(pyarrow().timestamp("us", times.type.tz), safe=False).cast(pyarrow().int64())


def _as_text(column: Any) -> Any:
    pa, pc = pyarrow(), pyarrow(".compute")
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary).take(column.indices)
    if pa.types.is_timestamp(kind) and kind.tz:
        column = _as_microseconds(column)
    elif pa.types.is_float64(kind) or pa.types.is_float32(kind):
        column = pc.if_else(pc.is_nan(column), None, column)
        # pandas holds integers with gaps as floats, and Arrow would give the long ones an exponent.
        is_whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), float(_WHOLE_IN_A_FLOAT)))
        whole = column.cast(pa.int64(), safe=False).cast(pa.large_string())
        return whole if pc.all(is_whole).as_py() else pc.if_else(is_whole, whole, column.cast(pa.large_string()))
    elif pa.types.is_decimal(kind) and kind.scale > 0:
        return pc.replace_substring_regex(column.cast(pa.large_string()), r"^(-?\d+)(?:(\.\d*[1-9])|\.)0*$", r"\1\2")
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:
        # Such as the legs of a multi.
        encode = msgspec.json.Encoder(enc_hook=str).encode
        return pa.array([None if each is None else encode(each) for each in column.to_pylist()], pa.large_string())


def schema_of(writer: TableWriter) -> Any:
    pa = pyarrow()
    types = {TEXT: pa.large_string(), INTEGER: pa.int64(), TIME: pa.timestamp("us", "UTC"), FLAG: pa.bool_()}
    types[AMOUNT] = pa.decimal128(DECIMAL_DIGITS, DECIMAL_PLACES) if writer.form == AS_DECIMALS else pa.float64()
    named = pa.dictionary(pa.int8(), pa.string())
    return pa.schema([(name, types[kind] if isinstance(kind, str) else named) for name, kind in writer.columns.items()])


def take_table(writer: TableWriter) -> Any:
    """The rows that have been written since the last call."""
    pa, pc = pyarrow(), pyarrow(".compute")
    rows, schema, arrays = writer.rows, schema_of(writer), []

    def array(kind: Any, *buffers: Any, valid: Any = None) -> Any:
        return pa.Array.from_buffers(kind, rows, [valid.buffers()[1] if valid else None, *map(pa.py_buffer, buffers)])

    for (words, codes, texts), kind, field in zip(writer.take(), writer.columns.values(), schema, strict=True):
        numbers = array(pa.int64(), words)
        if texts == b"":
            arrays.append(pa.nulls(rows, field.type))
        elif texts is not None:
            offsets = b"".join((bytes(8), words))
            column = array(pa.large_string(), offsets, texts, valid=pc.not_equal(array(pa.int64(), offsets), numbers))
            arrays.append(column if kind == TEXT else _as_decimals(column, field))
        elif kind in (INTEGER, TIME):
            arrays.append(array(field.type, bytes(words), valid=pc.not_equal(numbers, NO_INTEGER)))
        else:
            meant = _meanings(kind).take(array(pa.uint8(), codes))
            arrays.append(pc.divide(numbers.cast(pa.float64(), safe=False), meant) if kind == AMOUNT else meant)
    return pa.Table.from_arrays(arrays, schema=schema)


@cache
def _meanings(kind: Kind) -> Any:
    """Of each value of a cell's byte."""
    pa = pyarrow()
    if kind == AMOUNT:
        return pa.array([None, *(float(f"1e{scale - SCALE_BIAS}") for scale in range(1, 256))])
    if kind == FLAG:
        return pa.array([None, False, True])
    return pa.array([name or None for name in ("", *kind)], pa.dictionary(pa.int8(), pa.string()))


def _as_decimals(texts: Any, field: Any) -> Any:
    try:
        return texts.cast(field.type)
    except pyarrow().ArrowInvalid:
        room = f"{DECIMAL_DIGITS - DECIMAL_PLACES} digits before the point and {DECIMAL_PLACES} after it"
        raise Failure(f"a {field.name} does not fit Arrow's decimals, which have {room}; use CSV") from None
