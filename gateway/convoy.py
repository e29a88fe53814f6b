"""Frames of one plain command each that were waiting together go through the engine as one array."""

import msgspec

from ..protocol.commands.json_scanner import symbol_if_plain
from ..protocol.roles import Grant
from .connection import Connection, Outgoing

_MAX_FRAMES = 256
_MAX_FRAME_BYTES = 1024
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode

# Where a frame's reply goes.
Place = tuple[Connection, Outgoing]


def symbol_if_joinable(frame: bytes, grant: Grant | None) -> object:
    """None unless the frame fares the same in an array. A rate limit would refuse the array as a whole."""
    is_limited = grant is not None and grant.rate_limit
    return None if is_limited or len(frame) > _MAX_FRAME_BYTES else symbol_if_plain(frame)


class Convoy:
    """It waits for its slowest book. So that no sender waits for another's book, it has one sender or one symbol."""

    __slots__ = ("grant", "frames", "places", "_sender", "_symbol")

    def __init__(self, frame: bytes, place: Place, symbol: object, grant: Grant | None) -> None:
        self.grant = grant
        self.frames = [frame]
        self.places = [place]
        # Each is None once the frames differ in it.
        self._sender: Connection | None = place[0]
        self._symbol = symbol

    def take(self, frame: bytes, place: Place, symbol: object, grant: Grant | None) -> bool:
        """False if the frame must go in another convoy."""
        sender = self._sender if place[0] is self._sender else None
        shared = symbol if symbol == self._symbol else None
        if (sender is None and shared is None) or grant != self.grant or len(self.frames) == _MAX_FRAMES:
            return False
        self._sender, self._symbol = sender, shared
        self.frames.append(frame)
        self.places.append(place)
        return True

    def as_one_frame(self) -> bytes:
        return self.frames[0] if len(self.frames) == 1 else b"[%b]" % b",".join(self.frames)


def share_out(reply: bytes, frames: int) -> list[bytes]:
    """Each frame's own reply. A refusal of the whole array goes to them all."""
    return list(map(bytes, _split(reply))) if reply.startswith(b"[") else [reply] * frames
