"""The injector process: parses and checks frames. Any injector can take any frame."""

import logging
from collections.abc import Sequence

from ..protocol.commands.command import Validator, decode_command
from ..protocol.commands.frame_parser import FrameParser, FrameRefusal
from ..protocol.commands.parsed_frame import FOR_ENGINE, ParsedFrame
from ..protocol.refusal import UNREAD_REPLIES, invalid
from ..protocol.roles import account_for
from ..runtime.clock import Clock, SystemClock
from ..runtime.messages import SCHEDULER, AnyMessage, Parsed, ParsedRound, Refused, Request, Round
from ..runtime.node import Node, Transport

_log = logging.getLogger(__name__)
_SLOW_SECONDS = 0.005
_SLOW_ROUNDS_KEPT = 10_000
_COPY_IDLE_SECONDS = 0.5


class Injector(Node):
    def __init__(
        self,
        name: str,
        incarnation: int,
        transport: Transport,
        validators: Sequence[Validator] = (),
        clock: Clock | None = None,
    ) -> None:
        Node.__init__(self, name, incarnation, transport)
        self._validators = validators
        self._frame_parser = FrameParser(validators)
        self._clock = clock or SystemClock()
        self._busy_seconds = 0.0
        # The rounds that took long, each with the time that had been spent idle when it was done.
        self._slow: dict[tuple[tuple[int, int], int], float] = {}

    def handle(self, sender: str, message: AnyMessage) -> None:
        if not isinstance(message, Round):
            return
        began = self._clock.seconds()
        if self._is_needless_copy(message, began):
            return
        parsed = ParsedRound(message.incarnations, message.sequence, [], [])
        requests, first = message.requests, 0
        while first < len(requests):
            stop = first + 1
            while stop < len(requests) and _may_follow(requests[stop - 1], requests[stop]):
                stop += 1
            self._parse_in_a_row(requests[first:stop], parsed)
            first = stop
        seconds = self._clock.seconds() - began
        self._busy_seconds += seconds
        if seconds > _SLOW_SECONDS:
            self._slow[message.incarnations, message.sequence] = began + seconds - self._busy_seconds
            if len(self._slow) > _SLOW_ROUNDS_KEPT:
                del self._slow[next(iter(self._slow))]
        self.post(SCHEDULER, parsed)

    def _parse_in_a_row(self, requests: list[Request], parsed: ParsedRound) -> None:
        """Single orders go on as one frame, so that the later stages pay once for them all."""
        frames, index = [request.frame for request in requests], 0
        while index < len(requests):
            request = requests[index]
            started = self._clock.seconds() if request.weight or len(requests) > 1 else 0.0
            try:
                batch = self._frame_parser.read_singles(frames, index, account_for(request.grant), request.grant)
            except Exception:
                # One by one, `_parse` finds the frame at fault, and refuses that alone.
                batch, self._frame_parser = None, FrameParser(self._validators)
            count = 1 if batch is None else batch.frames
            parsed.frames.append(self._parse(request) if batch is None else _parsed(request, batch))
            if weight := sum([each.weight for each in requests[index : index + count]]):
                parsed.timings.append(("parse", (self._clock.seconds() - started) / count, weight))
            index += count

    def _is_needless_copy(self, dealt: Round, now: float) -> bool:
        """The gateway deals a slow round again, in case its injector died. A copy that queued behind it is one such."""
        idle_then = self._slow.get((dealt.incarnations, dealt.sequence)) if self._slow else None
        return idle_then is not None and now - self._busy_seconds - idle_then < _COPY_IDLE_SECONDS

    def _parse(self, request: Request) -> Parsed:
        grant = request.grant
        try:
            batch = self._frame_parser.read_frame(request.frame, account_for(grant), grant)
            if request.is_overloaded or not request.can_watch:
                _refuse_parts(batch, request)
            return _parsed(request, batch)
        except FrameRefusal as refusal:
            refused = Refused(refusal.code, _encodable(refusal.message), refusal.envelope)
        except Exception as error:
            # The gateway would deal the same frame to each injector in turn, so a crash here would stop them all.
            _log.exception("a frame could not be parsed")
            self._frame_parser = FrameParser(self._validators)
            refused = Refused("invalid", f"the frame could not be parsed ({type(error).__name__})", None)
        return Parsed(request.frame_id, None, grant, request.is_tagged, refused)


def _parsed(request: Request, batch: ParsedFrame) -> Parsed:
    return Parsed(request.frame_id, batch, request.grant, request.is_tagged, None, request.stream)


def _may_follow(earlier: Request, request: Request) -> bool:
    """Whether the two are answered in order anyway, and nothing but its own command can get either refused."""
    if request.stream != earlier.stream or request.frame_id != earlier.frame_id + 1 or request.grant != earlier.grant:
        return False
    is_limited = request.grant is not None and request.grant.rate_limit is not None
    return not (is_limited or _is_apart(earlier) or _is_apart(request))


def _is_apart(request: Request) -> bool:
    return request.is_tagged or request.is_overloaded or request.is_repeat


def _refuse_parts(batch: ParsedFrame, request: Request) -> None:
    if request.is_overloaded and batch.envelope is not None:
        raise FrameRefusal(UNREAD_REPLIES, batch.envelope)
    for index, part in enumerate(batch.parts):
        if request.is_overloaded:
            batch.parts[index] = batch.refused(part, UNREAD_REPLIES)
        elif part.kind == FOR_ENGINE and decode_command(part.data).op == "watch":
            batch.parts[index] = batch.refused(part, invalid("op watch needs a DEALER socket, not REQ"))


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
