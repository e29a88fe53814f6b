"""Numbers frames, matches replies to them, and decides what to send again. It does no I/O and reads no clock.

A connection answers its frames in order, so a reply belongs to the oldest frame in flight.

The engine journals every frame of a session, so a batch of queries goes outside it. It keeps its place all the same:
its answer is dropped if an earlier frame was refused, and it joins the session before a later command is sent.
A batch of history queries may see later commands, and so stays outside.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator

import msgspec

from ..protocol.envelope import MAX_SILENCE_MS, MIN_SILENCE_MS, Envelope
from ..protocol.packed.frame import is_packed
from ..protocol.refusal import Refusal
from .batch import BATCH_COMMANDS, Batch, Results
from .errors import SessionLost, Unanswered

# The engine keeps the results of this many frames, and takes this many unread commands from one connection.
WINDOW_FRAMES = 64
WINDOW_COMMANDS = 50_000
_MAX_WAITING_FRAMES = 10_000
_RETRIED = ("overloaded", "rate_limited", "sequence_gap")
_FIRST_PAUSE_S = 0.002
_LONGEST_PAUSE_S = 0.5


class FrameRefused(msgspec.Struct):
    code: str
    message: str
    next_seq: int | None = None


_decode_refusal = msgspec.json.Decoder(FrameRefused).decode


class ClientRequest:
    """A batch on its way. Once it has an `outcome`, its commands are never sent again."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.outcome: Results | Exception | None = None
        self.seq = 0
        self.in_session = True
        # For a frame outside the client's session: its place in another.
        self.envelope: Envelope | None = None
        self.closes = False
        # It only reads, but has to be numbered like a command.
        self.needs_seq = False
        # It was sent on a connection that broke before the reply came.
        self.in_doubt = False
        self.on_done: list[Callable[[ClientRequest], None]] = []

    def finish(self, outcome: Results | Exception) -> None:
        if self.outcome is None:
            self.outcome = outcome
            while self.on_done:
                self.on_done.pop(0)(self)

    def results(self) -> Results:
        assert self.outcome is not None
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome


class ClientSession:
    """With `is_named` false the frames go outside any session, and nothing is sent twice."""

    def __init__(self, is_named: bool = True, cancel_after_ms: int | None = None) -> None:
        if cancel_after_ms is not None and not is_named:
            raise ValueError("cancel_after_ms needs a session")
        if cancel_after_ms is not None and not MIN_SILENCE_MS <= cancel_after_ms <= MAX_SILENCE_MS:
            raise ValueError(
                f"cancel_after_ms must be from {MIN_SILENCE_MS} to {MAX_SILENCE_MS}, not {cancel_after_ms}"
            )
        self.name = os.urandom(12).hex() if is_named else None
        self.last_seq = 0
        self.last_refusal: str | None = None
        self._cancel_after_ms = int(cancel_after_ms or 0)
        self.heartbeat_s = self._cancel_after_ms / 4000
        self._waiting: deque[ClientRequest] = deque()
        self._in_flight: deque[ClientRequest] = deque()
        self._commands_in_flight = 0
        # Numbered frames whose seq the engine is not yet known to have used, oldest first.
        self._unanswered: dict[int, ClientRequest] = {}
        # Queries that went outside the session and have no answer, oldest first. They follow every numbered command.
        self._queries: deque[ClientRequest] = deque()
        # After a refusal nothing goes out until every reply is in and a pause has passed.
        self._is_rewinding = False
        self._is_forgotten = False
        self._resume_at = 0.0
        self._pause_s = _FIRST_PAUSE_S
        self._sent_at = 0.0
        # A rate limit shrinks this, or each try would send a whole window only to have it refused.
        self._window_frames = WINDOW_FRAMES

    @property
    def is_waiting(self) -> bool:
        return bool(self._in_flight)

    @property
    def needs_farewell(self) -> bool:
        """Whether there is a session to free, or a query to wait for."""
        return self.last_seq > 0 or any(request.outcome is None for request in self._queries)

    def submit(self, request: ClientRequest) -> None:
        if len(self._waiting) >= _MAX_WAITING_FRAMES:
            self._waiting = deque(each for each in self._waiting if each.outcome is None or each.seq)
            if len(self._waiting) >= _MAX_WAITING_FRAMES:
                raise Refusal("overloaded", f"the client already has {_MAX_WAITING_FRAMES} frames waiting to be sent")
        self._waiting.append(request)

    def submit_own(self, request: ClientRequest) -> None:
        """For the client's own few requests, which are never turned away."""
        self._waiting.append(request)

    def may_have_applied(self, request: ClientRequest) -> bool:
        return request.in_doubt or request in self._in_flight

    def outgoing(self, now: float) -> Iterator[bytes]:
        """The frames to send now, on a connection that is up."""
        if self._is_rewinding or now < self._resume_at:
            return
        if (beat_at := self._next_heartbeat()) is not None and now >= beat_at:
            self._waiting.append(ClientRequest(Batch()))
        while self._waiting and self._has_room(self._waiting[0]):
            request = self._waiting.popleft()
            batch = _batch_of(request)
            if request.outcome is not None and not request.seq:
                continue
            if self.name is None or not request.in_session:
                envelope = request.envelope
            elif self._may_go_outside(request):
                if self.heartbeat_s and now >= self._sent_at + self.heartbeat_s:
                    # A frame outside the session is no sign of its life.
                    self._waiting.extendleft((request, ClientRequest(Batch())))
                    continue
                envelope = None
                self._queries.append(request)
            elif self._queries and (batch or request.closes) and not all(map(_is_for_history, self._queries)):
                self._waiting.appendleft(request)
                self._number_queries()
                continue
            else:
                if not request.seq:
                    request.seq = self.last_seq = self.last_seq + 1
                    self._unanswered[request.seq] = request
                envelope = Envelope(self.name, request.seq, request.closes, self._cancel_after_ms)
                self._sent_at = now
            self._in_flight.append(request)
            self._commands_in_flight += len(request.batch)
            yield batch._frame(envelope)

    def wake_at(self, now: float) -> float | None:
        """When `outgoing` will have something although no reply has come."""
        if self._is_rewinding:
            return None
        return self._resume_at if now < self._resume_at else self._next_heartbeat()

    def receive(self, reply: bytes, now: float) -> None:
        request = self._in_flight.popleft()
        self._commands_in_flight -= len(request.batch)
        if request in self._queries:
            self._receive_for_query(request, reply)
        elif is_packed(reply):
            self._answered(request, Results(request.batch, reply))
        else:
            self._refused(request, _decode_refusal(reply))
        if self._is_rewinding and not self._in_flight:
            # Even a refused frame is a sign of life, so the pause is never longer than that between heartbeats.
            self._resume_at = now + min(self._pause_s, self.heartbeat_s or self._pause_s)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            self._rewind()

    def disconnected(self) -> None:
        lost, self._in_flight = self._in_flight, deque()
        self._commands_in_flight = 0
        for request in lost:
            request.in_doubt = True
            if not request.seq and request not in self._queries:
                request.finish(Unanswered("the connection broke before the reply came", outcome_unknown=True))
        self._rewind()

    def give_up(self, cause: str, kind: type[Unanswered] = Unanswered) -> None:
        """End every request that has no outcome yet."""
        for request in (*self._unanswered.values(), *self._queries, *self._in_flight, *self._waiting):
            request.finish(kind(cause, self.may_have_applied(request)))

    def turn_away(self, refusal: Refusal) -> None:
        """The engine refused the connection itself."""
        for request in tuple(self._waiting):
            _refuse(request, Refusal(refusal.code, refusal.message))

    def _next_heartbeat(self) -> float | None:
        return self._sent_at + self.heartbeat_s if self.heartbeat_s and not self._waiting else None

    def _has_room(self, request: ClientRequest) -> bool:
        if not self._in_flight:
            return True
        oldest = next(iter(self._unanswered), self.last_seq + 1)
        return (
            len(self._in_flight) < self._window_frames
            and (request.seq or self.last_seq + 1) - oldest < WINDOW_FRAMES
            and self._commands_in_flight + len(request.batch) <= WINDOW_COMMANDS
        )

    def _may_go_outside(self, request: ClientRequest) -> bool:
        """Amid commands it is numbered at once, since the next of them would have it sent a second time."""
        if self.heartbeat_s and self._commands_in_flight >= BATCH_COMMANDS:
            return False  # The engine would hear nothing of the session while it read a long run of queries.
        if not request.batch._only_reads() or request.seq or request.needs_seq:
            return False
        unanswered = self._unanswered.values()
        return _is_for_history(request) or all(not each.batch or each.batch._only_reads() for each in unanswered)

    def _number_queries(self) -> None:
        """Ask them again in the session, ahead of a command. To wait for them would hold it up behind their books."""
        for index, request in enumerate(tuple(self._in_flight)):
            if request in self._queries and not _is_for_history(request):
                # Nobody waits for this one, which takes the reply that is already on its way.
                self._in_flight[index] = ClientRequest(request.batch)
        for request in reversed(tuple(self._queries)):
            if not _is_for_history(request):
                self._queries.remove(request)
                self._waiting.appendleft(request)
                request.needs_seq = True

    def _receive_for_query(self, request: ClientRequest, reply: bytes) -> None:
        if self._is_rewinding:
            return  # It has overtaken a refused frame, and will be asked again behind that.
        outcome = Results(request.batch, reply) if is_packed(reply) else _decode_refusal(reply)
        code = _passing_refusal(outcome) if isinstance(outcome, Results) else outcome.code
        if code in _RETRIED:
            self._try_later(code)
            # Heartbeats could use up a rate limit before each try, whereas a numbered try stands in for them.
            request.needs_seq = bool(self.heartbeat_s)
            return
        self._queries.remove(request)
        if isinstance(outcome, Results):
            self._answered(request, outcome)
        else:
            _refuse(request, Refusal(outcome.code, outcome.message))

    def _answered(self, request: ClientRequest, results: Results) -> None:
        self._unanswered.pop(request.seq, None)
        self._pause_s = _FIRST_PAUSE_S
        self._window_frames = min(self._window_frames + 1, WINDOW_FRAMES)
        self.last_refusal = None
        request.finish(results)

    def _try_later(self, code: str) -> None:
        self._is_rewinding, self.last_refusal = True, code
        if code == "rate_limited":
            self._window_frames = 1

    def _refused(self, request: ClientRequest, refused: FrameRefused) -> None:
        refusal = Refusal(refused.code, refused.message)
        if not request.seq:
            request.finish(refusal)
        elif refused.code in ("sequence_expired", "sequence_conflict"):
            del self._unanswered[request.seq]
            request.finish(SessionLost(f"the engine cannot repeat the results ({refusal})", outcome_unknown=True))
        else:
            self._is_rewinding = True
            if refused.code == "sequence_gap":
                self._is_forgotten |= (refused.next_seq or 0) < next(iter(self._unanswered))
            elif refused.code in _RETRIED:
                self._try_later(refused.code)
            else:
                _refuse(request, refusal)
                # With no valid key, not even an empty frame can use up the seq.
                self._is_forgotten |= refused.code == "unauthorized"

    def _rewind(self) -> None:
        """Go back to the oldest frame that has no answer."""
        self._is_rewinding = False
        unsent = [request for request in self._waiting if not request.seq]
        self._waiting = deque((*self._unanswered.values(), *self._queries, *unsent))
        self._queries.clear()
        if self._is_forgotten:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """Only frames that surely were not applied go on under a new name, and not past one that may have been."""
        stranded = self._unanswered.values()
        if any(request.in_doubt and request.outcome is None and request.batch for request in stranded):
            self.give_up("the engine has forgotten this client's session", SessionLost)
        for request in stranded:
            request.seq = 0
        self._unanswered = {}
        self._is_forgotten = False
        self.name = os.urandom(12).hex()
        self.last_seq = 0


def _is_for_history(request: ClientRequest) -> bool:
    return request.batch._only_asks_history()


def is_far_ahead(requests: deque[ClientRequest]) -> bool:
    """Whether a pipeline has enough on its way to fill the window."""
    return len(requests) >= WINDOW_FRAMES or sum(len(request.batch) for request in requests) >= WINDOW_COMMANDS


def _passing_refusal(results: Results) -> str | None:
    """Outside a session, a frame that should be sent again later is refused command by command."""
    tally = results.tally()
    if tally.refusals < tally.results:
        return None
    codes = (_decode_refusal(line).code for line in results.json_lines())
    return next((code for code in codes if code in _RETRIED), None)


def _refuse(request: ClientRequest, refusal: Refusal) -> None:
    if request.in_doubt:
        request.finish(Unanswered(f"the engine refused a frame sent again ({refusal})", outcome_unknown=True))
    else:
        request.finish(refusal)


def _batch_of(request: ClientRequest) -> Batch:
    """A request that was refused or given up has none: an empty frame uses up its seq, so later ones can follow."""
    if request.outcome is None:
        try:
            request.batch._seal()
        except Refusal as refusal:
            request.finish(refusal)
    return request.batch if request.outcome is None else Batch()
