"""A growing byte buffer that takes records and text without making a Python object for each."""

from . import intrinsics


class Buffer:
    def __init__(self, expected_bytes: int = 0) -> None:
        self.data = bytearray(expected_bytes)
        self.size = 0

    def reserve(self, count: int) -> int:
        """Make room for `count` more bytes, and return where they start."""
        start = self.size
        self.size = start + count
        if not intrinsics.holds(self.data, start, count):
            self._grow()
        return start

    def _grow(self) -> None:
        self.data += bytes(self.size + self.size // 2 + 256 - len(self.data))

    def put(self, text: bytes) -> None:
        start = self.reserve(len(text))
        intrinsics.copy(self.data, start, text)

    def put_byte(self, byte: int) -> None:
        at = self.reserve(1)
        self.data[at] = byte

    def put_range(self, source: bytes, start: int, stop: int) -> None:
        at = self.reserve(stop - start)
        intrinsics.copy_part(self.data, at, source, start, stop - start)

    def move_from(self, other: "Buffer") -> None:
        at = self.reserve(other.size)
        intrinsics.copy_between(self.data, at, other.data, other.size)
        other.size = 0

    def put_word(self, value: int) -> None:
        start = self.reserve(8)
        intrinsics.store(self.data, start, value)

    def put_decimal(self, mantissa: int, scale: int) -> None:
        """Write mantissa / 10^scale as plain text."""
        at = self.reserve(24)
        self.size = intrinsics.store_decimal(self.data, at, mantissa, scale)

    def put_integer(self, value: int) -> None:
        self.put_decimal(value, 0)

    def take(self) -> bytes:
        """Return what was written, and start again."""
        return self.take_between(b"", b"")

    def take_between(self, head: bytes, tail: bytes) -> bytes:
        written = intrinsics.between(head, self.data, self.size, tail)
        self.size = 0
        if len(self.data) > 1 << 22:
            self.data = bytearray()
        return written
