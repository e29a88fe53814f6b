"""Fills records straight from a frame's JSON, with no object for each field.

It takes only order commands, plainly written. On anything else it gives up, and the whole frame goes to the decoder.
"""

from .. import codes, intrinsics
from ..limits import MAX_COMMANDS
from ..packed.builder import FrameBuilder


def _encoded(names: tuple[str, ...]) -> list[bytes]:
    return [name.encode() for name in names]


_OPS, _SIDES, _ORDER_TYPES = _encoded(codes.OPS), _encoded(codes.SIDES), _encoded(codes.ORDER_TYPES)
_STP_MODES, _TIMES_IN_FORCE = _encoded(codes.STP_MODES), _encoded(codes.TIMES_IN_FORCE)
_FIELDS = _encoded(codes.FIELDS)
SESSION_FIELDS = ("session", "seq", "commands", "close", "cancel_after_ms")
_SESSION_FIELDS = _encoded(SESSION_FIELDS)
_MAX_COMMANDS = MAX_COMMANDS


class Unusual(Exception):
    """The text is not one for the scanner."""


class JsonScanner:
    def __init__(self, builder: FrameBuilder) -> None:
        self._builder = builder
        self._record = builder.record
        self._data = b""
        self._account: bytes | None = None
        # The next byte to read, and where the last string or number lies.
        self._at = self._start = self._end = self._scale = 0
        # What the last frame was: one command, an array, or a session's frame with these fields.
        self.is_single = False
        self.session: str | None = None
        self.seq = 0
        self.close = False
        self.cancel_after_ms: int | None = None

    def scan(self, frame: bytes, account: bytes | None) -> bool:
        """Put a frame's commands in the builder, or give up. `account` is the only one that they may name."""
        self._data, self._account, self._at = frame, account, 0
        self.is_single, self.session = False, None
        try:
            if self._peek() == ord("["):
                self._array()
            elif self._is_session():
                self._session()
            else:
                self.is_single = True
                self._command()
        except (Unusual, IndexError):
            return False
        return self._at == len(frame) or not frame[self._at :].strip(b" \t\r\n")

    def scan_single(self, frame: bytes, account: bytes | None) -> bool:
        """As `scan`, but only for a frame that is one command."""
        self._data, self._at = frame, 0
        try:
            if self._peek() != ord("{") or self._is_session():
                return False
        except (Unusual, IndexError):
            return False
        return self.scan(frame, account)

    def _is_session(self) -> bool:
        self._expect(ord("{"))
        self._string()
        self._at = 0
        for index in range(len(_SESSION_FIELDS)):  # noqa: SIM110
            if self._is(_SESSION_FIELDS[index]):
                return True
        return False

    def _session(self) -> None:
        self.close, self.cancel_after_ms = False, None
        seen = 0
        self._expect(ord("{"))
        while True:
            field = self._choice(_SESSION_FIELDS)
            if seen >> field & 1:
                raise Unusual
            seen |= 1 << field
            self._expect(ord(":"))
            if field == 0:
                self.session = self._short_text().decode()
            elif field == 1:
                self.seq = self._integer()
            elif field == 2:
                self._array()
            elif field == 3:
                self.close = self._flag()
            else:
                self.cancel_after_ms = self._integer()
            if self._is_closed_by(ord("}")):
                break
        if seen & 0b111 != 0b111 or not self.seq:
            raise Unusual

    def _array(self) -> None:
        self._expect(ord("["))
        if self._peek() == ord("]"):
            self._at += 1
            return
        for _ in range(_MAX_COMMANDS):
            self._command()
            if self._is_closed_by(ord("]")):
                return
        raise Unusual

    def _command(self) -> None:
        self._record.clear()
        self._expect(ord("{"))
        while True:
            field = self._choice(_FIELDS)
            self._expect(ord(":"))
            if not self._value(field):
                raise Unusual
            if self._is_closed_by(ord("}")):
                break
        if not self._record.is_complete() or not self._builder.add_record():
            raise Unusual

    def _value(self, field: int) -> bool:
        record = self._record
        if codes.DECIMAL_FIELDS >> field & 1:
            mantissa = self._decimal()
            return record.put_decimal(field, mantissa, self._scale)
        if field == codes.FIELD_SYMBOL:
            self._string()
            return record.put_symbol(intrinsics.text_at(self._data, self._start, self._end))
        if field == codes.FIELD_CLIENT_ORDER_ID:
            if self._peek() == ord('"'):
                return record.put_name(self._short_text())
            return record.put_id(codes.NUMERIC_ID, self._integer())
        if field == codes.FIELD_ORDER_ID:
            self._string()
            return record.put_order_id(self._data, self._start, self._end)
        if field == codes.FIELD_ACCOUNT:
            account = self._short_text()
            return (self._account is None or account == self._account) and record.put_account(account)
        if field == codes.FIELD_EXPIRE_AT:
            return record.put_code(field, self._integer())
        if codes.FLAG_FIELDS >> field & 1:
            return record.put_code(field, self._flag())
        if field == codes.FIELD_STOP_CLIENT_ORDER_ID:
            return record.put_stop_name(self._short_text())
        if field == codes.FIELD_TIME_IN_FORCE:
            return record.put_code(field, self._choice(_TIMES_IN_FORCE))
        names = _OPS if field == codes.FIELD_OP else _SIDES if field == codes.FIELD_SIDE else _ORDER_TYPES
        return record.put_code(field, self._choice(_STP_MODES if field == codes.FIELD_STP else names))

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
        return intrinsics.bytes_at(self._data, self._start, self._end)

    def _choice(self, names: list[bytes]) -> int:
        self._string()
        for index in range(len(names)):
            if self._is(names[index]):
                return index
        raise Unusual

    def _is(self, text: bytes) -> bool:
        """Whether the last string or word is this one."""
        return len(text) == self._end - self._start and intrinsics.has_at(self._data, self._start, text)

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

    def _integer(self) -> int:
        if self._peek() == ord('"'):
            raise Unusual
        number = self._decimal()
        if self._scale:
            raise Unusual
        return number
