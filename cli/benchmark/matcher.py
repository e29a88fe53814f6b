"""The matcher alone, as a shard runs it: packed sections in, events and packed results written."""

import time

from ...client.batch import BATCH_COMMANDS, batches_of
from ...protocol.messages import Job
from ...protocol.results import ResultReader
from ...shard.venue import Venue
from ..errors import Failure
from .flow import Flow, as_array, check_results, commands_of


class MatcherRig:
    """For a flow on one symbol."""

    def __init__(self, flow: Flow) -> None:
        (self._symbol,) = flow.symbols
        self._opening = self._jobs(flow.settings() + commands_of(flow.opening))
        self._timed = self._jobs(commands_of(flow.steps))
        # A shard does not keep its results, so neither does a timed run: it must match the digest of this one.
        venue = self._open()
        done = [venue.run(job) for job in self._timed]
        arrays = (as_array(ResultReader(each.results).json_lines().split(b"\n")) for each in done)
        check_results(flow, "the matcher", arrays, {self._symbol: 0})
        self._digest = done[-1].digest

    def run(self) -> float:
        venue = self._open()
        started = time.perf_counter()
        for job in self._timed:
            done = venue.run(job)
        seconds = time.perf_counter() - started
        if done.digest != self._digest:
            raise Failure("the matcher's outcomes differ from one run to the next, so no figure counts")
        return seconds

    def _open(self) -> Venue:
        venue = Venue()
        for job in self._opening:
            venue.run(job)
        return venue

    def _jobs(self, commands: list[dict[str, object]]) -> list[Job]:
        sections = (section for batch in batches_of(commands, BATCH_COMMANDS) for section in batch._seal())
        return [Job(number, self._symbol, data, number, b"default") for number, data in enumerate(sections)]
