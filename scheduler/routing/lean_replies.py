"""The lean form of a reply, for a sender that is not reading: its orders' results, and refusals for its queries.

A few bytes of queries can ask for far more than their connection had unread when they came.
"""

import re

from ...protocol import codes
from ...protocol.commands.command import QUERY_OPS
from ...protocol.commands.parsed_frame import FOR_BOOK, PACKED, ParsedFrame, Section
from ...protocol.packed.section import SectionReader, replace_texts
from ...protocol.refusal import UNREAD_REPLIES
from ...runtime.messages import Answer

# The gateway's window of frames bounds the replies below this size.
_SMALL_REPLY_BYTES = 2048
_REFUSED = UNREAD_REPLIES._as_json()
_QUERY = re.compile(rb'\{"op":"(?:%b)"' % "|".join(sorted(QUERY_OPS)).encode())


def first_answer(frame_id: int, reply: bytes, batch: ParsedFrame, outputs: list[bytes]) -> Answer:
    if len(reply) <= _SMALL_REPLY_BYTES:
        return Answer(frame_id, reply)
    return Answer(frame_id, reply, _lean_reply(batch, outputs), batch.envelope is not None)


def repeated_answer(frame_id: int, reply: bytes) -> Answer:
    """For a session's frame that was sent again. That changed nothing, so all of it can be refused."""
    return Answer(frame_id, reply, _REFUSED, is_in_session=True)


def _lean_reply(batch: ParsedFrame, outputs: list[bytes]) -> bytes | None:
    if not any(map(_has_queries, batch.sections)):
        return None
    if batch.envelope is None and all(section.is_query for section in batch.sections):
        return _REFUSED
    return batch.reply([_shed(batch, *pair) for pair in zip(batch.sections, outputs, strict=True)])


def _has_queries(section: Section) -> bool:
    texts_at = codes.SECTION_SIZE + section.count * codes.COMMAND_SIZE
    return section.is_query or (section.kind == FOR_BOOK and _QUERY.search(section.data, texts_at) is not None)


def _shed(batch: ParsedFrame, section: Section, output: bytes) -> bytes:
    if section.is_query:
        return batch.refused(section, UNREAD_REPLIES).data
    if not _has_queries(section):
        return output
    commands = SectionReader(section.data, codes.COMMAND_SIZE)
    asks = [
        commands.kind(index) == codes.JSON_COMMAND and _QUERY.match(commands.text(commands.identity(index)))
        for index in range(commands.count)
    ]
    if batch.shape != PACKED:
        lines = zip(asks, output.split(b"\n"), strict=True)
        return b"\n".join(_REFUSED if is_query else line for is_query, line in lines)
    results = SectionReader(output, codes.RESULT_SIZE)
    firsts = [index for index in range(results.count) if results.kind(index) <= codes.JSON_RESULT]
    numbers = [results.identity(index) for is_query, index in zip(asks, firsts, strict=True) if is_query]
    return replace_texts(results, numbers, _REFUSED)
