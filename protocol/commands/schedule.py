"""Reads the setting `schedule`.

Its normal form has the instants at which its time zone's offset changes, so that no replay reads the zone database.
"""

import re
from datetime import date, datetime, time
from functools import lru_cache
from itertools import pairwise

import msgspec

from ..limits import MAX_HOLIDAYS
from ..refusal import excerpt, invalid
from .fields import choice
from .scalars import quoted

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKDAYS = tuple(day[:3] for day in _DAYS)
TIMES = ("opening_auction", "open", "closing_auction", "close")
_FIELDS = ("time_zone", "weekdays", "holidays", *TIMES)
_read_weekday = choice(WEEKDAYS, dict(zip(_DAYS, WEEKDAYS, strict=True)))
_TIME = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# Offsets are looked up from 1970 to 2100. No zone has changed twice within one such step.
_LAST_SECOND, _STEP_SECONDS = 4_102_444_800, 3 * 86_400


class ScheduleSetting(msgspec.Struct, frozen=True):
    """The journal and snapshots store this as JSON."""

    time_zone: str
    weekdays: tuple[str, ...]
    holidays: tuple[date, ...]
    opening_auction: time | None
    open: time
    closing_auction: time | None
    close: time
    # In seconds: since the epoch, and from then on the local time less UTC.
    offsets: tuple[tuple[int, int], ...]


def read_schedule(field: str, value: object) -> str:
    """From an object, or from its JSON as a CSV cell or a command line gives it."""
    if isinstance(value, str):
        try:
            value = msgspec.json.decode(value.encode())
        except (ValueError, RecursionError):
            raise invalid(f"{field} must be an object, and {excerpt(value)} is not JSON") from None
    if not isinstance(value, dict):
        raise invalid(f"{field} must be an object with {', '.join(_FIELDS)}, not {quoted(value)}")
    for name in value.keys() - _FIELDS:
        raise invalid(f"unknown field {excerpt(name)} in {field}, which takes {', '.join(_FIELDS)}")
    given = {name: each for name, each in value.items() if each is not None}
    for name in ("time_zone", "open", "close"):
        if name not in given:
            raise invalid(f"{field}.{name} is required")
    times = {name: _read_time_of_day(f"{field}.{name}", given[name]) for name in TIMES if name in given}
    for earlier, later in pairwise(times):
        if times[earlier] >= times[later]:
            raise invalid(f"{field}.{later} must be after {earlier}, on the same day")
    weekdays = _read_list(f"{field}.weekdays", given.get("weekdays", WEEKDAYS[:5]), 1, 7)
    holidays = _read_list(f"{field}.holidays", given.get("holidays", ()), 0, MAX_HOLIDAYS)
    zone = given["time_zone"]
    if not isinstance(zone, str) or len(zone) > 64 or not (offsets := _offsets_of(zone)):
        raise invalid(f"{field}.time_zone must be a name such as America/New_York or UTC, not {quoted(zone)}")
    setting = ScheduleSetting(
        zone,
        tuple(sorted({_read_weekday(f"a day in {field}.weekdays", day) for day in weekdays}, key=WEEKDAYS.index)),
        tuple(sorted({_read_date(f"a day in {field}.holidays", day) for day in holidays})),
        times.get("opening_auction"),
        times["open"],
        times.get("closing_auction"),
        times["close"],
        offsets,
    )
    return msgspec.json.encode(setting).decode()


def _read_list(field: str, value: object, least: int, most: int) -> list[object]:
    if not isinstance(value, list | tuple) or not least <= len(value) <= most:
        raise invalid(f"{field} must be a list of {least} to {most} days")
    return list(value)


def time_of_day(text: str) -> time | None:
    """None unless it is HH:MM or HH:MM:SS."""
    form = _TIME.fullmatch(text)
    return None if form is None else time(int(form[1]), int(form[2]), int(form[3] or 0))


def _read_time_of_day(field: str, value: object) -> time:
    at = time_of_day(str(value)) if isinstance(value, str | time) else None
    if at is None:
        raise invalid(f"{field} must be a local time from 00:00 to 23:59:59, not {quoted(value)}")
    return at


def _read_date(field: str, value: object) -> date:
    try:
        if isinstance(value, str | date) and _DATE.fullmatch(str(value)):
            return date.fromisoformat(str(value))
    except ValueError:
        pass
    raise invalid(f"{field} must be a date such as 2030-12-25, not {quoted(value)}")


@lru_cache(maxsize=64)
def _offsets_of(name: str) -> tuple[tuple[int, int], ...]:
    """Empty if there is no such zone."""
    from zoneinfo import ZoneInfo  # It is slow to load, and every client loads this module.

    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return ()

    def offset_at(second: int) -> int:
        offset = datetime.fromtimestamp(second, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    offsets = [(0, offset_at(0))]
    for late in range(_STEP_SECONDS, _LAST_SECOND, _STEP_SECONDS):
        if offset_at(late) != offsets[-1][1]:
            early = late - _STEP_SECONDS
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset_at(middle) == offsets[-1][1] else (early, middle)
            offsets.append((late, offset_at(late)))
    return tuple(offsets)
