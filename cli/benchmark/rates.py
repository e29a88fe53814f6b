"""Runs trials side by side. Repeats take turns, so that a noisy moment does not fall on one of them."""

import gc
import statistics
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import msgspec

Progress = Callable[[str], None]


class Rate(msgspec.Struct):
    """Commands a second: the median, and each repeat's."""

    median: int
    runs: list[int]

    def against(self, other: "Rate") -> float:
        """The median of the ratios within each repeat."""
        return round(statistics.median(a / b for a, b in zip(self.runs, other.runs, strict=True)), 3)


def take_turns(
    trials: Mapping[str, Callable[[], float]], commands: int, repeats: int, progress: Progress
) -> dict[str, Rate]:
    """Each trial runs that many commands, and returns the seconds that they took."""
    runs: dict[str, list[int]] = {name: [] for name in trials}
    # Frozen, the flows are not walked each time that a trial's books are freed.
    gc.freeze()
    try:
        for repeat in range(1, repeats + 1):
            for name, trial in trials.items():
                progress(f"repeat {repeat} of {repeats}: {name}")
                runs[name].append(round(commands / trial()))
                gc.collect()
    finally:
        gc.unfreeze()
    return {name: Rate(round(statistics.median(rates)), rates) for name, rates in runs.items()}


@contextmanager
def no_collector() -> Iterator[None]:
    """This process holds millions of steps, and walking them would be charged to whatever was being timed."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
