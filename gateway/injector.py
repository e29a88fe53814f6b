"""The injector process: parses and checks frames. It keeps no state, so any injector can take any frame."""

import logging
from collections.abc import Sequence

from ..protocol.batch import FOR_ENGINE, Batch
from ..protocol.command import Validator, decode_command
from ..protocol.intake import FrameRefusal, Intake
from ..protocol.link import Clock, Node, Transport
from ..protocol.messages import SCHEDULER, AnyMessage, Parsed, Refused, Request
from ..protocol.refusal import Refusal, invalid
from ..protocol.runtime import SystemClock

_log = logging.getLogger(__name__)


class Injector(Node):
    def __init__(
        self,
        name: str,
        life: int,
        transport: Transport,
        validators: Sequence[Validator] = (),
        clock: Clock | None = None,
    ) -> None:
        super().__init__(name, life, transport)
        self._intake = Intake(validators)
        self._clock = clock or SystemClock()

    def handle(self, sender: str, message: AnyMessage) -> None:
        if not isinstance(message, Request):
            return
        parsed = Parsed(message.lives, message.turn, message.frame_id, message.account, None, None, message.grant)
        started = self._clock.seconds() if message.weight else 0.0
        try:
            parsed.batch = self._read(message)
        except FrameRefusal as refusal:
            parsed.refused = Refused(refusal.code, _encodable(refusal.message), refusal.envelope)
        except Exception as error:
            # The gateway would deal the same frame to each injector in turn, so a crash here would stop them all.
            _log.exception("a frame could not be parsed")
            parsed.refused = Refused("invalid", f"the frame could not be parsed ({type(error).__name__})", None)
        if message.weight:
            parsed.timing = "parse", self._clock.seconds() - started, message.weight
        self.post(SCHEDULER, parsed)

    def _read(self, request: Request) -> Batch:
        batch = self._intake.read_frame(request.frame, request.account, request.grant)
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
