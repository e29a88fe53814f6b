"""One sender's replies, kept in the order of its requests until its socket takes them."""

from collections import deque
from collections.abc import Callable

from ..protocol.roles import Grant
from ..runtime.messages import Request
from .routes import Blocked, Gone, Route, Sockets, TaggedRoute

# A sender with this much unread is answered `overloaded`, in the shape of each frame.
MAX_UNREAD_FRAMES = 20_000
MAX_UNREAD_BYTES = 64 << 20

_NO_REQUEST = Request(0, b"")
# Reports that wait together share a frame, up to about this size.
_REPORTS_BYTES = 192 << 10


class Outgoing:
    """A reply that is awaited (`frame` is None) or ready. It is sent `count` times."""

    def __init__(self, connection: "Connection", route: Route) -> None:
        self.connection = connection
        # While it is awaited: the frame that it answers, and the round in which that was dealt.
        self.request = _NO_REQUEST
        self.sequence = -1
        # For a frame of reports, the pieces that it will be joined from when it is sent.
        self.reports: list[bytes] | None = None
        self.route = route
        self.frame: bytes | None = None
        self.count = 1
        self.size = len(route[0]) if len(route) == 1 else sum(map(len, route))


class Connection:
    def __init__(self, identity: bytes) -> None:
        self.identity = identity
        self.grant: Grant | None = None
        self.queue: deque[Outgoing] = deque()
        self.unread_bytes = 0
        self.is_gone = False
        # See `Request.stream`.
        self.stream = 0
        # Tagged replies that are not yet ready. They join the queue when they are.
        self._awaited = 0
        self._leaving: deque[tuple[Callable[[], bool], int]] = deque()

    def is_idle(self) -> bool:
        return not self.queue and not self._leaving and not self._awaited

    def fullness(self) -> float:
        """1 at the bound on unread replies."""
        by_frames, by_bytes = len(self.queue) / MAX_UNREAD_FRAMES, self.unread_bytes / MAX_UNREAD_BYTES
        return by_frames if by_frames > by_bytes else by_bytes

    def add(self, route: Route, frame: bytes | None = None) -> Outgoing:
        outgoing = Outgoing(self, route)
        if type(route) is TaggedRoute:
            self._awaited += 1
        else:
            self.queue.append(outgoing)
        self.unread_bytes += outgoing.size
        if frame is not None:
            self.fill(outgoing, frame)
        return outgoing

    def _last(self) -> Outgoing | None:
        return self.queue[len(self.queue) - 1] if self.queue else None

    def add_repeated(self, route: Route, frame: bytes) -> None:
        """A run of the same reply costs one entry, however long it grows."""
        last = self._last()
        # Behind a broker each frame has its own route. Those too are run together in the end, to keep the bound.
        if (
            last is not None
            and last.frame is frame
            and (last.route == route or len(self.queue) > 4 * MAX_UNREAD_FRAMES)
        ):
            last.count += 1
        else:
            self.add(route, frame)

    def add_reports(self, route: Route, reports: bytes) -> None:
        """JSON reports joined by commas."""
        last = self._last()
        if last is None or last.reports is None or last.size >= _REPORTS_BYTES or last.route != route:
            last = self.add(route, b"")
            last.reports = [b'{"reports":[']
        else:
            last.reports.append(b",")
        last.reports.append(reports)
        last.size += len(reports)
        self.unread_bytes += len(reports)

    def fill(self, outgoing: Outgoing, frame: bytes) -> None:
        outgoing.frame, outgoing.request = frame, _NO_REQUEST
        outgoing.size += len(frame)
        self.unread_bytes += len(frame)
        if type(outgoing.route) is TaggedRoute:
            self._awaited -= 1
            self.queue.append(outgoing)

    def drain(self, sockets: Sockets) -> bool:
        """Send what is ready. False if the socket must be tried again later."""
        while self._leaving and self._leaving[0][0]():
            self.unread_bytes -= self._leaving.popleft()[1]
        while self.queue:
            outgoing = self.queue[0]
            frame = outgoing.frame
            if frame is None:
                break
            if outgoing.reports is not None:
                frame = outgoing.frame = b"".join([*outgoing.reports, b"]}"])
                outgoing.reports = None
            try:
                has_left = sockets.reply(outgoing.route, frame)
            except Blocked:
                return False
            except Gone:
                self.is_gone = True
                has_left, outgoing.count = None, 1
            outgoing.count -= 1
            if not outgoing.count:
                self.queue.popleft()
                self.unread_bytes -= outgoing.size
            if has_left is not None:
                self._leaving.append((has_left, len(frame)))
                self.unread_bytes += len(frame)
        return not self._leaving
