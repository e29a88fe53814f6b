"""Between Arrow's tables and the engine's cells and columns. pyarrow is loaded only when a table is used."""

import sys
from collections.abc import Iterable, Iterator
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
    TableWriter,
)
from ...runtime.errors import Failure
from ...runtime.extras import library

BATCH_ROWS = 1 << 14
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
    """A table's rows as cells of text, a batch at a time. A time with a zone becomes its microseconds."""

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
        offsets, texts = [], []
        for index, column in enumerate(batch.columns):
            if index in self.left_out:
                offsets.append(bytes(8 * len(batch) + 8))
                texts.append(b"")
                continue
            # Joining one array packs it, and drops what lies outside its slice.
            _, starts, text = pyarrow().concat_arrays([_as_text(column).fill_null("")]).buffers()
            offsets.append(starts.to_pybytes())
            texts.append(b"" if text is None else text.to_pybytes())
        cells.restart(offsets, texts, len(batch))


def _as_text(column: Any) -> Any:
    pa, pc = pyarrow(), pyarrow(".compute")
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary).take(column.indices)
    if pa.types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp("us", kind.tz), safe=False).cast(pa.int64())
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
    amount = pa.decimal128(DECIMAL_DIGITS, DECIMAL_PLACES) if writer.form == AS_DECIMALS else pa.float64()
    types = {TEXT: pa.large_string(), INTEGER: pa.int64(), TIME: pa.timestamp("us", "UTC"), FLAG: pa.bool_()}
    return pa.schema([(name, amount if kind == AMOUNT else types[kind]) for name, kind in writer.columns.items()])


def take_table(writer: TableWriter) -> Any:
    """The rows that have been written since the last call."""
    rows, schema, arrays = writer.rows, schema_of(writer), []
    for (values, extras), kind, field in zip(writer.take(), writer.columns.values(), schema, strict=True):
        if kind == AMOUNT and writer.form == AS_FLOATS:
            arrays.append(_floats(rows, values, extras))
            continue
        array = _texts(rows, values, extras) if kind in (TEXT, AMOUNT) else _integers(rows, values)
        try:
            arrays.append(array.cast(field.type))
        except pyarrow().ArrowInvalid:
            room = f"{DECIMAL_DIGITS - DECIMAL_PLACES} digits before the point and {DECIMAL_PLACES} after it"
            raise Failure(f"a {field.name} does not fit Arrow's decimals, which have {room}; use CSV") from None
    return pyarrow().Table.from_arrays(arrays, schema=schema)


def _array(kind: Any, rows: int, *buffers: bytes, valid: Any = None) -> Any:
    pa = pyarrow()
    return pa.Array.from_buffers(kind, rows, [valid and valid.buffers()[1], *map(pa.py_buffer, buffers)])


def _integers(rows: int, values: bytes) -> Any:
    kind = pyarrow().int64()
    return _array(
        kind, rows, values, valid=pyarrow(".compute").not_equal(_array(kind, rows, values), NO_INTEGER) or None
    )


def _texts(rows: int, values: bytes, ends: bytes) -> Any:
    kind, offsets = pyarrow().int64(), bytes(8) + ends
    valid = pyarrow(".compute").not_equal(_array(kind, rows, offsets), _array(kind, rows, ends))
    return _array(pyarrow().large_string(), rows, offsets, values, valid=valid or None)


def _floats(rows: int, mantissas: bytes, scales: bytes) -> Any:
    pa = pyarrow()
    powers = pa.array([None, *(float(f"1e{scale - SCALE_BIAS}") for scale in range(1, 256))], pa.float64())
    numbers = _array(pa.int64(), rows, mantissas).cast(pa.float64(), safe=False)
    return pyarrow(".compute").divide(numbers, powers.take(_array(pa.uint8(), rows, scales)))
