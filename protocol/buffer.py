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
        self.data.extend(bytes(self.size + self.size // 2 + 64 - len(self.data)))

    def put(self, text: bytes) -> None:
        start = self.reserve(len(text))
        intrinsics.copy(self.data, start, text)

    def put_line(self, lines: bytes, start: int) -> int:
        """Write the line that starts here, without its newline. Returns where the next one starts."""
        size = intrinsics.line_end(lines, start) - start
        at = self.reserve(size)
        intrinsics.copy_part(self.data, at, lines, start, size)
        return start + size + 1

    def put_word(self, value: int) -> None:
        start = self.reserve(8)
        intrinsics.store(self.data, start, value)

    def put_decimal(self, mantissa: int, scale: int) -> None:
        """Write mantissa / 10^scale as plain text."""
        if mantissa == 0:
            scale = 0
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
        while digits <= 18 and mantissa >= intrinsics.power_of_ten(digits):
            digits += 1
        first = self.reserve(digits + 1 if scale else digits)
        data, rest = self.data, mantissa
        point = self.size - scale - 1 if scale else -1
        for at in range(self.size - 1, first - 1, -1):
            if at == point:
                data[at] = ord(".")
            else:
                data[at] = ord("0") + rest % 10
                rest //= 10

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
