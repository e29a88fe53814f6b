"""Sorts a batch's commands into sections by symbol, and remembers the order that they came in."""

from array import array
from functools import lru_cache, partial
from typing import Any

from .. import codes
from ..buffer import Buffer
from ..commands.fields import read_symbol
from ..commands.record import CommandRecord
from ..refusal import Refusal
from .section import SectionWriter

# A record names its account by a 16-bit text number.
_MAX_TEXTS = 65_000
read_known_symbol = lru_cache(maxsize=1 << 14)(partial(read_symbol, "symbol"))


class SectionBuilder:
    """A section being written."""

    def __init__(self, symbol: str, index: int) -> None:
        self.symbol = symbol
        self.index = index
        self.writer = SectionWriter(codes.COMMAND_SIZE)
        self._accounts: dict[bytes, int] = {}

    def __len__(self) -> int:
        return self.writer.records.size // codes.COMMAND_SIZE

    def has_room(self) -> bool:
        return len(self.writer.texts) < _MAX_TEXTS

    def add_record(self, record: CommandRecord) -> None:
        account_text = 0
        if record.account is not None:
            account_text = self._accounts.get(record.account, 0)
            if not account_text:
                account_text = self._accounts[record.account] = self.writer.add_text(record.account)
        record.write(self.writer, account_text)

    def finish(self) -> bytes:
        return self.writer.finish(self.symbol)


class FrameBuilder:
    def __init__(self) -> None:
        self.builders: list[SectionBuilder] = []
        self._order: list[int] = []
        self._open: dict[Any, SectionBuilder] = {}
        self._record = CommandRecord()

    def add_plain(self, fields: object) -> bool:
        """Add the command if it fits a record and is plainly right."""
        record = self._record
        if type(fields) is not dict or not record.fill(fields) or type(record.symbol) is not str or not record.symbol:
            return False
        try:
            builder = self.builder_for(record.symbol)
        except Refusal:
            return False
        builder.add_record(record)
        return True

    def builder_for(self, symbol: str) -> SectionBuilder:
        """The section that takes the next command, which is for this symbol, or "" for none."""
        builder = self._open.get(symbol)
        if builder is None and symbol:
            symbol = read_known_symbol(symbol)
            builder = self._open.get(symbol)
        if builder is None or not builder.has_room():
            builder = self._open[symbol] = SectionBuilder(symbol, len(self.builders))
            self.builders.append(builder)
        self._order.append(builder.index)
        return builder

    def builder_alone(self) -> SectionBuilder:
        """A section for one command that reaches past one book. No later command is sorted ahead of it."""
        self._open.clear()
        builder = self.builder_for("")
        self._open.clear()
        return builder

    def order(self) -> bytes:
        """Each command's section, as 32-bit numbers. Empty when there is only one."""
        return array("I", self._order).tobytes() if len(self.builders) > 1 else b""

    def __len__(self) -> int:
        return len(self._order)


def interleave(order: bytes, sections: list[list[bytes]]) -> list[bytes]:
    """Put each section's results back in the order of their commands."""
    if not order:
        return [result for section in sections for result in section]
    streams = [iter(section) for section in sections]
    return [next(streams[index]) for index in memoryview(order).cast("I")]


def weave(head: bytes, order: bytes, sections: list[bytes], tail: bytes) -> bytes:
    """As `interleave`, from each section's lines straight to one text, with commas between them."""
    out = Buffer(sum(map(len, sections)) + len(sections))
    starts = [0] * len(sections)
    for index in memoryview(order).cast("I"):
        if out.size:
            out.put(b",")
        starts[index] = out.put_line(sections[index], starts[index])
    return out.take_between(head, tail)
