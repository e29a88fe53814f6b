"""Machine-word tricks. intrinsics.pxd holds the same functions as inline C, which the compiled modules use instead."""

import gc
import struct
import threading
from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")
_WORD = struct.Struct("<q")
_FOUR_WORDS = struct.Struct("<4q")
_SIX_WORDS = struct.Struct("<6q")
_EIGHT_WORDS = struct.Struct("<8q")
_MASK = (1 << 64) - 1


def no_gc(cls: type[_T]) -> type[_T]:
    """This and `cclass` stand in for Cython's decorators where Cython is not installed."""
    return cls


cclass = no_gc


def load(data: bytes, offset: int) -> int:
    value: int = _WORD.unpack_from(data, offset)[0]
    return value


def peek(data: bytearray, offset: int) -> int:
    value: int = _WORD.unpack_from(data, offset)[0]
    return value


def store(data: bytearray, offset: int, value: int) -> None:
    _WORD.pack_into(data, offset, value)


def load_four(data: bytes, offset: int) -> tuple[int, int, int, int]:
    """A command record of a section whose length has been checked. Compiled, one outside it ends the process."""
    return _FOUR_WORDS.unpack_from(data, offset)


def holds(data: bytearray, offset: int, size: int) -> bool:
    return 0 <= offset <= len(data) - size


# These store a whole record for the price of one bounds check.


def store_four(data: bytearray, offset: int, *values: int) -> None:
    _FOUR_WORDS.pack_into(data, offset, *values)


def store_six(data: bytearray, offset: int, *values: int) -> None:
    _SIX_WORDS.pack_into(data, offset, *values)


# A span is a view of a bytearray that is never resized. Passing one on counts no reference.


def span(data: bytearray) -> bytearray:
    return data


peek_one, store_one, store_six_in = peek, store, store_six


def store_eight(data: bytearray, offset: int, *values: int) -> None:
    _EIGHT_WORDS.pack_into(data, offset, *values)


def peek_wide(data: bytearray, offset: int) -> int:
    """A wide number: four words, least first."""
    return int.from_bytes(data[offset : offset + 32], "little", signed=True)


def store_wide(data: bytearray, offset: int, value: int) -> None:
    data[offset : offset + 32] = value.to_bytes(32, "little", signed=True)


def add_product(data: bytearray, offset: int, left: int, right: int) -> None:
    """Add the product of two words to a wide number."""
    store_wide(data, offset, peek_wide(data, offset) + left * right)


def take_share(data: bytearray, offset: int, part: int, whole: int) -> None:
    """Multiply a wide number that is not negative by a proper fraction, rounding down."""
    store_wide(data, offset, peek_wide(data, offset) * part // whole)


def copy(data: bytearray, offset: int, source: bytes) -> None:
    data[offset : offset + len(source)] = source


def copy_part(data: bytearray, offset: int, source: bytes, start: int, size: int) -> None:
    data[offset : offset + size] = source[start : start + size]


def between(head: bytes, data: bytearray, size: int, tail: bytes) -> bytes:
    """The first `size` bytes of the data, with a head and a tail."""
    return head + data[:size] + tail


def copy_between(data: bytearray, offset: int, source: bytearray, size: int) -> None:
    data[offset : offset + size] = source[:size]


def load_part(data: bytes, start: int, stop: int) -> int:
    """The first eight bytes of a range, or as many as it has, as a word."""
    return int.from_bytes(data[start : min(stop, start + 8)].ljust(8, b"\0"), "little", signed=True)


def find_byte(data: bytes, byte: int, start: int, stop: int) -> int:
    """Where the byte next is, or else `stop`."""
    found = data.find(byte, start, stop)
    return stop if found < 0 else found


def bytes_at(data: bytes, start: int, stop: int) -> bytes:
    return data[start:stop]


def text_at(data: bytes, start: int, stop: int) -> str:
    """One character for each byte."""
    return data[start:stop].decode("latin-1")


def symbol_at(data: bytes, offset: int) -> str:
    """A field of 32 bytes, less the zeros that fill it up."""
    return data[offset : offset + 32].rstrip(b"\0").decode("latin-1")


def store_symbol(data: bytearray, offset: int, symbol: str) -> None:
    data[offset : offset + 32] = symbol.encode()[:32].ljust(32, b"\0")


def has_at(data: bytes, offset: int, text: bytes) -> bool:
    return data.startswith(text, offset)


def is_ascii(data: bytes, start: int, stop: int) -> bool:
    return data[start:stop].isascii()


def store_decimal(data: bytearray, offset: int, mantissa: int, scale: int) -> int:
    """Write mantissa / 10^scale as plain text, in at most 24 bytes. Returns where it ends."""
    whole, fraction = divmod(abs(mantissa), 10**scale)
    text = f"{'-' * (mantissa < 0)}{whole}.{fraction:0{scale}}".rstrip("0").rstrip(".").encode()
    copy(data, offset, text)
    return offset + len(text)


def byte_of(word: int, place: int) -> int:
    return word >> 8 * place & 0xFF


def pair_of(word: int, place: int) -> int:
    """The 16-bit number that starts at a byte of the word."""
    return word >> 8 * place & 0xFFFF


def at_byte(value: int, place: int) -> int:
    """The value moved to a byte of a signed word."""
    moved = value << 8 * place & _MASK
    return moved - (moved >> 63 << 64)


def mix(state: int, value: int) -> int:
    """Stir a value into a 62-bit hash."""
    product = ((state ^ value) & _MASK) * 0x9E3779B97F4A7C15 & _MASK
    return (product ^ product >> 32) & (_MASK >> 2)


def blend(left: int, right: int) -> int:
    """Both halves of the product of two words, as a 63-bit hash."""
    product = (left & _MASK) * (right & _MASK)
    return (product ^ product >> 64) & (_MASK >> 1)


def spread(value: int, bits: int) -> int:
    """One of 2^bits places. Evenly spaced values, such as prices, seldom share one."""
    return (value * 0x9E3779B97F4A7C15 & _MASK) >> 64 - bits


def with_sign(value: int, sign: int) -> int:
    """Times 1 or -1, which cannot overflow for a value that is `in_range`."""
    return value * sign


def power_of_ten(exponent: int) -> int:
    power: int = 10**exponent
    return power


def in_range(value: int) -> bool:
    """Whether a count of ticks or lots is below 10^18 either side of zero."""
    return -(10**18) < value < 10**18


def numbered(symbol: str, separator: int, number: int) -> str:
    """An ASCII text, one more character, and the digits of a number that is not negative."""
    return f"{symbol}{chr(separator)}{number}"


def natural(value: int) -> int:
    """A Python integer as a word, or -1 unless it is from 0 up to just below 10^18."""
    return value if 0 <= value < 10**18 else -1


def product_fits(left: int, right: int) -> bool:
    return -(1 << 63) < left * right < 1 << 63


def sum_fits(left: int, right: int) -> bool:
    return -(1 << 63) <= left + right < 1 << 63


def fold(state: int, a: int, b: int, c: int, d: int, e: int, f: int) -> int:
    """Stir six values into a 62-bit hash. A change to any one of them changes their weighted sum."""
    return mix(state, a + b * 0x4F1BBCDD + c * 0x2545F491 + d * 0x5851F42D + e * 0x3C6EF373 + f * 0x6A09E667)


def hide_from_collector(items: list[_T]) -> None:
    """For a long list that is in no cycle, so that the garbage collector need not pause to walk it."""


def empty(items: list[_T]) -> None:
    """Compiled, the list keeps its memory for the next items."""
    items.clear()


def set_field(item: object, field: Any, value: object) -> None:
    """For a frozen Struct that nobody has been given yet. `field` is the attribute of its class."""
    field.__set__(item, value)


def places_of(item: object, test: Callable[[object], bool]) -> bytes:
    """For the next two: where a Struct keeps the fields whose values pass the test."""
    return b""


def reclaim(item: object, blank: object, fixed: bytes, lists: bytes) -> bool:
    """Whether a Struct can pass for a new one, as `zip`'s tuple does. Only compiled code can know.

    It has two references, the caller's variable and one more. Its `fixed` fields are those of `blank`, and nothing else
    refers to its `lists`, which this empties.
    """
    return False


def hide_struct(item: object, lists: bytes) -> None:
    """As `hide_from_collector`, for a new Struct and its lists."""


def is_compiled() -> bool:
    """Only then do the next four do anything, and statements on words run with no other thread between them."""
    return False


def fetch(item: object) -> None:
    """Ask the processor to start loading an object that will be needed soon."""


def fetch_in(data: bytearray, offset: int) -> None:
    """As `fetch`, for a place in a span. It reads nothing, so any offset is harmless."""


def fetch_item(items: list[_T], index: int) -> None:
    """As `fetch_in`, for a place in a list."""


def fetch_from(items: list[_T], index: int) -> None:
    """As `fetch`, for the item at a place in a list, if there is one."""


def pause_collector() -> bool:
    """Until `resume_collector`, to which the result goes, no allocation can set off a finalizer."""
    was_running = gc.isenabled()
    gc.disable()
    return was_running


def resume_collector(was_running: bool) -> None:
    if was_running:
        gc.enable()


thread_id = threading.get_ident
