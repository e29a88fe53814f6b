"""Answers a ResendRequest from the stored messages."""

import asyncio
from collections.abc import Callable

from . import tags, wire
from .records import Sent
from .sender import FixSender
from .session import FixSession
from .wire import FixMessage, Malformed

_MESSAGES_AT_ONCE = 1000


async def resend(session: FixSession, sender: FixSender, request: FixMessage, on_progress: Callable[[], None]) -> None:
    first, last = request.count(tags.BEGIN_SEQ_NO), request.count(tags.END_SEQ_NO)
    if first < 1 or 0 < last < first:
        raise Malformed(wire.WRONG_VALUE, tags.BEGIN_SEQ_NO, "BeginSeqNo must be from 1 to EndSeqNo")
    latest = session.head.next_out - 1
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
                        messages.append(_gap_fill(session, first, sent.seq))
                    messages.append(_again(session, sent, now))
                    first = sent.seq + 1
                await sender.resend(b"".join(messages))
                on_progress()
                await asyncio.sleep(0)
        if first <= last:
            await sender.resend(_gap_fill(session, first, last + 1))
    finally:
        sender.end_resend()


def _again(session: FixSession, sent: Sent, now: str) -> bytes:
    body = wire.join({tags.POSS_DUP_FLAG: "Y", tags.ORIG_SENDING_TIME: sent.sent_at}) + sent.body
    return wire.encode(sent.type, session.head.comp_id, sent.seq, now, body, session.settings.comp_id)


def _gap_fill(session: FixSession, seq: int, next_seq: int) -> bytes:
    now, body = wire.write_time(wire.now()), wire.join({tags.GAP_FILL_FLAG: "Y", tags.NEW_SEQ_NO: next_seq})
    return _again(session, Sent(seq, tags.SEQUENCE_RESET, now, body), now)
