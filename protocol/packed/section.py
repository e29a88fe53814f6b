"""A section is one symbol's fixed-size records, then the texts that they refer to by number.

Sections travel end to end in one `bytes`, which is called a run. No stage makes an object for each of them.
"""

import struct

from .. import codes, intrinsics
from ..buffer import Buffer

HEADER = struct.Struct("<32sII")
TEXT_END = bytes([codes.END_OF_TEXT])
_LOW_HALF = 2**32 - 1


class SectionWriter:
    """Writes a run: `begin`, the records and `end` for each section, and then `take`."""

    def __init__(self, record_size: int) -> None:
        self.out = Buffer()
        self.record_size = record_size
        self.text_count = 0
        self._texts = Buffer()
        self._start = 0

    def begin(self, symbol: str) -> None:
        self._start = self.out.reserve(codes.SECTION_SIZE)
        intrinsics.store_symbol(self.out.data, self._start, symbol)

    def add_text(self, text: bytes) -> int:
        """Store a text and return its number. Texts count from 1."""
        self._texts.put(text)
        self._texts.put_byte(codes.END_OF_TEXT)
        self.text_count += 1
        return self.text_count

    def add_command(self, head: int, identity: int, price: int, quantity: int) -> None:
        at = self.out.reserve(codes.COMMAND_SIZE)
        intrinsics.store_four(self.out.data, at, head, identity, price, quantity)

    def add_result(self, head: int, identity: int, price: int, quantity: int, number: int, filled: int) -> None:
        """For a trade, the last two are the maker's and the taker's order numbers."""
        at = self.out.reserve(codes.RESULT_SIZE)
        intrinsics.store_six(self.out.data, at, head, identity, price, quantity, number, filled)

    def add_text_record(self, kind: int, text: bytes) -> None:
        if self.record_size == codes.COMMAND_SIZE:
            self.add_command(kind, self.add_text(text), 0, 0)
        else:
            self.add_result(kind, self.add_text(text), 0, 0, 0, 0)

    def end(self) -> None:
        count = (self.out.size - self._start - codes.SECTION_SIZE) // self.record_size
        counts = count | intrinsics.at_byte(self._texts.size, 4)
        intrinsics.store(self.out.data, self._start + codes.SECTION_COUNTS, counts)
        self.out.move_from(self._texts)
        self.text_count = 0

    def take(self) -> bytes:
        return self.out.take()


class SectionReader:
    """Steps through a run. It is at no section until `step` has been called."""

    def __init__(self, data: bytes, record_size: int, start: int = 0) -> None:
        self.data = data
        self.record_size = record_size
        self.start = self.end = start
        # Where the last section ends.
        self.stop = len(data)
        self.count = 0
        # Where each text ends, found when the first is asked for.
        self._text_ends: Buffer | None = None
        self._has_text_ends = False

    def restart(self, data: bytes) -> None:
        """Read another run."""
        self.data, self.stop = data, len(data)
        self.start = self.end = self.count = 0

    def step(self) -> bool:
        """Go to the next section. False at the end of the data."""
        if self.end >= self.stop:
            return False
        self.start, self._has_text_ends = self.end, False
        counts = intrinsics.load(self.data, self.start + codes.SECTION_COUNTS)
        self.count = counts & _LOW_HALF
        self.end = self.offset(self.count) + (counts >> 32 & _LOW_HALF)
        return True

    def symbol(self) -> str:
        return intrinsics.symbol_at(self.data, self.start)

    def whole(self) -> bytes:
        return intrinsics.bytes_at(self.data, self.start, self.end)

    def offset(self, index: int) -> int:
        return self.start + codes.SECTION_SIZE + index * self.record_size

    def kind(self, index: int) -> int:
        """A command's op, or a result's kind. Past the last record it is zero."""
        if index >= self.count:
            return 0
        return intrinsics.byte_of(intrinsics.load(self.data, self.offset(index)), codes.RESULT_KIND)

    def identity(self, index: int) -> int:
        return intrinsics.load(self.data, self.offset(index) + codes.RESULT_ID)

    def command_count(self) -> int:
        """Of a section that has been checked."""
        count = 0
        for index in range(self.count):
            count += self.kind(index) < codes.TERMS_COMMAND
        return count

    def text_count(self) -> int:
        return self._ends().size // 8 - 1

    def has_text(self, number: int) -> bool:
        return 0 < number <= self.text_count()

    def text_start(self, number: int) -> int:
        return self.text_end(number - 1) + 1

    def text_end(self, number: int) -> int:
        if not 0 <= number <= self.text_count():
            raise IndexError(number)
        return intrinsics.peek(self._ends().data, 8 * number)

    def text(self, number: int) -> bytes:
        return intrinsics.bytes_at(self.data, self.text_start(number), self.text_end(number))

    def _ends(self) -> Buffer:
        ends = self._text_ends
        if ends is None:
            ends = self._text_ends = Buffer(256)
        if not self._has_text_ends:
            self._has_text_ends, ends.size = True, 0
            at = self.offset(self.count) - 1
            while at < self.end:
                ends.put_word(at)
                at = intrinsics.find_byte(self.data, codes.END_OF_TEXT, at + 1, self.end)
        return ends


def first_section(data: bytes, record_size: int) -> SectionReader:
    section = SectionReader(data, record_size)
    section.step()
    return section


def sections_in(run: bytes, record_size: int) -> list[bytes]:
    section, found = SectionReader(run, record_size), []
    while section.step():
        found.append(section.whole())
    return found


def symbols_in(run: bytes) -> list[str]:
    """The symbol of each section of commands."""
    section, found = SectionReader(run, codes.COMMAND_SIZE), []
    while section.step():
        found.append(section.symbol())
    return found


def pick_sections(run: bytes, places: list[int]) -> bytes:
    """The run of just these sections of commands, whose places count from 0 and rise."""
    section, out = SectionReader(run, codes.COMMAND_SIZE), Buffer(len(run))
    passed = 0
    for place in places:
        while passed <= place and section.step():
            passed += 1
        out.put_range(run, section.start, section.end)
    return out.take()


def symbol_of(section: bytes) -> str:
    return intrinsics.symbol_at(section, 0)


def with_symbol(section: bytes, symbol: str) -> bytes:
    return symbol.encode().ljust(codes.SECTION_SYMBOL_SIZE, b"\0") + section[codes.SECTION_SYMBOL_SIZE :]


def text_section(symbol: str, record_size: int, kind: int, texts: list[bytes]) -> bytes:
    """A section with a record for each of these texts."""
    writer = SectionWriter(record_size)
    writer.begin(symbol)
    for text in texts:
        writer.add_text_record(kind, text)
    writer.end()
    return writer.take()
