"""A ring of fixed-size records."""

from ...protocol import intrinsics

# Room that a ring buffer may keep after a long batch, for the next.
_SPARE_RECORDS = 20_000


class RingBuffer:
    """Fixed-size records numbered from 1, of which the latest are kept, `first` to `last`, in a ring."""

    def __init__(self, record_size: int) -> None:
        self._data = bytearray()
        self.span = intrinsics.span(self._data)
        self.record_size = record_size
        self.first = 1
        self.last = 0
        self._capacity = 0
        # Where the next record goes, and how far that can move before the ring must be looked at again.
        self._end = self._stop = 0

    def count(self) -> int:
        return self.last - self.first + 1

    def append(self) -> int:
        """Where in `span` to write the new last record."""
        if self._end == self._stop:
            self._make_room()
        at = self._end
        self.last += 1
        self._end += self.record_size
        return at

    def fetch_end(self) -> None:
        intrinsics.fetch_in(self.span, self._end)
        intrinsics.fetch_in(self.span, self._end + self.record_size)

    def read(self, seq: int, field: int) -> int:
        if not self.first <= seq <= self.last:
            raise IndexError(seq)
        at = self._end - (self.last - seq + 1) * self.record_size
        return intrinsics.peek_one(self.span, field + (at if at >= 0 else at + self._capacity * self.record_size))

    def forget(self, keep: int) -> None:
        self.first = max(self.first, self.last - keep + 1)
        if self._capacity > 4 * keep + _SPARE_RECORDS:
            self._lay_out(self.dump(), keep + _SPARE_RECORDS)

    def dump(self) -> bytes:
        start = self._end - self.count() * self.record_size
        ring = memoryview(self._data)
        return b"".join((ring[len(ring) + min(start, 0) :], ring[max(start, 0) : self._end]))

    def restore(self, last: int, records: bytes) -> None:
        count = len(records) // self.record_size
        self.first, self.last = last - count + 1, last
        self._lay_out(records, count)

    def _make_room(self) -> None:
        if self.count() == self._capacity:
            self._lay_out(self.dump(), self._capacity + min(self._capacity, max(self._capacity // 4, 4096)) + 2)
        if self._end == len(self._data):
            self._end = 0
        self._stop = min(len(self._data), self._end + (self._capacity - self.count()) * self.record_size)

    def _lay_out(self, records: bytes, capacity: int) -> None:
        self._data = bytearray(capacity * self.record_size)
        self.span = intrinsics.span(self._data)
        intrinsics.copy(self._data, 0, records)
        self._capacity = capacity
        self._end = self._stop = len(records)
