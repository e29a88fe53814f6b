"""A request frame after parsing: its commands in parts, and what it takes to put the reply together."""

from typing import Any

import msgspec

from .. import codes
from ..envelope import Envelope
from ..limits import MAX_QUERY_BYTES
from ..packed.builder import weave
from ..packed.frame import MAGIC, MAGIC_WITH_TERMS, pack_frame
from ..packed.section import SectionReader, sections_in, text_section, with_symbol
from ..refusal import Refusal
from .command import Command, decode_command, encode_command

# The shapes of a request, and so of its reply.
SINGLE, ARRAY, PACKED = 0, 1, 2
# Who answers a part.
FOR_BOOKS, FOR_EVERY_BOOK, FOR_ENGINE, ANSWERED, FOR_HISTORY, FOR_ACCOUNT = range(6)
BETWEEN_SECTIONS = bytes([codes.END_OF_LINES])


class Part(msgspec.Struct, array_like=True, gc=False):
    """Sections that are handled alike. Most frames have one. The journal stores these: add fields at the end."""

    kind: int
    # In journals before format 3, a part had one section, and its symbol was here rather than in its header.
    symbol: str
    # FOR_BOOKS: a run of checked sections. ANSWERED: their results. Otherwise one command as JSON.
    data: bytes
    count: int
    # Further books that its one section may change, all in the symbol's group if it does.
    others: tuple[str, ...] = ()
    # Its one section may create its book in a group, and so on another shard.
    may_regroup: bool = False
    # It holds nothing but queries.
    is_query: bool = False
    sections: int = 1
    has_queries: bool = False

    @property
    def run(self) -> bytes:
        return with_symbol(self.data, self.symbol) if self.symbol else self.data

    def split(self) -> list["Part"]:
        """A part for each section."""
        if self.kind != FOR_BOOKS or self.sections == 1:
            return [self]
        sections = sections_in(self.data, codes.COMMAND_SIZE)
        return [msgspec.structs.replace(self, data=each, count=_counts(each)[0][1], sections=1) for each in sections]


class ParsedFrame(msgspec.Struct, array_like=True, gc=False):
    """The journal stores these: add fields at the end, with defaults."""

    shape: int
    parts: list[Part]
    # See FrameBuilder.order.
    order: bytes = b""
    envelope: Envelope | None = None
    # Hashes of the commands, as sent and as parsed. A resent session frame matches at least one.
    fingerprints: tuple[int, int] = (0, 0)
    # The sender, and the account of the commands that name none.
    account: bytes = b"default"
    # Above 1, it stands for that many frames in a row from one connection, each a single order. Each gets a line.
    frames: int = 1
    # Of a packed frame.
    layout: int = 1
    # It has a command for an account, or one that may change what orders must hold.
    concerns_funds: bool = False

    def reply(self, outputs: list[bytes]) -> bytes:
        """The reply frame, from each part's results: packed if the request was, else lines of JSON."""
        if self.shape == SINGLE:
            return outputs[0]
        if self.shape == PACKED:
            magic = MAGIC if self.layout == 1 else MAGIC_WITH_TERMS
            return pack_frame(outputs, self.envelope, sum([part.sections for part in self.parts]), magic)
        lines = BETWEEN_SECTIONS.join(outputs)
        if self.frames > 1:
            return weave(b"", self.order, lines, codes.END_OF_LINE, b"") if self.order else lines
        head, tail = b"[", b"]"
        if self.envelope is not None:
            session = msgspec.json.encode(self.envelope.session)
            head, tail = b'{"session":%b,"seq":%d,"results":[' % (session, self.envelope.seq), b"]}"
        if self.order:
            return weave(head, self.order, lines, ord(","), tail)
        return b"".join((head, lines.replace(b"\n", b",").replace(BETWEEN_SECTIONS, b","), tail))

    def output(self, symbol: str, results: list[bytes]) -> bytes:
        """JSON results that no shard gave, as a section's output."""
        if self.shape != PACKED:
            return b"\n".join(results)
        return text_section(symbol, codes.RESULT_SIZE, codes.JSON_RESULT, results)

    def join_outputs(self, outputs: list[bytes]) -> bytes:
        """A part's output, from that of each of its sections."""
        return (b"" if self.shape == PACKED else BETWEEN_SECTIONS).join(outputs)

    def split_output(self, output: bytes) -> list[bytes]:
        return sections_in(output, codes.RESULT_SIZE) if self.shape == PACKED else output.split(BETWEEN_SECTIONS)

    def refused(self, part: Part, refusal: Refusal) -> Part:
        """What stands in for a part whose commands are all refused."""
        if part.kind == ANSWERED and part.sections > 1:
            return part  # It has been refused once, and no longer says how many commands each section had.
        counts = _counts(part.run) if part.kind == FOR_BOOKS else [(part.symbol, part.count)]
        outputs = [self.output(symbol, [refusal._as_json()] * count) for symbol, count in counts]
        return Part(ANSWERED, "", self.join_outputs(outputs), part.count, sections=part.sections)


def _counts(run: bytes) -> list[tuple[str, int]]:
    section, counts = SectionReader(run, codes.COMMAND_SIZE), []
    while section.step():
        counts.append((section.symbol(), section.command_count()))
    return counts


def too_many_results() -> Refusal:
    return Refusal("too_large", f"the queries before this one in its frame gave over {MAX_QUERY_BYTES} bytes")


def section_of(command: Command, symbol: str = "") -> bytes:
    """A section that holds just this command."""
    return text_section(symbol, codes.COMMAND_SIZE, codes.JSON_COMMAND, [encode_command(command)])


def run_of(command: Command, symbols: list[str]) -> bytes:
    """The same command for each of these books."""
    section = section_of(command)
    return b"".join([with_symbol(section, symbol) for symbol in symbols])


def part_of(command: Command, symbols: list[str]) -> Part:
    return Part(FOR_BOOKS, "", run_of(command, symbols), len(symbols), sections=len(symbols))


def put_to_books(part: Part) -> Part:
    """A history query, for an engine that has no store."""
    command = decode_command(part.data)
    if command.symbol is None:
        return msgspec.structs.replace(part, kind=FOR_EVERY_BOOK)
    return msgspec.structs.replace(part, kind=FOR_BOOKS, symbol="", data=section_of(command, command.symbol))


def add_up(command: Command, results: list[bytes]) -> bytes:
    """One result from each book's: their counts are summed and their lists joined."""
    total: dict[str, Any] = {"ok": True} | msgspec.json.decode(_NOTHING[command.op])
    if command.op == "phase":
        total["phase"] = command.phase
    for result in results:
        members = msgspec.json.decode(result)
        if not members.pop("ok"):
            return result
        for name, value in members.items():
            total[name] = value if isinstance(value, str) else total[name] + value
    return msgspec.json.encode(total)


_NOTHING = {
    "orders": b'{"orders":[]}',
    "position": b'{"positions":[]}',
    "symbols": b'{"symbols":[]}',
    "cancel_all": b'{"cancelled":0}',
    "suspend": b'{"cancelled":0}',
    "phase": b'{"symbols":[],"trades":[]}',
    "cancel_owned": b'{"cancelled":0}',
    "clock_back": b"{}",
    "watch": b'{"too_old":[]}',
}
