"""A request frame after parsing: its commands in sections, and what it takes to put the reply together."""

from typing import Any

import msgspec

from .. import codes
from ..limits import MAX_QUERY_BYTES
from ..packed.builder import weave
from ..packed.frame import Envelope, pack_frame
from ..packed.section import SectionWriter, one_text_section
from ..refusal import Refusal
from .command import Command, encode_command

# The shapes of a request, and so of its reply.
SINGLE, ARRAY, PACKED = 0, 1, 2
# Who answers a section.
FOR_BOOK, FOR_EVERY_BOOK, FOR_ENGINE, ANSWERED = 0, 1, 2, 3


class Section(msgspec.Struct, array_like=True, gc=False):
    """The journal stores these: add fields at the end, with defaults."""

    kind: int
    symbol: str
    # FOR_BOOK: checked packed commands. ANSWERED: the results. Otherwise one command as JSON.
    data: bytes
    count: int
    # Further books that the section may change, all in the symbol's group if it does.
    others: tuple[str, ...] = ()
    # It may create its book in a group, and so on another shard.
    may_regroup: bool = False
    # It holds nothing but queries.
    is_query: bool = False


class ParsedFrame(msgspec.Struct, array_like=True, gc=False):
    """The journal stores these: add fields at the end, with defaults."""

    shape: int
    sections: list[Section]
    # See FrameBuilder.order.
    order: bytes = b""
    envelope: Envelope | None = None
    # Hashes of the commands, as sent and as parsed. A resent session frame matches at least one.
    fingerprints: tuple[int, int] = (0, 0)
    # The sender, and the account of the commands that name none.
    account: bytes = b"default"

    def reply(self, outputs: list[bytes]) -> bytes:
        """The reply frame, from each section's results: packed if the request was, else lines of JSON."""
        if self.shape == PACKED:
            return pack_frame(outputs, self.envelope)
        if self.shape == SINGLE:
            return outputs[0]
        head, tail = b"[", b"]"
        if self.envelope is not None:
            session = msgspec.json.encode(self.envelope.session)
            head, tail = b'{"session":%b,"seq":%d,"results":[' % (session, self.envelope.seq), b"]}"
        if self.order:
            return weave(head, self.order, outputs, tail)
        return b"".join((head, b"".join(outputs).replace(b"\n", b","), tail))

    def output(self, symbol: str, results: list[bytes]) -> bytes:
        """JSON results that no shard gave, as a section's output."""
        if self.shape != PACKED:
            return b"\n".join(results)
        writer = SectionWriter(codes.RESULT_SIZE)
        for result in results:
            writer.add_text_record(codes.JSON_RESULT, result)
        return writer.finish(symbol)

    def refused(self, section: Section, refusal: Refusal) -> Section:
        """What stands in for a section whose commands are all refused."""
        results = self.output(section.symbol, [refusal._as_json()] * section.count)
        return Section(ANSWERED, section.symbol, results, section.count)


def too_many_results() -> Refusal:
    return Refusal("too_large", f"the queries before this one in its frame gave over {MAX_QUERY_BYTES} bytes")


def section_of(command: Command) -> bytes:
    """A section that holds just this command, for whichever book its job names."""
    return one_text_section("", codes.COMMAND_SIZE, codes.JSON_COMMAND, encode_command(command))


def add_up(op: str, results: list[bytes]) -> bytes:
    """One result from each book's: their counts are summed and their lists joined."""
    total: dict[str, Any] = {"ok": True} | msgspec.json.decode(_NOTHING[op])
    for result in results:
        members = msgspec.json.decode(result)
        if not members.pop("ok"):
            return result
        for name, value in members.items():
            total[name] += value
    return msgspec.json.encode(total)


_NOTHING = {
    "orders": b'{"orders":[]}',
    "position": b'{"positions":[]}',
    "symbols": b'{"symbols":[]}',
    "cancel_all": b'{"cancelled":0}',
    "cancel_owned": b'{"cancelled":0}',
    "clock_back": b"{}",
    "watch": b'{"too_old":[]}',
}
