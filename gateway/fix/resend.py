"""Answers a ResendRequest from the stored messages."""

import asyncio
from collections.abc import Callable

from . import tags, wire
from .sender import FixSender
from .session import FixSession
from .wire import FixMessage, Malformed

_MESSAGES_AT_ONCE = 1000


async def resend(session: FixSession, sender: FixSender, request: FixMessage, on_progress: Callable[[], None]) -> None:
    first, last = request.count(tags.BEGIN_SEQ_NO), request.count(tags.END_SEQ_NO)
    if first < 1 or 0 < last < first:
        raise Malformed(wire.WRONG_VALUE, tags.BEGIN_SEQ_NO, "BeginSeqNo must be from 1 to EndSeqNo")
    comp_id, latest = session.head.comp_id, session.head.next_out - 1
    last = min(last or latest, latest)
    await session.commit()
    sender.begin_resend()
    try:
        for segment in session.store.covering(first, last):
            stored = await asyncio.to_thread(session.store.sent, segment, first, last)
            for start in range(0, len(stored), _MESSAGES_AT_ONCE):
                now, messages = wire.write_time(wire.now()), []
                for sent in stored[start : start + _MESSAGES_AT_ONCE]:
                    if first < sent.seq:
                        messages.append(_gap_fill(comp_id, first, sent.seq))
                    messages.append(wire.encode(sent.type, comp_id, sent.seq, now, _again(sent.sent_at) + sent.body))
                    first = sent.seq + 1
                await sender.resend(b"".join(messages))
                on_progress()
                await asyncio.sleep(0)
        if first <= last:
            await sender.resend(_gap_fill(comp_id, first, last + 1))
    finally:
        sender.end_resend()


def _again(first_sent_at: str) -> str:
    return wire.join({tags.POSS_DUP_FLAG: "Y", tags.ORIG_SENDING_TIME: first_sent_at})


def _gap_fill(comp_id: str, seq: int, next_seq: int) -> bytes:
    now = wire.write_time(wire.now())
    body = _again(now) + wire.join({tags.GAP_FILL_FLAG: "Y", tags.NEW_SEQ_NO: next_seq})
    return wire.encode(tags.SEQUENCE_RESET, comp_id, seq, now, body)
