"""Frames of one plain command each that were waiting together go through the engine as one array."""

import msgspec

from ..protocol.roles import Grant
from ..protocol.scanner import is_one_plain_command
from .connection import Connection, Outgoing

_MAX_FRAMES = 256
_MAX_FRAME_BYTES = 1024
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode

# Where a frame's reply goes.
Place = tuple[Connection, Outgoing]


def may_join(frame: bytes, grant: Grant | None) -> bool:
    """Whether the frame fares the same in an array. A rate limit would refuse the array as a whole."""
    return len(frame) <= _MAX_FRAME_BYTES and (grant is None or not grant.rate_limit) and is_one_plain_command(frame)


class Convoy:
    __slots__ = ("grant", "frames", "places")

    def __init__(self, grant: Grant | None) -> None:
        self.grant = grant
        self.frames: list[bytes] = []
        self.places: list[Place] = []

    def has_room_for(self, grant: Grant | None) -> bool:
        return grant == self.grant and len(self.frames) < _MAX_FRAMES

    def as_one_frame(self) -> bytes:
        return self.frames[0] if len(self.frames) == 1 else b"[%b]" % b",".join(self.frames)


def share_out(reply: bytes, frames: int) -> list[bytes]:
    """Each frame's own reply. A refusal of the whole array goes to them all."""
    return list(map(bytes, _split(reply))) if reply.startswith(b"[") else [reply] * frames
