"""A growing byte buffer that takes records and text without making a Python object for each."""

from . import words


class Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.size = 0

    def reserve(self, count: int) -> int:
        """Make room for `count` more bytes, and return where they start."""
        start = self.size
        self.size = start + count
        if not words.holds(self.data, start, count):
            self._grow()
        return start

    def _grow(self) -> None:
        self.data.extend(bytes(self.size + self.size // 2 - len(self.data)))

    def put(self, text: bytes) -> None:
        start = self.reserve(len(text))
        words.copy(self.data, start, text)

    def put_word(self, value: int) -> None:
        start = self.reserve(8)
        words.store(self.data, start, value)

    def put_decimal(self, mantissa: int, scale: int) -> None:
        """Write mantissa / 10^scale as plain text."""
        while scale >= 4 and mantissa % 10_000 == 0:
            mantissa //= 10_000
            scale -= 4
        while scale > 0 and mantissa % 10 == 0:
            mantissa //= 10
            scale -= 1
        if mantissa < 0:
            self.put(b"-")
            mantissa = -mantissa
        digits = scale + 1
        while digits <= 18 and mantissa >= words.power_of_ten(digits):
            digits += 1
        self.reserve(digits + 1 if scale else digits)
        at = self.size
        for place in range(digits):
            if scale and place == scale:
                at -= 1
                self.data[at] = ord(".")
            at -= 1
            self.data[at] = ord("0") + mantissa % 10
            mantissa //= 10

    def put_integer(self, value: int) -> None:
        self.put_decimal(value, 0)

    def take(self) -> bytes:
        """Return what was written, and start again."""
        return self.take_between(b"", b"")

    def take_between(self, head: bytes, tail: bytes) -> bytes:
        written = b"".join((head, memoryview(self.data)[: self.size], tail))
        self.size = 0
        if len(self.data) > 1 << 22:
            self.data = bytearray()
        return written
