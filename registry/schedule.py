"""When a book opens and closes. Times are microseconds since the epoch."""

from bisect import bisect_right
from datetime import date, time
from functools import lru_cache
from itertools import count, pairwise

import msgspec

from ..protocol.commands.schedule import TIMES, WEEKDAYS, ScheduleSetting

# The stages of a trading day, in the order of the setting's times.
OPENING_AUCTION, CONTINUOUS, CLOSING_AUCTION, AFTER_HOURS = range(4)
DAY_US = 86_400_000_000
_EPOCH = date(1970, 1, 1)


class Schedule:
    def __init__(self, setting: ScheduleSetting) -> None:
        self._setting = setting
        self._weekdays = {WEEKDAYS.index(day) for day in setting.weekdays}
        self._holidays = {(day - _EPOCH).days for day in setting.holidays}
        times: list[time | None] = [getattr(setting, name) for name in TIMES]
        self._stages = [
            (at.hour * 3600 + at.minute * 60 + at.second, stage) for stage, at in enumerate(times) if at is not None
        ]
        # The local time at which each offset but the last ends.
        self._local_ends = [end + offset for (_, offset), (end, _) in pairwise(setting.offsets)]

    def stage_at(self, now: int) -> int:
        today = now // DAY_US
        passed = [stage for day in range(today - 2, today + 2) for at, stage in self._changes(day) if at <= now]
        return passed[-1] if passed else AFTER_HOURS

    def next_change(self, now: int) -> int:
        """There is one within the holidays' count of weeks."""
        return next(at for day in count(now // DAY_US - 1) for at, _ in self._changes(day) if at > now)

    def describe(self) -> dict[str, object]:
        return {name: value for name, value in msgspec.to_builtins(self._setting).items() if name != "offsets"}

    def _changes(self, day: int) -> list[tuple[int, int]]:
        """Those of a local day, counted from the epoch."""
        if (day + _EPOCH.weekday()) % 7 not in self._weekdays or day in self._holidays:
            return []
        return [(self._instant(day * 86_400 + second), stage) for second, stage in self._stages]

    def _instant(self, local: int) -> int:
        """A time that the clocks skip comes when they jump, and one that they repeat comes the first time."""
        period = bisect_right(self._local_ends, local)
        start, offset = self._setting.offsets[period]
        return (max(local - offset, start) if period else local - offset) * 1_000_000


@lru_cache(maxsize=256)
def schedule_of(text: str) -> Schedule:
    return Schedule(msgspec.json.decode(text, type=ScheduleSetting))
