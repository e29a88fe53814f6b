"""Reads packed results."""

from .. import codes, intrinsics
from ..packed.section import SectionReader
from ..refusal import Refusal, excerpt
from ..units import units_of
from .json_writer import JsonWriter

_NO_UNITS = units_of(b"1 1 0 0")
# About how many times as long results are in JSON.
_GROWTH = 5


def unknown_order(symbol: str, field: str, value: str) -> Refusal:
    return Refusal("unknown_order", f"the account has no live order with {field} {excerpt(value)} in {symbol}")


def unknown_id(symbol: str, id_kind: int, identity: int, name: bytes | None) -> Refusal:
    """As `unknown_order`, for an id as a record holds it."""
    if id_kind == codes.ORDER_NUMBER:
        return unknown_order(symbol, "order_id", f"{symbol}:{identity}")
    return unknown_order(symbol, "client_order_id", str(identity) if name is None else name.decode())


class ResultReader:
    """Reads a run of sections, once."""

    def __init__(self, data: bytes, start: int = 0) -> None:
        self._section = SectionReader(data, codes.RESULT_SIZE, start)
        self._writer = JsonWriter("", _NO_UNITS)
        self._timestamp = 0

    def json_lines(self) -> bytes:
        """Each command's result as JSON, with END_OF_LINE within a section and END_OF_LINES between sections."""
        section = self._section
        out = self._writer.out
        out.reserve(len(section.data) * _GROWTH)
        out.size = 0
        while section.step():
            self._writer.symbol = section.symbol().encode()
            self._print_section()
            out.put_byte(codes.END_OF_LINES)
        out.size -= out.size > 0
        return out.take()

    def json_of(self, data: bytes) -> bytes:
        """`json_lines` for another run, in the memory that the last one used."""
        self._section.restart(data)
        self._writer.out.size = 0
        return self.json_lines()

    def tally(self) -> tuple[int, int, int]:
        """How many results, refusals and trades there are, without decoding them.

        Trades inside a JSON result (an auction's, a multi-leg order's) are not counted.
        """
        section = self._section
        results = refusals = trades = 0
        while section.step():
            for index in range(section.count):
                kind = section.kind(index)
                results += kind <= codes.JSON_RESULT
                trades += kind == codes.TRADE_RESULT
                refusals += kind == codes.UNKNOWN_ORDER_RESULT
                if kind == codes.JSON_RESULT:
                    refusals += self._text(section.offset(index)).startswith(b'{"ok":false')
        return results, refusals, trades

    def _print_section(self) -> None:
        section, out = self._section, self._writer.out
        start, index = out.size, 0
        while index < section.count:
            at, kind = section.offset(index), section.kind(index)
            index += 1
            if kind == codes.UNITS_RESULT:
                if (text := self._text(at)) != self._writer.units.text:
                    self._writer.units = units_of(text)
                self._timestamp = intrinsics.load(section.data, at + codes.RESULT_PRICE)
                continue
            if out.size > start:
                out.put_byte(codes.END_OF_LINE)
            if kind == codes.ORDER_RESULT:
                index = self._print_order(at, index)
            elif kind == codes.UNKNOWN_ORDER_RESULT:
                self._print_unknown(at)
            else:
                out.put(self._text(at))

    def _text(self, at: int) -> bytes:
        return self._section.text(intrinsics.load(self._section.data, at + codes.RESULT_ID))

    def _print_order(self, at: int, index: int) -> int:
        """Print the order at `at` with the records that add to it from `index` on. Returns the index after them."""
        data = self._section.data
        writer = self._writer
        head = intrinsics.load(data, at)
        id_kind = intrinsics.byte_of(head, codes.RESULT_FLAGS) & codes.ID_KIND
        terms = None
        totals_at = self._section.offset(index) if self._section.kind(index) == codes.TOTALS_RESULT else 0
        index += totals_at > 0
        if self._section.kind(index) == codes.TERMS_RESULT:
            terms = self._text(self._section.offset(index))
            index += 1
        writer.out.put(b'{"ok":true,"order":')
        writer.begin_order(
            intrinsics.load(data, at + codes.RESULT_NUMBER),
            intrinsics.load(data, at + codes.RESULT_ID) if id_kind == codes.NUMERIC_ID else -1,
            self._text(at) if id_kind == codes.TEXT_ID else None,
        )
        price, filled = intrinsics.load(data, at + codes.RESULT_PRICE), intrinsics.load(data, at + codes.RESULT_FILLED)
        is_unfilled = intrinsics.byte_of(head, codes.RESULT_IS_UNFILLED) == 1
        writer.order_state(head, price, intrinsics.load(data, at + codes.RESULT_QUANTITY), 0 if is_unfilled else filled)
        if is_unfilled:
            writer.order_totals(filled, 0, 0, None)
        elif totals_at:
            self._print_totals(totals_at, price, filled)
        if terms is not None:
            writer.out.put_byte(ord(","))
            writer.out.put_range(terms, 1, len(terms) - 1)
        writer.out.put(b'},"trades":[')
        first = index
        while self._section.kind(index) == codes.TRADE_RESULT:
            at = self._section.offset(index)
            if index > first:
                writer.out.put(b",")
            writer.trade(
                intrinsics.load(data, at + codes.RESULT_ID),
                intrinsics.load(data, at + codes.RESULT_PRICE),
                intrinsics.load(data, at + codes.RESULT_QUANTITY),
                intrinsics.load(data, at),
                intrinsics.load(data, at + codes.RESULT_MAKER),
                intrinsics.load(data, at + codes.RESULT_TAKER),
                self._timestamp,
            )
            index += 1
        writer.out.put(b"]}")
        return index

    def _print_totals(self, at: int, price: int, filled: int) -> None:
        data, units = self._section.data, self._writer.units
        taken, excess = intrinsics.load(data, at + codes.TOTALS_TAKEN), intrinsics.load(data, at + codes.TOTALS_EXCESS)
        fees = units.order_fees(price, filled, taken, excess) if units.has_fees else None
        created_at = intrinsics.load(data, at + codes.TOTALS_CREATED_AT)
        self._writer.order_totals(created_at, filled, price * filled + excess, fees)

    def _print_unknown(self, at: int) -> None:
        data = self._section.data
        id_kind = intrinsics.byte_of(intrinsics.load(data, at), codes.RESULT_FLAGS) & codes.ID_KIND
        identity = intrinsics.load(data, at + codes.RESULT_ID)
        name = self._text(at) if id_kind == codes.TEXT_ID else None
        self._writer.out.put(unknown_id(self._section.symbol(), id_kind, identity, name)._as_json())
