"""Reads Databento's market-by-order data: as DBN, or as a table with its columns."""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, date
from itertools import chain
from typing import Any

from ...embedded.tables.order_flow import OrderFlow
from ...embedded.tables.row_runner import RowRunner
from ...protocol.decimals import EXACT, read_decimal
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.refusal import Refusal, excerpt, invalid
from ...runtime.errors import Failure
from ...runtime.extras import library
from ..grids import Grid
from ..header import squash
from ..numbers import Numbers, read_id
from ..rows import Options, Track
from ..source import Source
from ..times import Times
from .decoders import DATABENTO_SCALE, DatabentoRows, DbnMessages, put_action
from .feeds import SymbolPicker, stretches_of

_COLUMNS = ("ts_event", "action", "side", "price", "size", "order_id")
_NO_PRICE = 2**63 - 1
_SYMBOL_MAPPING = 0x16
_MAX_METADATA_BYTES = 1 << 28
_EPOCH_DAY = date(1970, 1, 1).toordinal()


def is_databento(names: list[str]) -> bool:
    keys = set(map(squash, names))
    return keys.issuperset(map(squash, _COLUMNS)) and not keys.isdisjoint(("rtype", "instrumentid", "tsrecv"))


def read_dbn(source: Source, options: Options, rows: RowRunner) -> Track:
    dbn = library("databento_dbn", f"{source.label} is Databento's DBN, which")
    chunks, head = source.chunks(), bytearray()
    while len(head) < (size := 8 + int.from_bytes(head[4:8], "little")):
        if size > _MAX_METADATA_BYTES or (chunk := next(chunks, None)) is None:
            raise Failure(f"{source.label} is damaged or cut short in its metadata")
        head += chunk
    picker = SymbolPicker(options, source.label)
    names = _Instruments(dbn, bytes(head[:size]), picker, source.label)
    flow = OrderFlow(rows, DbnMessages(chain([bytes(head[size:])], chunks), source.label, names))
    return Track(source.label, stretches_of(flow, picker), flow, "message")


class _Instruments:
    """Names instruments by a file's metadata, or by the records that a live session mixes in."""

    def __init__(self, dbn: Any, head: bytes, picker: SymbolPicker, label: str) -> None:
        self._picker, self._label, self._error = picker, label, dbn.DBNError
        self._decoder = dbn.DBNDecoder()
        (metadata,) = self._decode(head)
        if metadata.schema is not None and str(metadata.schema) != "mbo":
            raise Failure(f"{label} is Databento's {metadata.schema} data, which has no orders; replay needs mbo")
        self._spans: defaultdict[str, list[tuple[range, str]]] = defaultdict(list)
        self._live: dict[int, str] = {}
        is_reversed = str(metadata.stype_out) != "instrument_id"
        for asked, spans in metadata.mappings.items():
            for span in spans:
                days = range(span["start_date"].toordinal() - _EPOCH_DAY, span["end_date"].toordinal() - _EPOCH_DAY)
                instrument, name = (asked, span["symbol"]) if is_reversed else (span["symbol"], asked)
                self._spans[instrument].append((days, name))

    def symbol(self, instrument: int, day: int) -> str:
        spans = self._spans.get(str(instrument), ())
        names = [name for days, name in spans if day in days] or [name for _, name in spans] or [str(instrument)]
        return self._picker.name(self._live.get(instrument, names[0]))

    def hear(self, kind: int, record: bytes) -> None:
        for mapping in self._decode(record) if kind == _SYMBOL_MAPPING else ():
            self._live[mapping.instrument_id] = mapping.stype_out_symbol

    def _decode(self, data: bytes) -> Any:
        try:
            self._decoder.write(data)
            if decoded := self._decoder.decode():
                return decoded
            raise ValueError("it is incomplete")
        except (self._error, ValueError) as error:
            raise Failure(f"{self._label} is DBN that databento-dbn cannot read: {error}") from None


def read_mbo_table(grid: Grid, label: str, options: Options, rows: RowRunner) -> Track:
    table = _MboTable(grid, label, options)
    flow = OrderFlow(rows, table.reader)
    return Track(label, stretches_of(flow, table.picker), flow, grid.unit)


class _MboTable:
    def __init__(self, grid: Grid, label: str, options: Options) -> None:
        keys = list(map(squash, grid.names))
        named = next((name for name in ("symbol", "instrument_id") if squash(name) in keys), None)
        if missing := [name for name in (*_COLUMNS, named or "symbol") if squash(name) not in keys]:
            raise Failure(f"{label} lacks these columns of Databento's mbo data: {', '.join(missing)}")
        self._grid, self._names = grid, (*_COLUMNS, "flags", str(named))
        self._places = [keys.index(squash(name)) if squash(name) in keys else -1 for name in self._names]
        prices = [row[self._places[3]] for row in grid.sample(1000) if len(row) > self._places[3]]
        self._numbers = Numbers(options.decimal_mark, grid.separator, prices)
        unit = "us" if self._places[0] in grid.microsecond_columns else options.time_unit or "ns"
        self._times = Times(replace(options, time_unit=unit, timezone=options.timezone or UTC), self._numbers)
        self.picker = SymbolPicker(options, label)
        self.reader = reader = DatabentoRows(grid, self._places, self._read_fully, self.picker.name)
        reader.power, reader.read_time = self._times.window()[0], self._times.read
        reader.is_plain = self._numbers.has_plain_points and options.time_format is None
        # Unless it is asked for pretty prices, Databento counts billionths.
        whole = [price.lstrip("-") for price in prices if price and price != str(_NO_PRICE)]
        reader.has_raw_prices = all(map(str.isdigit, whole)) and any(len(price) > 6 for price in whole)
        grid.left_out = set(range(len(keys))) - set(self._places)

    def _read_fully(self, reader: DatabentoRows) -> None:
        row = [cell.strip() for cell in self._grid.take()]
        if not any(row) or row == self._grid.names:
            return
        if len(row) <= max(self._places) or any(row[len(self._grid.names) :]):
            raise invalid(f"the row has {len(row)} cells, but the header has {len(self._grid.names)}")
        time, action, side, price, size, order, flags, name = (row[at] if at >= 0 else "0" for at in self._places)
        reader.symbol = self.picker.name(name)
        if not reader.symbol:
            return
        column = self._names[0]
        try:
            moment = self._times.read(time)
            if moment > MAX_TIMESTAMP:
                raise invalid(f"{excerpt(time)} is after the year 9999")
            column = "price"
            scale = 0 if reader.has_raw_prices else DATABENTO_SCALE
            is_absent = price.lower() in ("", "nan", str(_NO_PRICE))
            reader.price = _NO_PRICE if is_absent else self._whole(price, scale, -(10**18), 10**18)
            column = "size"
            reader.size = self._whole(size, 0, 0, 10**18)
            column = "order_id"
            reader.order = (self._whole(read_id(order), 0, 0, 2**64) + 2**63) % 2**64 - 2**63
            column = "flags"
            marks = self._whole(flags or "0", 0, 0, 256)
        except Refusal as refusal:
            raise invalid(f"column {column}: {refusal.message}") from None
        reader.time = moment
        put_action(reader, *(ord(cell.upper()[0]) if len(cell) == 1 else 0 for cell in (action, side)), marks)  # type: ignore[call-arg]

    def _whole(self, cell: str, scale: int, least: int, beyond: int) -> int:
        number = EXACT.scaleb(read_decimal("it", self._numbers.read(cell)), scale)
        if number != int(number) or not least <= number < beyond:
            raise invalid(f"{excerpt(cell)} is out of range, or has too many decimal places")
        return int(number)
