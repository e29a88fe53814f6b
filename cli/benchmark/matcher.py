"""The matcher alone, as a shard runs it: packed sections in, events and packed results written."""

import time
from collections.abc import Callable, Iterable

from ...protocol import codes
from ...protocol.commands.frame_parser import FrameParser
from ...protocol.packed.frame import pack_frame
from ...protocol.packed.section import sections_in
from ...runtime.errors import Failure
from ...runtime.messages import Job
from ...shard.book_set import BookSet
from .flow import Flow
from .script import Frame, Script, script_of


def jobs_of(frames: Iterable[Frame]) -> list[Job]:
    """The frames' sections as a shard gets them, which is after an injector has read them."""
    frame_parser = FrameParser()
    parts = (each for frame in frames for each in frame_parser.read_frame(pack_frame(frame, None)).parts)
    return [Job(part.data, timestamp, b"default") for timestamp, part in enumerate(parts)]


class MatcherRig:
    def __init__(self, flow: Flow | Script) -> None:
        script = script_of(flow) if isinstance(flow, Flow) else flow
        self._opening, self._timed = jobs_of(script.opening), jobs_of(script.frames)
        # A shard does not keep its results, so neither does a timed run: it must match the digests of this one.
        self._digests: list[bytes] = []
        book_set = self.open()
        script.check("the matcher", (each for job in self._timed for each in self._first_run(book_set, job)))

    def open(self) -> BookSet:
        book_set = BookSet()
        for job in self._opening:
            book_set.run(job)
        return book_set

    def run(self, opened: BookSet | None = None, clock: Callable[[], float] = time.perf_counter) -> float:
        book_set, digests = opened or self.open(), []
        started = clock()
        for job in self._timed:
            digests.append(book_set.run(job).digests)
        seconds = clock() - started
        if digests != self._digests:
            raise Failure("the matcher's outcomes differ from one run to the next, so no figure counts")
        return seconds

    def _first_run(self, book_set: BookSet, job: Job) -> list[bytes]:
        done = book_set.run(job)
        self._digests.append(done.digests)
        return sections_in(done.results, codes.RESULT_SIZE)
