"""A section: one symbol's fixed-size records, then the texts that they refer to by number."""

import struct

from .. import codes, intrinsics
from ..buffer import Buffer

HEADER = struct.Struct("<32sII")
# No UTF-8 text holds this byte, so it can end each one.
TEXT_END = b"\xff"


class SectionWriter:
    def __init__(self, record_size: int) -> None:
        self.records = Buffer()
        self.record_size = record_size
        self.texts: list[bytes] = []

    def add_text(self, text: bytes) -> int:
        """Store a text and return its number. Texts count from 1."""
        self.texts.append(text)
        return len(self.texts)

    def add_command(self, head: int, identity: int, price: int, quantity: int) -> None:
        """A command record."""
        at = self.records.reserve(codes.COMMAND_SIZE)
        intrinsics.store_four(self.records.data, at, head, identity, price, quantity)

    def add_result(self, head: int, identity: int, price: int, quantity: int, number: int, filled: int) -> None:
        """For a trade, the last two are the maker's and the taker's order numbers."""
        at = self.records.reserve(codes.RESULT_SIZE)
        intrinsics.store_six(self.records.data, at, head, identity, price, quantity, number, filled)

    def add_text_record(self, kind: int, text: bytes) -> None:
        if self.record_size == codes.COMMAND_SIZE:
            self.add_command(kind, self.add_text(text), 0, 0)
        else:
            self.add_result(kind, self.add_text(text), 0, 0, 0, 0)

    def finish(self, symbol: str) -> bytes:
        texts = TEXT_END.join(self.texts) + TEXT_END if self.texts else b""
        self.texts = []
        header = HEADER.pack(symbol.encode(), self.records.size // self.record_size, len(texts))
        return self.records.take_between(header, texts)


class SectionReader:
    """A section whose length is known to agree with its header."""

    def __init__(self, data: bytes, record_size: int) -> None:
        self.data = data
        self.record_size = record_size
        self.count = intrinsics.load(data, codes.SECTION_COUNTS) & 0xFFFFFFFF
        self.texts = data[self.offset(self.count) :].split(TEXT_END)
        self.texts.pop()

    def offset(self, index: int) -> int:
        return codes.SECTION_SIZE + index * self.record_size

    def kind(self, index: int) -> int:
        """A command's op, or a result's kind."""
        return intrinsics.byte_of(intrinsics.load(self.data, self.offset(index)), codes.RESULT_KIND)

    def identity(self, index: int) -> int:
        return intrinsics.load(self.data, self.offset(index) + codes.RESULT_ID)

    def has_text(self, number: int) -> bool:
        return 0 < number <= len(self.texts)

    def text(self, number: int) -> bytes:
        return self.texts[number - 1]


def symbol_of(section: bytes) -> str:
    return section[: codes.SECTION_SYMBOL_SIZE].rstrip(b"\0").decode("latin-1")


def replace_texts(section: SectionReader, numbers: list[int], text: bytes) -> bytes:
    writer = SectionWriter(section.record_size)
    writer.records.put(section.data[codes.SECTION_SIZE : section.offset(section.count)])
    writer.texts.extend(section.texts)
    for number in numbers:
        writer.texts[number - 1] = text
    return writer.finish(symbol_of(section.data))


def one_text_section(symbol: str, record_size: int, kind: int, text: bytes) -> bytes:
    writer = SectionWriter(record_size)
    writer.add_text_record(kind, text)
    return writer.finish(symbol)
