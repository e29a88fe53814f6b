"""Writes orders and trades as JSON. Results, queries, reports and feeds all print them through here."""

from decimal import Decimal

import msgspec

from .. import codes, intrinsics
from ..buffer import Buffer
from ..decimals import plain
from ..units import Units


def _quoted(names: tuple[str, ...]) -> list[bytes]:
    return [f'"{name}"'.encode() for name in names]


_SIDES = [*_quoted(codes.SIDES), b"null"]
_ORDER_TYPES = _quoted(codes.ORDER_TYPES)
_STATUSES = _quoted(codes.STATUSES)
_REASONS = _quoted(codes.REASONS)
_STP_MODES = _quoted(codes.STP_MODES)


def _state(side: int, order_type: int, status: int, reason: int) -> bytes:
    """An order's members from its side to the name of its price."""
    text = b',"side":%b,"order_type":%b,"status":%b' % (_SIDES[side], _ORDER_TYPES[order_type], _STATUSES[status])
    return text + (b',"reason":%b,"price":' % _REASONS[reason] if reason else b',"price":')


# Each piece costs more than its bytes, so what can be joined beforehand is. The key is the four codes' bits.
_STATES: list[bytes | None] = [None] * (1 << 12)


class JsonWriter:
    def __init__(self, symbol: str, units: Units) -> None:
        self.out = Buffer()
        # No symbol needs escaping.
        self.symbol = symbol.encode()
        self.units = units

    def put(self, piece: bytes) -> None:
        """`out.put`, without the call to another module while there is room."""
        at = self.out.size
        if intrinsics.holds(self.out.data, at, len(piece)):
            intrinsics.copy(self.out.data, at, piece)
            self.out.size = at + len(piece)
        else:
            self.out.put(piece)

    def text(self, text: bytes) -> None:
        """A user's text as a JSON string."""
        for byte in text:
            if byte < ord(" ") or byte == ord('"') or byte == ord("\\"):
                self.put(msgspec.json.encode(text.decode()))
                return
        self.put(b'"')
        self.put(text)
        self.put(b'"')

    def price(self, label: bytes, ticks: int) -> None:
        self.put(label)
        self.put(b'"')
        self.units.tick.write(self.out, ticks)
        self.put(b'"')

    def quantity(self, label: bytes, lots: int) -> None:
        self.put(label)
        self.put(b'"')
        self.units.lot.write(self.out, lots)
        self.put(b'"')

    def integer(self, label: bytes, value: int) -> None:
        self.put(label)
        self.out.put_integer(value)

    def side(self, label: bytes, side: int) -> None:
        self.put(label)
        self.put(_SIDES[side])

    def order_id(self, label: bytes, number: int) -> None:
        self.put(label)
        self._open_id(number)
        self.put(b'"')

    def _open_id(self, number: int) -> None:
        self.put(b'"')
        self.put(self.symbol)
        self.put(b":")
        self.out.put_integer(number)

    def symbol_member(self, label: bytes) -> None:
        self.put(label)
        self.put(b'"')
        self.put(self.symbol)
        self.put(b'"')

    def begin_order(self, number: int, client_id: int, name: bytes | None) -> None:
        """An order's ids. It has `name` if that is given, else `client_id` unless that is negative."""
        self.put(b'{"order_id":')
        self._open_id(number)
        if name is not None:
            self.put(b'","client_order_id":')
            self.text(name)
            self.symbol_member(b',"symbol":')
        elif client_id >= 0:
            self.integer(b'","client_order_id":"', client_id)
            self.symbol_member(b'","symbol":')
        else:
            self.symbol_member(b'","client_order_id":null,"symbol":')

    def order_state(self, head: int, price: int, quantity: int, filled: int) -> None:
        """All the rest but its terms and the closing brace. `head` is laid out as in a result record."""
        out = self.out
        order_type = intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE)
        status = intrinsics.byte_of(head, codes.RESULT_STATUS)
        reason = intrinsics.byte_of(head, codes.RESULT_REASON)
        side = intrinsics.byte_of(head, codes.RESULT_SIDE)
        key = side << 11 | order_type << 7 | status << 4 | reason
        state = _STATES[key]
        if state is None:
            state = _STATES[key] = _state(side, order_type, status, reason)
        self.put(state)
        if codes.PRICED_TYPES >> order_type & 1:
            self.put(b'"')
            self.units.tick.write(out, price)
            self._lots(b'","quantity":"', quantity)
        else:
            self._lots(b'null,"quantity":"', quantity)
        self._lots(b'","filled_quantity":"', filled)
        self._lots(b'","remaining_quantity":"', quantity - filled if status < codes.FILLED else 0)
        self.put(b'"')
        if options := intrinsics.byte_of(head, codes.RESULT_FLAGS) & codes.OPTIONS:
            self._options(options)

    def order_totals(self, created_at: int, filled: int, turnover: int, fees: Decimal | None) -> None:
        """`turnover` is the sum of ticks x lots over the order's fills."""
        self.integer(b',"created_at":', created_at)
        if not filled:
            self.put(b',"average_price":null,"fees":"0"')
            return
        if turnover % filled:
            self.put(f',"average_price":"{self.units.average(turnover, filled)}"'.encode())
        else:
            self.price(b',"average_price":', turnover // filled)
        self.put(f',"fees":"{plain(fees)}"'.encode() if fees else b',"fees":"0"')

    def _lots(self, before: bytes, lots: int) -> None:
        self.put(before)
        self.units.lot.write(self.out, lots)

    def _options(self, options: int) -> None:
        if options & codes.POST_ONLY:
            self.put(b',"post_only":true')
        if options & codes.HIDDEN:
            self.put(b',"hidden":true')
        if options & codes.STP:
            self.put(b',"stp":')
            self.put(_STP_MODES[options >> codes.STP_SHIFT])

    def trade(self, seq: int, price: int, quantity: int, head: int, maker: int, taker: int, timestamp: int) -> None:
        out = self.out
        units = self.units
        self.put(b'{"trade_id":"')
        self.put(self.symbol)
        self.integer(b"-", seq)
        self.integer(b'","trade_seq":', seq)
        self.symbol_member(b',"symbol":')
        self.put(b',"price":"')
        units.tick.write(out, price)
        self._lots(b'","quantity":"', quantity)
        self.side(b'","aggressor_side":', intrinsics.byte_of(head, codes.RESULT_SIDE))
        self.order_id(b',"maker_order_id":', maker)
        self.order_id(b',"taker_order_id":', taker)
        if units.has_fees:
            maker_fee, taker_fee = units.fees(price, quantity, intrinsics.byte_of(head, codes.RESULT_FLAGS))
            self.put(f',"maker_fee":"{maker_fee}","taker_fee":"{taker_fee}"'.encode())
        else:
            self.put(b',"maker_fee":"0","taker_fee":"0"')
        self.integer(b',"timestamp":', timestamp)
        self.put(b"}")
