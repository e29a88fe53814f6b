"""Numbers as spreadsheets write them. Nothing is rounded here: text goes in, and the protocol's text comes out."""

import re
from collections.abc import Iterable

from ..protocol.refusal import excerpt, invalid
from ..runtime.errors import note

_SPACES = " '\u00a0\u202f\u2019"
_FORMS = {
    mark: re.compile(
        rf"([+-]?)([0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}{_SPACES}])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
# Three zeros may be thousands.
_WHOLE = re.compile(r"([0-9]+)[.,](?:0{1,2}|0{4,})")
_SHORTENED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")


class Numbers:
    """Reads the numbers of one file.

    Most can be read only one way. In `1,234` and `1.234` the mark may set off a fraction or the thousands: the
    rest of the file says which, or else the user must.
    """

    def __init__(self, mark: str | None, separator: str, sample: Iterable[str]) -> None:
        self._given = mark
        seen = {marks[0] for cell in sample if len(marks := list(_readings(cell))) == 1}
        is_shown = len(seen) == 1
        # Where commas are the decimal mark, spreadsheets separate cells by semicolons.
        self._likely = seen.pop() if len(seen) == 1 else "." if not seen and separator != ";" else None
        self._is_shown = is_shown
        self._has_told = False
        # Whether digits with one point in them always mean what they say.
        self.has_plain_points = (mark or self._likely) == "."

    def read(self, cell: str) -> str:
        if cell.isdigit():
            return cell
        readings = _readings(cell)
        if self._given is not None:
            if readings and self._given not in readings:
                raise invalid(f"{excerpt(cell)} is not a number with the decimal mark that --decimal gives")
            return readings.get(self._given, cell)
        if len(set(readings.values())) < 2:
            # What is no number at all is left for the parser to refuse.
            return next(iter(readings.values()), cell)
        if self._likely is None or not (self._is_shown or self._likely in cell):
            both = f"{readings['.']} (--decimal point) or {readings[',']} (--decimal comma)"
            raise invalid(f"{excerpt(cell)} is ambiguous: it can mean {both}")
        if not self._has_told and (self._likely == "," or "," in cell):
            self._has_told = True
            mark = "comma" if self._likely == "," else "point"
            said = f"is read as {readings[self._likely]}, since the file's other numbers have a decimal {mark}"
            note(f"{excerpt(cell)} {said}; see --decimal")
        return readings[self._likely]

    def read_whole(self, cell: str) -> str:
        whole, _, fraction = self.read(cell).partition(".")
        return cell if fraction.strip("0") else whole


def read_id(cell: str) -> str:
    """An id that went through a float has gained `.0`, or has lost its last digits."""
    if cell.isdigit():
        return cell
    if _SHORTENED.fullmatch(cell):
        raise invalid(f"{excerpt(cell)} is an id that has lost digits; save the column as text")
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else cell


def _readings(cell: str) -> dict[str, str]:
    """The cell in the protocol's form, under each decimal mark by which it is a number."""
    readings = {}
    for mark, form in _FORMS.items():
        found = form.fullmatch(cell.replace("\u2212", "-"))
        if found and (found[2] or found[4]) and not (found["gap"] and found[5]):
            whole = found[2].replace(found["gap"], "") if found["gap"] else found[2]
            readings[mark] = f"{found[1]}{whole}{'.' if found[4] else ''}{found[4] or ''}{found[5] or ''}"
    return readings
