"""The queries outside the journal that the gateway may have to deal again.

After a crash, such a query would run behind all that the journal has. So if its connection sends a change before the
answer has arrived, the query is journaled after all, just ahead of that change.
"""

from ...runtime.link import Link
from ...runtime.messages import Answer
from ..routing.frame import Frame


class OpenQueries:
    """The gateway's window bounds those that are left after each `prune`."""

    def __init__(self) -> None:
        # By `Request.stream`, oldest first.
        self.frames: dict[int, list[Frame]] = {}

    def add(self, stream: int, frame: Frame) -> None:
        self.frames.setdefault(stream, []).append(frame)

    def prune(self, gateway: Link) -> None:
        """Forget those whose answers have reached the gateway."""
        if not self.frames:
            return
        on_the_way = {each.frame_id for each in (*gateway.unconfirmed, *gateway.unsent) if isinstance(each, Answer)}
        for stream, frames in list(self.frames.items()):
            frames[:] = [
                each for each in frames if each.waiting or not each.is_started or each.entry.frame_id in on_the_way
            ]
            if not frames:
                del self.frames[stream]
