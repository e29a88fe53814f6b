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

    Most can be read only one way. In `1,234` and `1.234` the mark may set off a fraction or the thousands: it is
    taken for a fraction where the rest of the file says so, and for thousands only where the user does.
    """

    def __init__(self, mark: str | None, separator: str, sample: Iterable[str]) -> None:
        self._given = mark
        seen = {marks[0] for cell in sample if len(marks := list(_readings(cell))) == 1}
        # Where commas are the decimal mark, spreadsheets separate cells by semicolons.
        self._likely = seen.pop() if len(seen) == 1 else "." if not seen and separator != ";" else None
        self._has_told = self._likely != ","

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
        if self._likely is None or self._likely not in cell:
            both = f"{readings['.']} (--decimal point) or {readings[',']} (--decimal comma)"
            raise invalid(f"{excerpt(cell)} is ambiguous: it can mean {both}")
        if not self._has_told:
            self._has_told = True
            note(f"{excerpt(cell)} is read with a decimal comma, like the file's other numbers; see --decimal")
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
