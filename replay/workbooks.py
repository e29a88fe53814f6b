"""Reads a sheet of an Excel or OpenDocument workbook as CSV."""

import csv
import io
from datetime import datetime
from decimal import Decimal
from typing import IO

from ..protocol.refusal import excerpt
from ..runtime.errors import Failure, note
from ..runtime.extras import library

# A spreadsheet keeps this many digits, and what a float has after them is noise.
_DIGITS = 15


def write_sheet(workbook: IO[bytes], sheet: str | None, label: str, out: IO[bytes]) -> None:
    """The named sheet, or else the first that has anything in it. A row's line is its number in the sheet."""
    calamine = library("python_calamine", f"{label} is a spreadsheet's workbook, which")
    try:
        book = calamine.CalamineWorkbook.from_filelike(workbook)
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise Failure(f"{label} has no sheet {excerpt(sheet)}; it has {', '.join(map(excerpt, names[:20]))}")
        sheets = map(book.get_sheet_by_name, names if sheet is None else [sheet])
        chosen = next((each for each in sheets if each.height), None)
        rows = [] if chosen is None else chosen.to_python(skip_empty_area=False)
    except (calamine.CalamineError, ValueError, OSError) as error:
        raise Failure(f"{label} is a workbook that cannot be read ({error}); save the sheet as CSV") from None
    if chosen is not None and sheet is None and len(names) > 1:
        note(f"{label}: the sheet {excerpt(chosen.name)} is read; --sheet names another")
    text = io.TextIOWrapper(out, "utf-8", "replace", newline="")
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    text.detach()


def _as_text(cell: object) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        if cell == int(cell) and abs(cell) < 2**53:
            return str(int(cell))
        # A longer whole number keeps its exponent, by which an id shows that it has lost digits.
        return f"{cell:.5E}" if cell == int(cell) else format(Decimal(f"{cell:.{_DIGITS + (cell > 1e9)}g}"), "f")
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
