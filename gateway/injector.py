"""The injector process: parses and checks frames. Any injector can take any frame."""

import logging
from collections.abc import Sequence

from ..protocol.commands.command import Validator, decode_command
from ..protocol.commands.frame_parser import FrameParser, FrameRefusal
from ..protocol.commands.parsed_frame import FOR_ENGINE, ParsedFrame
from ..protocol.refusal import Refusal, invalid
from ..runtime.clock import Clock, SystemClock
from ..runtime.messages import SCHEDULER, AnyMessage, Parsed, Refused, Request
from ..runtime.node import Node, Transport

_log = logging.getLogger(__name__)
_SLOW_SECONDS = 0.005
_SLOW_FRAMES_KEPT = 10_000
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
        super().__init__(name, incarnation, transport)
        self._frame_parser = FrameParser(validators)
        self._clock = clock or SystemClock()
        self._busy_seconds = 0.0
        # The frames that took long, each with the time that had been spent idle when it was done.
        self._slow: dict[tuple[tuple[int, int], int], float] = {}

    def handle(self, sender: str, message: AnyMessage) -> None:
        if not isinstance(message, Request):
            return
        began = self._clock.seconds()
        if self._is_needless_copy(message, began):
            return
        parsed = Parsed(
            message.incarnations, message.sequence, message.frame_id, message.account, None, None, message.grant
        )
        parsed.is_tagged = message.is_tagged
        try:
            parsed.batch = self._read(message)
        except FrameRefusal as refusal:
            parsed.refused = Refused(refusal.code, _encodable(refusal.message), refusal.envelope)
        except Exception as error:
            # The gateway would deal the same frame to each injector in turn, so a crash here would stop them all.
            _log.exception("a frame could not be parsed")
            parsed.refused = Refused("invalid", f"the frame could not be parsed ({type(error).__name__})", None)
        seconds = self._clock.seconds() - began
        self._busy_seconds += seconds
        if seconds > _SLOW_SECONDS:
            self._slow[message.incarnations, message.sequence] = began + seconds - self._busy_seconds
            if len(self._slow) > _SLOW_FRAMES_KEPT:
                del self._slow[next(iter(self._slow))]
        if message.weight:
            parsed.timing = "parse", seconds, message.weight
        self.post(SCHEDULER, parsed)

    def _is_needless_copy(self, request: Request, now: float) -> bool:
        """The gateway deals a slow frame again, in case its injector died. A copy that queued behind it is one such."""
        idle_then = self._slow.get((request.incarnations, request.sequence)) if self._slow else None
        return idle_then is not None and now - self._busy_seconds - idle_then < _COPY_IDLE_SECONDS

    def _read(self, request: Request) -> ParsedFrame:
        batch = self._frame_parser.read_frame(request.frame, request.account, request.grant)
        if request.refusal is not None and batch.envelope is not None:
            raise FrameRefusal(Refusal(*request.refusal), batch.envelope)
        for index, section in enumerate(batch.sections):
            if request.refusal is not None:
                batch.sections[index] = batch.refused(section, Refusal(*request.refusal))
            elif section.kind == FOR_ENGINE and not request.can_watch and decode_command(section.data).op == "watch":
                batch.sections[index] = batch.refused(section, invalid("op watch needs a DEALER socket, not REQ"))
        return batch


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
