"""Writes orders and trades as JSON. Results, queries, reports and feeds all print them through here."""

import msgspec

from . import codes, words
from .buffer import Buffer
from .decimals import EXACT, plain
from .units import Units


def _quoted(names: tuple[str, ...]) -> list[bytes]:
    return [f'"{name}"'.encode() for name in names]


_SIDES = [*_quoted(codes.SIDES), b"null"]
_ORDER_TYPES = _quoted(codes.ORDER_TYPES)
_STATUSES = _quoted(codes.STATUSES)
_REASONS = _quoted(codes.REASONS)
_STP_MODES = _quoted(codes.STP_MODES)


class Printer:
    def __init__(self, symbol: str, units: Units) -> None:
        self.out = Buffer()
        self.symbol = symbol.encode()
        self.units = units

    def text(self, text: bytes) -> None:
        """A user's text as a JSON string."""
        for byte in text:
            if byte < ord(" ") or byte == ord('"') or byte == ord("\\"):
                self.out.put(msgspec.json.encode(text.decode()))
                return
        self.out.put(b'"')
        self.out.put(text)
        self.out.put(b'"')

    def price(self, label: bytes, ticks: int) -> None:
        self.out.put(label)
        self.out.put(b'"')
        self.units.tick.write(self.out, ticks)
        self.out.put(b'"')

    def quantity(self, label: bytes, lots: int) -> None:
        self.out.put(label)
        self.out.put(b'"')
        self.units.lot.write(self.out, lots)
        self.out.put(b'"')

    def integer(self, label: bytes, value: int) -> None:
        self.out.put(label)
        self.out.put_integer(value)

    def side(self, label: bytes, side: int) -> None:
        self.out.put(label)
        self.out.put(_SIDES[side])

    def order_id(self, label: bytes, number: int) -> None:
        self.out.put(label)
        self.out.put(b'"')
        self.out.put(self.symbol)
        self.integer(b":", number)
        self.out.put(b'"')

    def symbol_member(self, label: bytes) -> None:
        self.out.put(label)
        self.text(self.symbol)

    def begin_order(self, number: int, client_id: int, name: bytes | None) -> None:
        """An order's ids. It has `name` if that is given, else `client_id` unless that is negative."""
        out = self.out
        self.order_id(b'{"order_id":', number)
        out.put(b',"client_order_id":')
        if name is not None:
            self.text(name)
        elif client_id >= 0:
            self.integer(b'"', client_id)
            out.put(b'"')
        else:
            out.put(b"null")
        self.symbol_member(b',"symbol":')

    def end_order(self, head: int, price: int, quantity: int, filled: int, terms: bytes | None) -> None:
        """An order's state. `head` is laid out as in a result record; `terms` is a JSON object of further fields."""
        out = self.out
        order_type = words.byte_of(head, codes.RESULT_ORDER_TYPE)
        status = words.byte_of(head, codes.RESULT_STATUS)
        reason = words.byte_of(head, codes.RESULT_REASON)
        self.side(b',"side":', words.byte_of(head, codes.RESULT_SIDE))
        out.put(b',"order_type":')
        out.put(_ORDER_TYPES[order_type])
        out.put(b',"status":')
        out.put(_STATUSES[status])
        if reason:
            out.put(b',"reason":')
            out.put(_REASONS[reason])
        if codes.PRICED_TYPES >> order_type & 1:
            self.price(b',"price":', price)
        else:
            out.put(b',"price":null')
        self.quantity(b',"quantity":', quantity)
        self.quantity(b',"filled_quantity":', filled)
        self.quantity(b',"remaining_quantity":', quantity - filled if status < codes.FILLED else 0)
        if options := words.byte_of(head, codes.RESULT_FLAGS) & codes.OPTIONS:
            self._options(options)
        out.put(b"}" if terms is None else b"," + terms[1:])

    def _options(self, options: int) -> None:
        if options & codes.POST_ONLY:
            self.out.put(b',"post_only":true')
        if options & codes.HIDDEN:
            self.out.put(b',"hidden":true')
        if options & codes.STP:
            self.out.put(b',"stp":')
            self.out.put(_STP_MODES[options >> codes.STP_SHIFT])

    def trade(self, seq: int, price: int, quantity: int, side: int, maker: int, taker: int, timestamp: int) -> None:
        out = self.out
        units = self.units
        out.put(b'{"trade_id":"')
        out.put(self.symbol)
        self.integer(b"-", seq)
        self.integer(b'","trade_seq":', seq)
        self.symbol_member(b',"symbol":')
        self.price(b',"price":', price)
        self.quantity(b',"quantity":', quantity)
        self.side(b',"aggressor_side":', side)
        self.order_id(b',"maker_order_id":', maker)
        self.order_id(b',"taker_order_id":', taker)
        if units.has_fees:
            notional = units.notional(price, quantity)
            maker_fee = plain(EXACT.multiply(units.maker_rate, notional))
            taker_fee = plain(EXACT.multiply(units.taker_rate, notional))
            out.put(f',"maker_fee":"{maker_fee}","taker_fee":"{taker_fee}"'.encode())
        else:
            out.put(b',"maker_fee":"0","taker_fee":"0"')
        self.integer(b',"timestamp":', timestamp)
        out.put(b"}")
