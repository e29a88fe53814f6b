"""Cells of CSV that no spreadsheet will run."""

import re

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(?:\.[0-9]+)?")
# A spreadsheet that splits on semicolons or tabs starts a cell at each, and then at each line break too.
_FORMULA = re.compile(r'\A(?=[\t\r\n])|(?:\A|(?<=[;\t\r\n]))(?=[\s"\0]*[=+@\uff1d\uff0b\uff20\uff0d-])')
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def csv_cell(value: object) -> str:
    """Before Python 3.13 the csv module leaves a lone carriage return unquoted, which starts a new row."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.isalnum() or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    text = _FORMULA.sub("'", value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
