"""The lean form of a reply, for a sender that is not reading: its orders' results, and refusals for its queries.

A few bytes of queries can ask for far more than their connection had unread when they came.
"""

import re

from ...protocol import codes
from ...protocol.commands.command import QUERY_OPS
from ...protocol.commands.parsed_frame import PACKED, ParsedFrame, Part
from ...protocol.packed.section import HEADER, TEXT_END, first_section, sections_in
from ...protocol.refusal import UNREAD_REPLIES
from ...runtime.messages import Answer

# The gateway's window of frames bounds the replies below this size.
_SMALL_REPLY_BYTES = 2048
_REFUSED = UNREAD_REPLIES._as_json()
_QUERY = re.compile(rb'\{"op":"(?:%b)"' % "|".join(sorted(QUERY_OPS)).encode())


def first_answer(frame_id: int, reply: bytes, batch: ParsedFrame, outputs: list[bytes]) -> Answer:
    if len(reply) <= _SMALL_REPLY_BYTES or batch.frames > 1:
        return Answer(frame_id, reply, None, False, batch.frames)
    return Answer(frame_id, reply, _lean_reply(batch, outputs), batch.envelope is not None)


def repeated_answer(frame_id: int, reply: bytes) -> Answer:
    """For a session's frame that was sent again. That changed nothing, so all of it can be refused."""
    return Answer(frame_id, reply, _REFUSED, is_in_session=True)


def _lean_reply(batch: ParsedFrame, outputs: list[bytes]) -> bytes | None:
    if not any(part.has_queries or part.is_query for part in batch.parts):
        return None
    if batch.envelope is None and all(part.is_query for part in batch.parts):
        return _REFUSED
    return batch.reply([_shed(batch, *pair) for pair in zip(batch.parts, outputs, strict=True)])


def _shed(batch: ParsedFrame, part: Part, output: bytes) -> bytes:
    if part.is_query:
        return batch.refused(part, UNREAD_REPLIES).data
    if not part.has_queries:
        return output
    pairs = zip(sections_in(part.data, codes.COMMAND_SIZE), batch.split_output(output), strict=True)
    return batch.join_outputs([_shed_section(batch, *pair) for pair in pairs])


def _shed_section(batch: ParsedFrame, section: bytes, output: bytes) -> bytes:
    commands = first_section(section, codes.COMMAND_SIZE)
    asks = [
        commands.kind(index) == codes.JSON_COMMAND and _QUERY.match(commands.text(commands.identity(index)))
        for index in range(commands.count)
        if commands.kind(index) < codes.TERMS_COMMAND
    ]
    if batch.shape != PACKED:
        lines = zip(asks, output.split(b"\n"), strict=True)
        return b"\n".join(_REFUSED if is_query else line for is_query, line in lines)
    results = first_section(output, codes.RESULT_SIZE)
    firsts = [index for index in range(results.count) if results.kind(index) <= codes.JSON_RESULT]
    shed = {results.identity(index) for is_query, index in zip(asks, firsts, strict=True) if is_query}
    numbers = range(1, results.text_count() + 1)
    texts = b"".join((_REFUSED if number in shed else results.text(number)) + TEXT_END for number in numbers)
    records = output[HEADER.size : results.offset(results.count)]
    return HEADER.pack(results.symbol().encode(), results.count, len(texts)) + records + texts
