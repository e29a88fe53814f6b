"""Orders by a key and then by number, with the least in front. Any one can be taken out in logarithmic time."""

from ...protocol import intrinsics
from ...protocol.buffer import Buffer

# A row is the key, the order's number, and the place of its terms.
_HEAP_ROW = 24


class OrderHeap:
    """For orders that have terms. The place of those is small and dense, so it serves to find an order's row."""

    def __init__(self) -> None:
        self.count = 0
        self._rows = Buffer()
        self._row_of = Buffer()

    def first_key(self) -> int:
        return self._word(0, 0)

    def first_number(self) -> int:
        return self._word(0, 1)

    def add(self, terms: int, key: int, number: int) -> None:
        self._rows.reserve(_HEAP_ROW)
        self._row_of.reserve(max(8 * terms + 8 - self._row_of.size, 0))
        self.count += 1
        self._settle(self.count - 1, terms, key, number)

    def remove(self, terms: int) -> None:
        row = intrinsics.peek(self._row_of.data, 8 * terms)
        if row >= self.count or self._word(row, 2) != terms:
            raise LookupError(terms)
        self.count -= 1
        self._rows.size -= _HEAP_ROW
        if row < self.count:
            self._settle(row, self._word(self.count, 2), self._word(self.count, 0), self._word(self.count, 1))

    def _settle(self, row: int, terms: int, key: int, number: int) -> None:
        """Put an entry in the empty row, or as far above or below it as it belongs."""
        while row > 0 and not self._is_before((row - 1) >> 1, key, number):
            row = self._move((row - 1) >> 1, row)
        while (child := 2 * row + 1) < self.count:
            if child + 1 < self.count and self._is_before(child + 1, self._word(child, 0), self._word(child, 1)):
                child += 1
            if not self._is_before(child, key, number):
                break
            row = self._move(child, row)
        self._put(row, terms, key, number)

    def _is_before(self, row: int, key: int, number: int) -> bool:
        own = self._word(row, 0)
        return own < key or (own == key and self._word(row, 1) < number)

    def _move(self, source: int, target: int) -> int:
        self._put(target, self._word(source, 2), self._word(source, 0), self._word(source, 1))
        return source

    def _put(self, row: int, terms: int, key: int, number: int) -> None:
        intrinsics.store(self._rows.data, row * _HEAP_ROW, key)
        intrinsics.store(self._rows.data, row * _HEAP_ROW + 8, number)
        intrinsics.store(self._rows.data, row * _HEAP_ROW + 16, terms)
        intrinsics.store(self._row_of.data, 8 * terms, row)

    def _word(self, row: int, index: int) -> int:
        return intrinsics.peek(self._rows.data, row * _HEAP_ROW + 8 * index)
