"""Times as tables hold them, turned into microseconds since the epoch."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

from ..protocol.commands.fields import read_time
from ..protocol.decimals import EXACT, read_decimal
from ..protocol.limits import MAX_TIMESTAMP
from ..protocol.refusal import excerpt, invalid
from ..runtime.errors import Failure, note
from .numbers import Numbers
from .rows import Options

# The power of ten that turns each unit into microseconds.
UNITS = {"s": 6, "ms": 3, "us": 0, "ns": -3}

# 1990 to 2100, in microseconds. No number falls in these years under two of the units.
_EARLIEST, _LATEST = 631_152_000 * 10**6, 4_102_444_800 * 10**6
_NUMERIC = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?")
_WHOLE = re.compile(r"[0-9]{1,19}")
_SHORTENED = re.compile(r"[0-9](?:[.,][0-9]{1,5})?E\+[0-9]+")
_DAY_OR_MONTH = re.compile(r"[0-9]{1,2}[/.-][0-9]{1,2}[/.-][0-9]{2,4}")
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}:[0-9]{2}")
_YEAR_FIRST = re.compile(r"^([0-9]{4})[/.]([0-9]{2})[/.]")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_timezone(name: str) -> tzinfo:
    try:
        if name.upper() in ("UTC", "Z"):
            return UTC
        return datetime.strptime(name, "%z").tzinfo or UTC if name[:1] in "+-" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        forms = "UTC, an offset such as -04:00, or a name such as Europe/London"
        raise Failure(f"the time zone {excerpt(name)} is not known here; --timezone takes {forms}") from None


class Times:
    """Reads the times of one file."""

    def __init__(self, options: Options, numbers: Numbers) -> None:
        self._options = options
        self._numbers = numbers
        self._unit = options.time_unit
        self._has_dates = self._has_warned = False
        # The unit by which the last number was a date.
        self._dated_unit: str | None = None

    def window(self) -> tuple[int, int, int]:
        """A power of ten, and the range in which a number times that is a time with no more ado."""
        if self._unit is not None:
            return UNITS[self._unit], 0, MAX_TIMESTAMP
        return (0, 0, -1) if self._dated_unit is None else (UNITS[self._dated_unit], _EARLIEST, _LATEST - 1)

    def join(self, day: str, time: str) -> str:
        """One cell from two. A time that has its own day needs no other."""
        if not day or not time or (self._options.time_format is None and not _TIME_OF_DAY.match(time)):
            return time or day
        if self._options.time_format is not None:
            return f"{day} {time}"
        return f"{day.removesuffix(' 00:00:00')} {'0' * (time[1] == ':')}{time}"

    def read_json(self, cell: str) -> object:
        """As in the protocol, a whole number counts microseconds, unless the user says otherwise."""
        if self._unit is not None or self._options.time_format is not None or not _WHOLE.fullmatch(cell):
            return self.read(cell)
        if not self._has_warned and not _EARLIEST <= int(cell) < _LATEST:
            for unit, power in UNITS.items():
                if _EARLIEST <= EXACT.scaleb(Decimal(cell), power) < _LATEST:
                    self._has_warned = True
                    note(f"the time {cell} is read as microseconds, but looks like a date in {unit}; see --time-unit")
        return int(cell)

    def read(self, cell: str) -> int:
        if self._options.time_format is not None:
            try:
                return self._count(cell, datetime.strptime(cell, self._options.time_format))
            except (ValueError, re.error):
                raise invalid(f"{excerpt(cell)} does not fit --time-format") from None
        if _NUMERIC.fullmatch(cell):
            return self._read_number(cell)
        try:
            text = _YEAR_FIRST.sub(r"\1-\2-", cell.upper()).replace(" UTC", "Z")
            moment = datetime.fromisoformat(text)
        except ValueError:
            cause = "may have the day or the month first" if _DAY_OR_MONTH.match(cell) else "is not RFC 3339"
            example = "--time-format '%d/%m/%Y %H:%M:%S'"
            raise invalid(f"{excerpt(cell)} {cause}; give its layout, as in {example}") from None
        return self._count(cell, moment)

    def _count(self, cell: str, moment: datetime) -> int:
        if moment.tzinfo is None:
            if self._options.timezone is None:
                raise invalid(f"{excerpt(cell)} has no time zone; give one, as in --timezone UTC")
            moment = moment.replace(tzinfo=self._options.timezone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise invalid(f"{excerpt(cell)} falls in a change of the clocks; give --timezone an offset")
        self._has_dates = True
        return read_time("the time", (moment - _EPOCH) // timedelta(microseconds=1))

    def _read_number(self, cell: str) -> int:
        if _SHORTENED.fullmatch(cell):
            raise invalid(f"{excerpt(cell)} is a time that has lost digits; save the column as text")
        number = read_decimal("the time", self._numbers.read(cell))
        return int(EXACT.scaleb(number, UNITS[self._unit or self._unit_of(cell, number)]))

    def _unit_of(self, cell: str, number: Decimal) -> str:
        for unit, power in UNITS.items():
            if _EARLIEST <= EXACT.scaleb(number, power) < _LATEST:
                self._has_dates, self._dated_unit = True, unit
                return unit
        if not number:
            return "us"
        if self._has_dates or number >= _EARLIEST // 10**6 or number != int(number):
            raise invalid(f"{excerpt(cell)} is ambiguous: its size does not tell its unit; give --time-unit")
        # A simulation's clock, which starts near zero and may well grow into what looks like a date in seconds.
        note(f"the time {cell} is no date, so the file's times are read as microseconds; see --time-unit")
        self._unit = "us"
        return self._unit
