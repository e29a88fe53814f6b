"""How long each stage takes, from sampled timings."""

from bisect import bisect_left
from itertools import accumulate

from ...runtime.measures import weighted_percentiles

BOUNDS_US = (10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000)
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99_9": 99.9, "max": 100}
_LONGEST_US = 60_000_000
_ROTATE_SECONDS = 30.0


class Latency:
    """Buckets count from the start. Percentiles cover the last 30 to 60 seconds."""

    def __init__(self, now: float) -> None:
        self._buckets = [0] * (len(BOUNDS_US) + 1)
        self._sum_us = 0.0
        # Microseconds and weights, from the last two periods. Sampling bounds their number.
        self._older: list[tuple[int, int]] = []
        self._newer: list[tuple[int, int]] = []
        self._rotated_at = now
        self._percentiles: dict[str, int | None] | None = None

    def record(self, seconds: float, weight: int) -> None:
        micros = min(max(round(seconds * 1e6), 1), _LONGEST_US)
        self._buckets[bisect_left(BOUNDS_US, micros)] += weight
        self._sum_us += seconds * 1e6 * weight
        self._newer.append((micros, weight))
        self._percentiles = None

    def tick(self, now: float) -> None:
        if now - self._rotated_at >= _ROTATE_SECONDS:
            self._rotated_at = now
            self._older, self._newer, self._percentiles = self._newer, [], None

    def summary(self) -> dict[str, object]:
        if self._percentiles is None:
            samples = self._older + self._newer
            found = weighted_percentiles(samples, _PERCENTILES.values()) if samples else [None] * len(_PERCENTILES)
            self._percentiles = dict(zip(_PERCENTILES, found, strict=True))
        return {
            **self._percentiles,
            "count": sum(self._buckets),
            "sum": round(self._sum_us),
            "buckets": list(zip(BOUNDS_US, accumulate(self._buckets), strict=False)),
        }
