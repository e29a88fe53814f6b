"""The innermost loops of tables. As with `intrinsics`, the compiled modules use the C in the .pxd instead."""

import re
import struct
from functools import cache

_CELL = struct.Struct("<3q")
_FLOAT = struct.Struct("<d")
_PLAIN_NUMBER = re.compile(rb"0|[1-9][0-9]{0,17}")


def split_line(data: bytes, start: int, end: int, separator: int, cells: bytearray) -> bool:
    """Store each cell's start, its stop, and its number or else -1. Those that the line lacks are empty.

    False if there are too many, or a quote does anything but enclose a whole cell.
    """
    at = start
    for place in range(0, len(cells), _CELL.size):
        if at > end:
            _CELL.pack_into(cells, place, 0, 0, -1)
            continue
        cell = _cell_pattern(separator).match(data, at, end)
        if cell is None:
            return False
        is_number = _PLAIN_NUMBER.fullmatch(cell[0])
        _CELL.pack_into(cells, place, *cell.span(cell.lastindex or 0), int(cell[0]) if is_number else -1)
        at = cell.end() + 1
    return at > end


@cache
def _cell_pattern(separator: int) -> re.Pattern[bytes]:
    return re.compile(rb'(?:"([^"]*)"|[^"\x%02x]*)(?=\x%02x|\Z)' % (separator, separator))


def store_ratio(data: bytearray, offset: int, mantissa: int, scale: int) -> None:
    """Store the float that is nearest to mantissa / 10^scale. A float must hold the mantissa exactly."""
    _FLOAT.pack_into(data, offset, mantissa / 10**scale)
