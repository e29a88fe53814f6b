"""The requests that are made of a JetStream stream. Each is safe to repeat."""

from nats.js import JetStreamContext
from nats.js.api import Header, RawStreamMsg, StreamState
from nats.js.errors import APIError

from ..storage.disk import Damage
from .nats_connection import Unsettled
from .replicas import from_any_copy

# JetStream's codes.
_NO_MESSAGE = 10037
_WRONG_SEQUENCE = (10071, 10164)


async def find(js: JetStreamContext, stream: str, subject: str | None, seq: int | None = None) -> RawStreamMsg | None:
    """A subject's last message, or its first from `seq` on; with no subject, the one at `seq`.

    Only the stream's leader answers these, so they are never a lagging replica's view.
    """

    async def read() -> RawStreamMsg | None:
        try:
            return await js.get_msg(stream, seq, subject, next=bool(subject and seq))
        except APIError as error:
            if error.err_code != _NO_MESSAGE:
                raise
        # A server gives the same code when it cannot read the message. Its index of subjects tells the two apart.
        if subject and not seq and (await state_of(js, stream, subject)).subjects:
            raise Damage(f"the last message of {subject} in stream {stream} cannot be read")
        return None

    try:
        return await from_any_copy(js, stream, read)
    except Damage as damage:
        # Its callers must not take a file for lost, and pass it over, while a disk may only be slow to answer.
        raise Unsettled(str(damage)) from None


async def state_of(js: JetStreamContext, stream: str, subjects: str | None = None) -> StreamState:
    info = await js.stream_info(stream, subjects)
    if info.cluster is not None and info.cluster.replicas and not info.cluster.leader:
        raise Unsettled(f"stream {stream} has no leader")
    return info.state


async def publish_if(js: JetStreamContext, subject: str, data: bytes, headers: dict[str, str]) -> int | None:
    """The message's sequence, or None if the one that the headers expect was not the last."""
    try:
        return (await js.publish(subject, data, headers=headers)).seq
    except APIError as error:
        if error.err_code not in _WRONG_SEQUENCE:
            raise
        return None


def after(seq: int) -> dict[str, str]:
    """The headers of a message that must follow this one in its stream."""
    return {Header.EXPECTED_LAST_SEQUENCE.value: str(seq)}


async def follow(
    js: JetStreamContext, stream: str, subject: str, seq: int, data: bytes, *, replaces: bool = False
) -> int | None:
    """Store a message if its subject's last is `seq`, or none for 0. Returns its sequence, or None if it was not."""
    headers = {Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(seq)}
    if replaces:
        headers[Header.ROLLUP.value] = "sub"
    if (stored := await publish_if(js, subject, data, headers)) is not None:
        return stored
    # An earlier try may have been stored after all, or be about to be.
    found = await find(js, stream, subject)
    if (0 if found is None else found.seq) == seq:
        raise Unsettled(f"stream {stream} does not take the next message of {subject}")
    return found.seq if found is not None and found.data == data else None
