"""The time of day at which a session's sequence numbers start again from 1."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ...protocol.commands.schedule import time_of_day
from ...protocol.refusal import excerpt

_FORM = re.compile(r"(\S+)(?:\s+(\S{1,64}))?")


class DailyReset(NamedTuple):
    at: time
    zone: tzinfo

    def day_of(self, timestamp: int) -> tuple[int, int]:
        """The latest reset up to this time, and the first after it."""
        date = datetime.fromtimestamp(timestamp // 10**6, self.zone).date()
        days = (datetime.combine(date + timedelta(offset), self.at, self.zone) for offset in range(-2, 3))
        resets = [int(day.timestamp()) * 10**6 for day in days]
        return max(each for each in resets if each <= timestamp), min(each for each in resets if each > timestamp)


def read_daily_reset(text: str) -> DailyReset | None:
    if text.strip().lower() == "off":
        return None
    if (form := _FORM.fullmatch(text.strip())) is None or (at := time_of_day(form[1])) is None:
        raise ValueError(f'a reset time is like "17:00" (UTC), "17:00 America/New_York" or "off", not {excerpt(text)}')
    try:
        zone = UTC if (form[2] or "UTC").upper() == "UTC" else ZoneInfo(form[2])
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"this machine knows no time zone {excerpt(form[2])}") from None
    return DailyReset(at, zone)
