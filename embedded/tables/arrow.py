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
    NO_NUMBER,
    TEXT,
    TIME,
    Kind,
    TableWriter,
)
from ...runtime.errors import Failure
from ...runtime.extras import library

BATCH_ROWS = 20_000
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
        self.cells = ColumnCells(len(self.names))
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
        cells, rows = ColumnCells(len(self.names)), []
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
        words: list[Any] = []
        texts: list[Any] = []
        for index, column in enumerate(batch.columns):
            if index in self.left_out:
                words.append(bytes(8 * len(batch) + 8))
                texts.append(b"")
            elif (numbers := _as_naturals(column)) is not None:
                words.append(numbers.buffers()[1].slice(8 * numbers.offset, 8 * len(batch)))
                texts.append(None)
            else:
                _, starts, text = _packed(_as_text(column)).buffers()
                words.append(starts)
                texts.append(b"" if text is None else text)
        cells.restart(words, texts, len(batch))


def _packed(texts: Any) -> Any:
    """With nothing from outside its slice, and no text under a null."""
    pa, pc = pyarrow(), pyarrow(".compute")
    packed = pa.concat_arrays([texts])
    if not packed.null_count:
        return packed
    # Arrow allows such text, though hardly any writer leaves it, and looking costs less than filling.
    _, starts, text = packed.buffers()
    whole = pa.Array.from_buffers(packed.type, len(packed), [None, starts, text])
    is_clean = pc.sum(pc.binary_length(whole)).as_py() == (pc.sum(pc.binary_length(packed)).as_py() or 0)
    return whole if is_clean else packed.fill_null("")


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
        elif isinstance(kind, str) and kind != FLAG:
            arrays.append(array(field.type, bytes(words), valid=pc.not_equal(numbers, NO_NUMBER)))
        else:
            names, to_index, to_valid = _coding(kind)
            valid = array(pa.int8(), bytes(codes).translate(to_valid)).cast(pa.bool_())
            indices = array(pa.int8(), bytes(codes).translate(to_index), valid=valid)
            is_flag = kind == FLAG
            arrays.append(
                indices.cast(field.type) if is_flag else pa.DictionaryArray.from_arrays(indices, names, safe=False)
            )
    return pa.Table.from_arrays(arrays, schema=schema)


@cache
def _coding(kind: Kind) -> tuple[Any, bytes, bytes]:
    """A column's names, and for each value of a cell's byte its place among them, and whether it is one of them."""
    coded = ("", *(("False", "True") if kind == FLAG else kind))
    names = [name for name in coded if name]
    places = bytes(names.index(name) if name else 0 for name in coded)
    return pyarrow().array(names), places.ljust(256, b"\0"), bytes(map(bool, coded)).ljust(256, b"\0")


def _as_decimals(texts: Any, field: Any) -> Any:
    try:
        return texts.cast(field.type)
    except pyarrow().ArrowInvalid:
        room = f"{DECIMAL_DIGITS - DECIMAL_PLACES} digits before the point and {DECIMAL_PLACES} after it"
        raise Failure(f"a {field.name} does not fit Arrow's decimals, which have {room}; use CSV") from None
