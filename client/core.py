"""Moves frames between a link and a session, never blocking. The two clients differ only in how they wait."""

import os
import time
from collections import deque
from collections.abc import Callable

from .batch import Results
from .connection import ClientConnection
from .errors import Timeout, Unanswered
from .keyfile import KeySource, credentials_of
from .reports import ReportWatch, is_reports
from .session import ClientRequest, ClientSession

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
DEFAULT_TIMEOUT_S = 30.0
# How long `close` waits for the engine to free the session, which otherwise expires by itself.
CLOSE_S = 2.0
_FRAMES_PER_TURN = 128


class Core:
    def __init__(
        self, address: str, timeout: float | None, session: bool, cancel_after_ms: int | None, key: KeySource = None
    ) -> None:
        self.is_closed = True
        self._pid = os.getpid()
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be above zero, or None, not {timeout}")
        self.timeout = timeout
        self.session = ClientSession(session, cancel_after_ms)
        self.watch = ReportWatch()
        self.link = ClientConnection(address, time.monotonic(), credentials_of(key))
        self.before_drop: Callable[[], None] | None = None
        self.is_closed = self._is_leaving = False

    def __del__(self) -> None:
        if not self.is_closed and not self.is_inherited:
            self.link.close()

    @property
    def is_inherited(self) -> bool:
        """Whether this is a fork's copy. Its sockets and its session are the parent's, and must be left alone."""
        return os.getpid() != self._pid

    def check_process(self) -> None:
        if self.is_inherited:
            raise RuntimeError(
                f"this client belongs to process {self._pid}, and cannot be used after a fork; make a new one here"
            )

    def submit(self, request: ClientRequest) -> ClientRequest:
        self.check_open()
        self.session.submit(request)
        return request

    def check_open(self) -> None:
        self.check_process()
        if self.is_closed or self._is_leaving:
            raise ValueError("the client is closed")

    def turn(self) -> float | None:
        """Do what can be done now. Returns the seconds until another turn is due even if no socket stirs."""
        now = time.monotonic()
        try:
            return self._turn(now)
        except BaseException:
            # Ctrl-C between a frame and its bookkeeping would pair each later reply with the wrong request.
            self._drop(now)
            raise

    def _turn(self, now: float) -> float | None:
        link, session = self.link, self.session
        if link.has_broken(now) or link.is_superseded(now, is_waiting=session.is_waiting):
            while (frame := link.receive()) is not None:
                self._take(frame, now)
            self._drop(now)
            if link.rejection is not None:
                session.turn_away(link.rejection)
                self.watch.end(link.rejection)
        if not link.is_up:
            return seconds_until(now, link.wake_at())
        for _ in range(_FRAMES_PER_TURN):
            if (request := self.watch.next_request(now)) is not None:
                session.submit_own(request)
            if not all(map(link.send, session.outgoing(now))):
                self._drop(now)
                return 0
            if (frame := link.receive()) is None:
                return seconds_until(now, session.wake_at(now), self.watch.wake_at(), link.wake_at())
            self._take(frame, now)
        return 0

    def expire(self, request: ClientRequest) -> None:
        if not self.link.is_up:
            cause = f"no engine answered at {self.link.address} within {self.timeout:g} s"
            if self.link.suspicion is not None:
                cause += f" ({self.link.suspicion})"
        elif self.session.last_refusal is not None:
            cause = f"the engine still answered {self.session.last_refusal} after {self.timeout:g} s"
        else:
            cause = f"no reply from {self.link.address} within {self.timeout:g} s"
        request.finish(Timeout(cause, self.session.may_have_applied(request)))

    def abandon(self, request: ClientRequest) -> None:
        request.finish(Unanswered("the caller stopped waiting", outcome_unknown=True))

    def first_results(self, ahead: deque[ClientRequest]) -> Results:
        """Take a pipeline's oldest request, which has its outcome. An error speaks for the later ones too."""
        request = ahead.popleft()
        if isinstance(request.outcome, Unanswered) and any(
            isinstance(later.outcome, Results) or self.session.may_have_applied(later) for later in ahead
        ):
            raise type(request.outcome)(request.outcome.cause, outcome_unknown=True)
        return request.results()

    def farewell(self, request: ClientRequest) -> bool:
        """Make this empty request the session's last frame, if the session needs one."""
        request.closes = self.link.is_up and self.session.needs_farewell and not self._is_leaving
        self._is_leaving = True
        if request.closes:
            self.session.heartbeat_s = 0
            self.session.submit_own(request)
        return request.closes

    def close(self) -> None:
        self.is_closed = True
        self.session.give_up("the client was closed")
        self._drop(0)

    def _take(self, frame: bytes, now: float) -> None:
        if is_reports(frame):
            self.watch.receive(frame, now)
        else:
            self.session.receive(frame, now)

    def _drop(self, now: float) -> None:
        if self.before_drop is not None:
            self.before_drop()
        self.link.drop(now)
        self.session.disconnected()
        self.watch.interrupted(now)


def seconds_until(now: float, *moments: float | None) -> float | None:
    due = [moment for moment in moments if moment is not None]
    return max(0, min(due) - now) if due else None
