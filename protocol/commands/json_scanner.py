"""The fast path for JSON: from a frame's bytes to records, with no object for each field.

It takes only plain commands, plainly written, and gives the records that `CommandRecord.fill` would. On anything
else it gives up, and the whole frame goes to the decoder and the parser, which have the last word.
"""

from .. import codes
from ..packed.builder import FrameBuilder
from ..refusal import Refusal
from .record import CommandRecord, numeric_id


def _encoded(names: tuple[str, ...]) -> list[bytes]:
    return [name.encode() for name in names]


_OPS, _SIDES, _ORDER_TYPES = _encoded(codes.OPS), _encoded(codes.SIDES), _encoded(codes.ORDER_TYPES)
_STP_MODES = _encoded(codes.STP_MODES)
_FIELDS = _encoded(codes.FIELDS)


class Unusual(Exception):
    """The text is not one for the fast path."""


class JsonScanner:
    """With no `frame_builder` it only checks. `account`, if given, is the only one that the commands may name."""

    def __init__(self, data: bytes, frame_builder: FrameBuilder | None, account: bytes | None) -> None:
        self._data = data
        self._frame_builder = frame_builder
        self._account = account
        self._record = CommandRecord()
        # The next byte to read, and where the last string or number lies.
        self._at = self._start = self._end = self._scale = 0

    def scan(self, start: int, most: int) -> int:
        """Pack the command, or array of at most `most`, that starts here. Returns where it ends, or 0 to give up."""
        self._at = start
        try:
            if self._peek() != ord("["):
                self._command()
                return self._at
            self._at += 1
            for _ in range(most):
                self._command()
                if self._is_closed_by(ord("]")):
                    return self._at
        except (Unusual, IndexError, Refusal):
            pass
        return 0

    def _command(self) -> None:
        record = self._record
        record.clear(codes.ABSENT)
        seen = 0
        self._expect(ord("{"))
        while True:
            field = self._choice(_FIELDS)
            if seen >> field & 1:
                raise Unusual
            seen |= 1 << field
            self._expect(ord(":"))
            self._value(field)
            if self._is_closed_by(ord("}")):
                break
        is_fitting = seen >> codes.FIELD_SIDE & 1 if record.op == codes.NEW else not seen & codes.FIELDS_OF_NEW
        if not is_fitting or not record.is_plain() or not record.symbol:
            raise Unusual
        if self._frame_builder is not None:
            self._frame_builder.builder_for(record.symbol).add_record(record)  # type: ignore[arg-type]

    def _value(self, field: int) -> None:
        record = self._record
        if field == codes.FIELD_OP:
            record.op = self._choice(_OPS)
        elif field == codes.FIELD_SYMBOL:
            self._string()
            self._take_symbol(self._end)
        elif field == codes.FIELD_SIDE:
            record.side = self._choice(_SIDES)
        elif field == codes.FIELD_ORDER_TYPE:
            record.order_type = self._choice(_ORDER_TYPES)
        elif field == codes.FIELD_PRICE:
            record.price = self._decimal()
            record.price_scale = self._scale
        elif field == codes.FIELD_QUANTITY or field == codes.FIELD_TOTAL_QUANTITY:
            if record.quantity_scale != codes.ABSENT:
                raise Unusual
            record.quantity = self._decimal()
            record.quantity_scale = self._scale
            record.flags |= codes.TOTAL_QUANTITY if field == codes.FIELD_TOTAL_QUANTITY else 0
        elif field == codes.FIELD_CLIENT_ORDER_ID or field == codes.FIELD_ORDER_ID:
            if record.flags & codes.ID_KIND:
                raise Unusual
            if field == codes.FIELD_ORDER_ID:
                self._take_order_id()
            else:
                self._take_client_id()
        elif field == codes.FIELD_ACCOUNT:
            record.account = self._short_text()
            if self._account is not None and record.account != self._account:
                raise Unusual
        elif field == codes.FIELD_STP:
            record.flags |= self._choice(_STP_MODES) << codes.STP_SHIFT
        elif self._flag():
            record.flags |= codes.POST_ONLY if field == codes.FIELD_POST_ONLY else codes.HIDDEN

    def _take_symbol(self, end: int) -> None:
        """From the start of the last string. A command may give its symbol twice, the second time in `order_id`."""
        symbol = self._data[self._start : end].decode("ascii")
        if self._record.symbol is not None and self._record.symbol != symbol:
            raise Unusual
        self._record.symbol = symbol

    def _take_order_id(self) -> None:
        self._string()
        colon = self._end - 1
        while colon > self._start and self._data[colon] != ord(":"):
            colon -= 1
        self._take_symbol(colon)
        self._record.identity = numeric_id(self._data[colon + 1 : self._end])
        self._record.flags |= codes.ORDER_NUMBER

    def _take_client_id(self) -> None:
        if self._peek() == ord('"'):
            self._record.name_by(self._short_text())
        else:
            self._record.identity = self._decimal()
            self._record.flags |= codes.NUMERIC_ID
            if self._scale:
                raise Unusual

    # JSON

    def _peek(self) -> int:
        """The next byte that is not white space."""
        byte = self._data[self._at]
        while byte == ord(" ") or byte == ord("\n") or byte == ord("\r") or byte == ord("\t"):
            self._at += 1
            byte = self._data[self._at]
        return byte

    def _expect(self, byte: int) -> None:
        if self._peek() != byte:
            raise Unusual
        self._at += 1

    def _is_closed_by(self, bracket: int) -> bool:
        """Pass the bracket, or else a comma."""
        is_closed = self._peek() == bracket
        self._expect(bracket if is_closed else ord(","))
        return is_closed

    def _string(self) -> None:
        """Pass a string of ASCII with no escapes."""
        self._expect(ord('"'))
        data = self._data
        at = self._start = self._at
        while (byte := data[at]) != ord('"'):
            if byte < ord(" ") or byte > ord("~") or byte == ord("\\"):
                raise Unusual
            at += 1
        self._end = at
        self._at = at + 1

    def _short_text(self) -> bytes:
        self._string()
        if not 0 < self._end - self._start <= 64:
            raise Unusual
        return self._data[self._start : self._end]

    def _choice(self, names: list[bytes]) -> int:
        self._string()
        for index in range(len(names)):
            if self._is(names[index]):
                return index
        raise Unusual

    def _is(self, text: bytes) -> bool:
        """Whether the last string or word is this one."""
        if len(text) != self._end - self._start:
            return False
        data, start = self._data, self._start
        for index in range(len(text)):  # noqa: SIM110
            if text[index] != data[start + index]:
                return False
        return True

    def _flag(self) -> bool:
        word = b"true" if self._peek() == ord("t") else b"false"
        self._start = self._at
        self._at = self._end = self._at + len(word)
        if not self._is(word):
            raise Unusual
        return word == b"true"

    def _decimal(self) -> int:
        """A string or number of at most 18 digits and one point. Returns the mantissa, and sets `_scale`."""
        is_string = self._peek() == ord('"')
        data = self._data
        at = first = self._at + is_string
        mantissa = digits = 0
        point = -1
        while True:
            byte = data[at]
            if ord("0") <= byte <= ord("9") and digits < 18:
                mantissa = mantissa * 10 + (byte - ord("0"))
                digits += 1
            elif byte == ord(".") and point < 0:
                point = digits
            else:
                break
            at += 1
        whole = digits if point < 0 else point
        if is_string:
            is_right = digits > 0 and byte == ord('"')
        else:
            is_right = point != digits and (whole == 1 or (whole > 1 and data[first] != ord("0")))
        if not is_right:
            raise Unusual
        self._at = at + is_string
        self._scale = digits - whole
        return mantissa


def symbol_if_plain(frame: bytes) -> object:
    """None unless the frame is one plain command."""
    if not frame.startswith(b"{"):
        return None
    scanner = JsonScanner(frame, None, None)
    return scanner._record.symbol if scanner.scan(0, 1) == len(frame) else None
