"""The loops that turn each feed's rows or bytes into messages. A row that is not plain goes to a full reader."""

import struct
from collections.abc import Callable, Iterator
from typing import IO, Any

from ...protocol import codes, intrinsics
from ...protocol.buffer import Buffer
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.refusal import Refusal, invalid
from ...protocol.tables.cells import Cells
from ...protocol.tables.messages import MessageReader
from ...runtime.errors import Failure

DATABENTO_SCALE = 9
_LOBSTER_KINDS = b" AXDE"
_LOBSTER_SKIPS = ("hidden executions", "crosses", "halt markers")
_DBN_MBO, _DBN_MBO_SIZE = 0xA0, 56
# The flags of a record that stands for a whole level: the best one, or any.
_DBN_LEVEL_FLAGS = 64 | 16
_SPOOLED_SIZE, _SPOOL_BYTES = 40, 1 << 17
_DAY = 86_400_000_000
_LATEST = MAX_TIMESTAMP
# Of each type of ITCH 5.0 message.
ITCH_SIZES = {"S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21, "A": 36}
ITCH_SIZES |= {
    "F": 40,
    "E": 31,
    "C": 36,
    "X": 23,
    "D": 19,
    "U": 35,
    "P": 44,
    "Q": 40,
    "B": 19,
    "I": 50,
    "N": 20,
    "O": 48,
}
_ITCH_SIZE_OF = bytes([ITCH_SIZES.get(chr(code), 0) for code in range(256)])


class RowMessages(MessageReader):
    """A message in each row. `read_fully` takes the row at the grid's cursor, and a `kind` of 0 passes over it."""

    def __init__(self, scale: int, grid: Any, places: list[int], read_fully: Callable[[Any], None]) -> None:
        MessageReader.__init__(self, scale)
        self._grid, self._read_fully = grid, read_fully
        self._places = struct.pack(f"<{len(places)}q", *places)
        self._cells: Cells = grid.cells
        self.is_plain = True

    def step(self) -> bool:
        cells = self._cells
        while cells.has_row() or self._grid.refill():
            self.line, self.kind = cells.line, 0
            try:
                is_read = self.is_plain and cells.load() and self.read_plain()
            except Refusal:
                is_read = False
            if is_read:
                cells.advance()
            else:
                try:
                    self._read_fully(self)
                except Refusal as refusal:
                    self.fail(refusal)
            if self.kind:
                return True
        return False

    def read_plain(self) -> bool:
        raise NotImplementedError

    def column(self, place: int) -> int:
        return intrinsics.load(self._places, 8 * place)

    def whole(self, place: int) -> int:
        return self._cells.natural(intrinsics.load(self._places, 8 * place))


class LobsterMessages(RowMessages):
    """`places` has the columns of the time, type, id, size, price and direction.

    The messages are needed twice, so they are written to the `spool`, from which SpooledMessages reads them quickly.
    """

    def __init__(
        self, grid: Any, places: list[int], read_fully: Callable[[Any], None], midnight: int, spool: IO[bytes]
    ) -> None:
        RowMessages.__init__(self, 4, grid, places, read_fully)
        self._midnight = midnight
        self._spool, self._unwritten = spool, Buffer()

    def step(self) -> bool:
        if not RowMessages.step(self):
            return False
        out, text = (
            self._unwritten,
            b""
            if self.kind != ord("!")
            else str(self.fault and self.fault.message).encode("utf-8", "backslashreplace"),
        )
        size = len(text) if text else _LOBSTER_SKIPS.index(self.cause) if self.kind == ord("N") else self.size
        at = out.reserve(_SPOOLED_SIZE)
        head = self.line << 16 | self.side << 8 | self.kind
        intrinsics.store_four(out.data, at, head, self.time, self.order, self.price)
        intrinsics.store(out.data, at + 32, size)
        if text:
            out.put(text)
        if out.size >= _SPOOL_BYTES:
            self.flush()
        return True

    def flush(self) -> None:
        self._spool.write(self._unwritten.take())

    def read_plain(self) -> bool:
        cells = self._cells
        time = cells.microseconds(6) if cells.pick(self.column(0)) else -1
        kind, order, size, price = self.whole(1), self.whole(2), self.whole(3), self.whole(4)
        direction = self.whole(5)
        if time < 0 or not 1 <= kind <= 7 or order < 0 or size <= 0 or price <= 0:
            return False
        if direction != 1 and not (cells.stop - cells.start == 2 and intrinsics.has_at(cells.data, cells.start, b"-1")):
            return False
        self.put(time, kind, order, size, price, direction)
        return True

    def put(self, time: int, kind: int, order: int, size: int, price: int, direction: int) -> None:
        if not 0 <= time <= _LATEST - self._midnight:
            raise invalid("column time: it is not a count of seconds after midnight")
        self.time, self.order, self.size, self.price = self._midnight + time, order, size, price
        self.side = codes.BUY if direction == 1 else codes.SELL
        if kind < len(_LOBSTER_KINDS):
            self.kind = _LOBSTER_KINDS[kind]
        else:
            self.skip(_LOBSTER_SKIPS[kind - len(_LOBSTER_KINDS)])


class DatabentoRows(RowMessages):
    """`places` has the columns of the time, action, side, price, size, id, flags and symbol.

    `name` gives the symbol that a cell stands for, or "" for one that is not wanted.
    """

    def __init__(
        self, grid: Any, places: list[int], read_fully: Callable[[Any], None], name: Callable[[str], str]
    ) -> None:
        RowMessages.__init__(self, DATABENTO_SCALE, grid, places, read_fully)
        self._name, self._named = name, b""
        self._picked = ""
        # A whole number is a time in 10^-power microseconds. Other times go to `read_time`.
        self.power = -3
        self.read_time: Callable[[str], int] = int
        self.has_raw_prices = False
        as_databento(self)

    def read_plain(self) -> bool:
        cells = self._cells
        if not cells.pick(self.column(7)):
            return False
        cells.spell()
        if cells.stop - cells.start != len(self._named) or not intrinsics.has_at(cells.data, cells.start, self._named):
            self._picked = self._name(cells.text().strip())
            self._named = intrinsics.bytes_at(cells.data, cells.start, cells.stop)
        if not self._picked:
            return True
        time = cells.microseconds(self.power) if cells.pick(self.column(0)) else -1
        if time < 0:
            time = cells.moment(self.read_time)
        size, order, flags = self.whole(4), self.whole(5), self.whole(6) if self.column(6) >= 0 else 0
        if not 0 <= time <= _LATEST or size < 0 or order < 0 or flags < 0:
            return False
        if not cells.pick(self.column(3)) or not cells.read_number():
            return False
        power = (0 if self.has_raw_prices else self.scale) - cells.scale
        if power < 0 or not intrinsics.product_fits(cells.mantissa, intrinsics.power_of_ten(power)):
            return False
        self.price = cells.mantissa * intrinsics.power_of_ten(power)
        self.time, self.size, self.order, self.symbol = time, size, order, self._picked
        put_action(self, self._letter(1), self._letter(2), flags)
        return True

    def _letter(self, place: int) -> int:
        cells = self._cells
        cells.pick(self.column(place))
        return cells.data[cells.start] if cells.stop - cells.start == 1 else 0


def as_databento(reader: MessageReader) -> None:
    """Its prices have nine places, and a spread's can be below zero."""
    reader.repeats_executions = True
    reader.settings = {"tick_size": "0.000000001", "lot_size": "1", "min_price": "-999999999"}


def put_action(reader: MessageReader, action: int, side: int, flags: int) -> None:
    """Databento's letters. The reader already has the price, which is out of range if there is none."""
    reader.side = codes.BUY if side == ord("B") else codes.SELL
    reader.has_price = intrinsics.in_range(reader.price)
    if side != ord("A") and side != ord("B") and side != ord("N"):
        raise invalid("the side must be A, B or N")
    if action == ord("T"):
        reader.skip("trade summaries")
    elif action == ord("N"):
        reader.skip("records with no action")
    elif action == ord("R"):
        reader.kind = action
    elif flags & _DBN_LEVEL_FLAGS:
        reader.skip("records of whole levels")
    elif action == ord("C") or action == ord("F"):
        reader.kind = ord("X") if action == ord("C") else ord("E")
        if not reader.size:
            reader.skip("records with no size")
    elif action != ord("A") and action != ord("M"):
        raise invalid("the action must be A, C, M, R, T, F or N")
    elif side == ord("N") or not reader.has_price:
        reader.skip("orders with no side or price")
    else:
        reader.kind = action


class ByteMessages(MessageReader):
    """Messages end to end. `line` counts them all."""

    def __init__(self, scale: int, chunks: Iterator[bytes], label: str) -> None:
        MessageReader.__init__(self, scale)
        self._chunks, self._label = chunks, label
        self._data, self._at = b"", 0

    def has(self, size: int) -> bool:
        """Whether a message of this size starts at the cursor. It is an error if only a part of one does."""
        while len(self._data) - self._at < size:
            chunk = next(self._chunks, None)
            if chunk is None:
                if self._at < len(self._data):
                    raise Failure(f"{self._label} is cut short in message {self.line + 1:,}")
                return False
            self._data, self._at = self._data[self._at :] + chunk, 0
        return True


class SpooledMessages(ByteMessages):
    """What LobsterMessages wrote. A fault's text follows its message, whose size is its length."""

    def __init__(self, chunks: Iterator[bytes], label: str, symbol: str) -> None:
        ByteMessages.__init__(self, 4, chunks, label)
        self.symbol, self.starts_empty = symbol, True

    def step(self) -> bool:
        if not self.has(_SPOOLED_SIZE):
            return False
        head, self.time, self.order, self.price = intrinsics.load_four(self._data, self._at)
        self.kind, self.side, self.line = head & 0xFF, head >> 8 & 1, head >> 16
        self.size = intrinsics.load(self._data, self._at + 32)
        self._at += _SPOOLED_SIZE
        if self.kind == ord("N"):
            self.cause = _LOBSTER_SKIPS[self.size]
        elif self.kind == ord("!"):
            self.has(self.size)
            self.fault = invalid(intrinsics.bytes_at(self._data, self._at, self._at + self.size).decode())
            self._at += self.size
        return True


class DbnMessages(ByteMessages):
    """The records after a DBN file's metadata. `names` gives an instrument's symbol on a day, or "" to skip it."""

    def __init__(self, chunks: Iterator[bytes], label: str, names: Any) -> None:
        ByteMessages.__init__(self, DATABENTO_SCALE, chunks, label)
        self._names, self._instrument, self._day = names, -1, -1
        as_databento(self)

    def step(self) -> bool:
        while self.has(2):
            size, kind = 4 * self._data[self._at], self._data[self._at + 1]
            if size < (_DBN_MBO_SIZE if kind == _DBN_MBO else 16):
                raise Failure(f"{self._label} is damaged from message {self.line + 1:,} on")
            self.has(size)
            at = self._at
            self._at += size
            self.line += 1
            if kind != _DBN_MBO:
                self._names.hear(kind, intrinsics.bytes_at(self._data, at, at + size))
                self._instrument = -1
            elif self._read(self._data, at):
                return True
        return False

    def _read(self, data: bytes, at: int) -> bool:
        instrument, day = intrinsics.load_part(data, at + 4, at + 8), intrinsics.load(data, at + 40) // 1000 // _DAY
        if instrument != self._instrument or day != self._day:
            self.symbol, self._instrument, self._day = self._names.symbol(instrument, day), instrument, day
        if not self.symbol:
            return False
        self.time = max(intrinsics.load(data, at + 8), 0) // 1000
        self.order, self.price = intrinsics.load(data, at + 16), intrinsics.load(data, at + 24)
        self.size = intrinsics.load_part(data, at + 32, at + 36)
        try:
            put_action(self, data[at + 38], data[at + 39], data[at + 36])
        except Refusal as refusal:
            self.fail(refusal)
        return True


class ItchMessages(ByteMessages):
    """Each has its length in the two bytes before it. `name` is as for DatabentoRows."""

    def __init__(self, chunks: Iterator[bytes], label: str, name: Callable[[str], str], midnight: int) -> None:
        ByteMessages.__init__(self, 4, chunks, label)
        self._name, self._midnight = name, midnight
        # By the number that the day gives each stock.
        self._symbols: list[str | None] = [None] * (1 << 16)
        self.starts_empty = True

    def step(self) -> bool:
        while self.has(3):
            kind = self._data[self._at + 2]
            # Some writers leave the length at zero.
            size = _big_endian(self._data, self._at, 2) or _ITCH_SIZE_OF[kind]
            if size == 0 or size < _ITCH_SIZE_OF[kind]:
                raise Failure(f"{self._label} is damaged, or is not ITCH 5.0, from message {self.line + 1:,} on")
            self.has(2 + size)
            at = self._at + 2
            self._at = at + size
            self.line += 1
            if _ITCH_SIZE_OF[kind] and self._read(kind, self._data, at):
                return True
        return False

    def _read(self, kind: int, data: bytes, at: int) -> bool:
        stock = _big_endian(data, at + 1, 2)
        is_add = kind == ord("A") or kind == ord("F")
        if kind == ord("R") or (is_add and self._symbols[stock] is None):
            start = at + (24 if is_add else 11)
            self._symbols[stock] = self._name(intrinsics.text_at(data, start, start + 8).strip())
        symbol = self._symbols[stock]
        if not symbol:
            return False
        self.symbol, self.time = symbol, self._midnight + _big_endian(data, at + 5, 6) // 1000
        self.kind, self.has_price = kind, False
        if is_add:
            self.kind, self.side = ord("A"), codes.BUY if data[at + 19] == ord("B") else codes.SELL
            self.size, self.price = _big_endian(data, at + 20, 4), _big_endian(data, at + 32, 4)
        elif kind == ord("U"):
            self.new_order = _big_endian(data, at + 19, 8)
            self.size, self.price = _big_endian(data, at + 27, 4), _big_endian(data, at + 31, 4)
        elif kind == ord("E") or kind == ord("C") or kind == ord("X"):
            self.size = _big_endian(data, at + 19, 4)
        elif kind == ord("P") or kind == ord("Q"):
            self.skip(_LOBSTER_SKIPS[kind == ord("Q")])
        elif kind != ord("D"):
            return False
        self.order = _big_endian(data, at + 11, 8)
        return True


def _big_endian(data: bytes, at: int, size: int) -> int:
    """Eight bytes give a signed word."""
    number = 0
    for index in range(size):
        number |= intrinsics.at_byte(data[at + index], size - 1 - index)
    return number
