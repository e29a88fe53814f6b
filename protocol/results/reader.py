"""Reads a section of packed results."""

from .. import codes, intrinsics
from ..buffer import Buffer
from ..packed.section import SectionReader, symbol_of
from ..refusal import Refusal, excerpt
from ..units import units_of
from .json_writer import JsonWriter

_NO_UNITS = units_of(b"1 1 0 0")
_USUAL_LINE_BYTES = 288


def unknown_order(symbol: str, field: str, value: str) -> Refusal:
    return Refusal("unknown_order", f"the account has no live order with {field} {excerpt(value)} in {symbol}")


def unknown_id(symbol: str, id_kind: int, identity: int, name: bytes | None) -> Refusal:
    """As `unknown_order`, for an id as a record holds it."""
    if id_kind == codes.ORDER_NUMBER:
        return unknown_order(symbol, "order_id", f"{symbol}:{identity}")
    return unknown_order(symbol, "client_order_id", str(identity) if name is None else name.decode())


class ResultReader:
    def __init__(self, data: bytes) -> None:
        self._section = SectionReader(data, codes.RESULT_SIZE)
        self._symbol = symbol_of(data)
        self._writer = JsonWriter(self._symbol, _NO_UNITS)
        self._timestamp = 0

    def json_lines(self) -> bytes:
        """Each command's result as a line of JSON, with no newline after the last."""
        section = self._section
        out = self._writer.out = Buffer(section.count * _USUAL_LINE_BYTES)
        index = 0
        while index < section.count:
            at = section.offset(index)
            kind = self._kind(index)
            index += 1
            if kind == codes.UNITS_RESULT:
                self._writer.units = units_of(self._text(at))
                self._timestamp = intrinsics.load(section.data, at + codes.RESULT_PRICE)
                continue
            if out.size:
                out.put(b"\n")
            if kind == codes.ORDER_RESULT:
                index = self._print_order(at, index)
            elif kind == codes.UNKNOWN_ORDER_RESULT:
                self._print_unknown(at)
            else:
                out.put(self._text(at))
        return out.take()

    def tally(self) -> tuple[int, int, int]:
        """How many results, refusals and trades there are, without decoding them.

        Trades inside a JSON result (an auction's, a multi-leg order's) are not counted.
        """
        results = refusals = trades = 0
        for index in range(self._section.count):
            kind = self._kind(index)
            if kind <= codes.JSON_RESULT:
                results += 1
            if kind == codes.TRADE_RESULT:
                trades += 1
            elif kind == codes.UNKNOWN_ORDER_RESULT:
                refusals += 1
            elif kind == codes.JSON_RESULT:
                refusals += self._text(self._section.offset(index)).startswith(b'{"ok":false')
        return results, refusals, trades

    def _kind(self, index: int) -> int:
        return 0 if index == self._section.count else self._section.kind(index)

    def _text(self, at: int) -> bytes:
        return self._section.text(intrinsics.load(self._section.data, at + codes.RESULT_ID))

    def _print_order(self, at: int, index: int) -> int:
        """Print the order at `at` with the records that add to it from `index` on. Returns the index after them."""
        data = self._section.data
        writer = self._writer
        head = intrinsics.load(data, at)
        id_kind = intrinsics.byte_of(head, codes.RESULT_FLAGS) & codes.ID_KIND
        terms = None
        if self._kind(index) == codes.TERMS_RESULT:
            terms = self._text(self._section.offset(index))
            index += 1
        writer.out.put(b'{"ok":true,"order":')
        writer.begin_order(
            intrinsics.load(data, at + codes.RESULT_NUMBER),
            intrinsics.load(data, at + codes.RESULT_ID) if id_kind == codes.NUMERIC_ID else -1,
            self._text(at) if id_kind == codes.TEXT_ID else None,
        )
        writer.end_order(
            head,
            intrinsics.load(data, at + codes.RESULT_PRICE),
            intrinsics.load(data, at + codes.RESULT_QUANTITY),
            intrinsics.load(data, at + codes.RESULT_FILLED),
            terms,
        )
        writer.out.put(b',"trades":[')
        first = index
        while self._kind(index) == codes.TRADE_RESULT:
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

    def _print_unknown(self, at: int) -> None:
        data = self._section.data
        id_kind = intrinsics.byte_of(intrinsics.load(data, at), codes.RESULT_FLAGS) & codes.ID_KIND
        identity = intrinsics.load(data, at + codes.RESULT_ID)
        name = self._text(at) if id_kind == codes.TEXT_ID else None
        self._writer.out.put(unknown_id(self._symbol, id_kind, identity, name)._as_json())
