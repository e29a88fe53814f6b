"""The matcher alone, as a shard runs it: packed sections in, events and packed results written."""

import time
from collections.abc import Callable, Iterable

from ...protocol.commands.frame_parser import Intake
from ...runtime.messages import Job
from ...protocol.packed.frame import pack_frame
from ...shard.book_set import Venue
from ...runtime.errors import Failure
from .flow import Flow
from .script import Frame, Script, script_of


def jobs_of(frames: Iterable[Frame]) -> list[Job]:
    """The frames' sections as a shard gets them, which is after an injector has read them."""
    intake = Intake()
    sections = (each for frame in frames for each in intake.read_frame(pack_frame(frame, None)).sections)
    return [Job(number, each.symbol, each.data, number, b"default") for number, each in enumerate(sections)]


class MatcherRig:
    def __init__(self, flow: Flow | Script) -> None:
        script = script_of(flow) if isinstance(flow, Flow) else flow
        self._opening, self._timed = jobs_of(script.opening), jobs_of(script.frames)
        # A shard does not keep its results, so neither does a timed run: it must match the digests of this one.
        self._digests: dict[str, int] = {}
        venue = self.open()
        script.check("the matcher", (self._first_run(venue, job) for job in self._timed))

    def open(self) -> Venue:
        venue = Venue()
        for job in self._opening:
            venue.run(job)
        return venue

    def run(self, opened: Venue | None = None, clock: Callable[[], float] = time.perf_counter) -> float:
        venue, digests = opened or self.open(), {}
        started = clock()
        for job in self._timed:
            digests[job.symbol] = venue.run(job).digest
        seconds = clock() - started
        if digests != self._digests:
            raise Failure("the matcher's outcomes differ from one run to the next, so no figure counts")
        return seconds

    def _first_run(self, venue: Venue, job: Job) -> bytes:
        done = venue.run(job)
        self._digests[job.symbol] = done.digest
        return done.results
