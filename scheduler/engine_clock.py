"""The engine's time. It follows small corrections of the system clock, and a larger step only when told to."""

import logging

from ..protocol.limits import MAX_CLOCK_CORRECTION_SECONDS
from ..runtime.clock import Clock, SteadyClock, gap_text
from ..runtime.log_events import event

_log = logging.getLogger(__name__)
_MAX_CORRECTION_US = MAX_CLOCK_CORRECTION_SECONDS * 10**6
# Two clocks cannot be read at the same instant, so a difference below this is no correction.
_NOISE_US = 1000
_READINGS = 100


class EngineClock(SteadyClock):
    """Its timestamps never fall, but by `accept`. It stands still while a correction backwards is made up."""

    def __init__(self, system: Clock, offset: int | None) -> None:
        super().__init__(system, offset)
        self._system = system
        self._last = 0
        # How far the system clock is ahead, in microseconds, while that is too far to follow. Otherwise zero.
        self.step = 0

    def timestamp(self) -> int:
        self._last = max(self._last, self.uptime_us() + self.offset)
        return self._last

    def resume(self, journaled: int, *, was_set_back: bool) -> None:
        """Go on from the journal's last time if that is later, or if the offset is from before a step back."""
        if was_set_back:
            self.offset, self._last = self.offset + self._difference(), 0
        if journaled > self.timestamp():
            self.offset = journaled - self.uptime_us()
        self.check()

    def check(self) -> None:
        difference, reported = self._difference(), self.step
        self.step = difference if abs(difference) > _MAX_CORRECTION_US else 0
        if not self.step and abs(difference) > _NOISE_US:
            self.offset += difference
        if reported and not self.step:
            _log.info("the system clock agrees with the engine's time again", extra=event("clock_agrees"))
        elif abs(self.step - reported) > _MAX_CORRECTION_US:
            advice = "Set the system clock right, or if it is, run `shardbook clock --accept`"
            fields = event("clock_step", step_us=difference)
            _log.warning(
                "the system clock is %s the engine's time, which ignores it. %s",
                gap_text(difference),
                advice,
                extra=fields,
            )

    def accept(self) -> int:
        """Follow the system clock. Returns how far that moved the time, or 0 if there was no step."""
        self.check()
        step, self.step = self.step, 0
        if step:
            self.offset += step
            self._last = 0
            _log.warning(
                "accepted a system clock %s the engine's time", gap_text(step), extra=event("clock_set", step_us=step)
            )
        return step

    def status(self) -> dict[str, int]:
        return {"timestamp": self.timestamp(), "step_us": self.step}

    def _difference(self) -> int:
        for _ in range(_READINGS):
            before, system, after = self.uptime_us(), self._system.timestamp(), self.uptime_us()
            # A pause between the readings would look like a step.
            if after - before < _NOISE_US:
                break
        return system - after - self.offset
