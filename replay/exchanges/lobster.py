"""Reads LOBSTER's message files, and the orderbook files that go with them."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import chain

from ...embedded.tables.partial_flow import PartialFlow
from ...embedded.tables.row_runner import RowRunner
from ...protocol.decimals import plain
from ...runtime.errors import Failure, note
from ..grids import TextGrid
from ..header import HEADER_LINES, Header
from ..rows import Options, Track
from ..source import Source
from .decoders import LobsterMessages, SpooledMessages
from .feeds import midnight_of, stretches_of
from .lobster_layout import find_layout

_NAME = re.compile(r"([A-Za-z0-9.]{1,32})_([0-9]{4}-[0-9]{2}-[0-9]{2})_")
_LEVELS = re.compile(r"_message_([0-9]{1,4})\b")
_WHOLE_FLOAT = re.compile(r"[0-9]{1,18}(?:\.[0-9]{1,18})?(?:[eE]\+?[0-9]{1,2})?")
_LEVELS_ROW = re.compile(r"-?[0-9]{1,18}(?:[,;\t]-?[0-9]{1,18}){3}(?:(?:[,;\t]-?[0-9]{1,18}){4})*")


def read_lobster(source: Source, options: Options, rows: RowRunner, orderbook: Source | None) -> Track:
    """The whole file is read first, to find the orders that come or go unseen."""
    found = find_layout(source.head(HEADER_LINES), options)
    if found is None:
        columns = "time, type, order id, size, price, direction"
        raise Failure(f"{source.label} does not start with LOBSTER messages: {columns}")
    layout, lines_above = found
    named, levels = _NAME.match(source.name), _LEVELS.search(source.name)
    symbol = options.symbol or (named[1].upper() if named else "LOBSTER")
    midnight = midnight_of(options.day or (_day_of(named[2]) if named else None), options)
    shown = _exchange_levels(source, orderbook)

    grid = TextGrid(source, Header(lines_above, layout.separator, [""] * layout.width))
    spool = source.temporary_file()

    def read_fully(reader: LobsterMessages) -> None:
        line = grid.take_line()
        if line.strip(f' \t"{layout.separator}'):
            reader.put(*layout.read(line))

    def surveyed() -> Iterator[bytes]:
        reader, damage = LobsterMessages(grid, list(layout.places), read_fully, midnight, spool), None
        reader.is_plain = layout.has_plain_points
        try:
            flow.survey(reader)
        except Failure as failure:
            damage = failure
        reader.flush()
        spool.seek(0)
        yield from iter(lambda: spool.read(1 << 17), b"")
        if damage is not None:  # The rows before it have run.
            raise damage

    flow = PartialFlow(rows, SpooledMessages(surveyed(), source.label, symbol), int(levels[1]) if levels else 0, shown)
    return Track(source.label, stretches_of(flow), flow)


def is_orderbook(lines: list[str]) -> bool:
    """Its rows have four whole numbers for each level, and prices in ten-thousandths."""
    rows = [line.strip() for line in lines if line.strip()]
    return bool(rows) and all(_LEVELS_ROW.fullmatch(row) and len(re.split("[,;\t]", row)[0]) > 2 for row in rows[-3:])


def _exchange_levels(source: Source, orderbook: Source | None) -> Iterator[list[int]] | None:
    if orderbook is None:
        orderbook = source.beside(source.name.replace("_message_", "_orderbook_"))
        if orderbook is None:
            return None
        if not is_orderbook(orderbook.head(4)):
            note(f"{orderbook.label} is not laid out as LOBSTER's orderbook files are, so it is not used")
            return None
    levels = _levels_in(orderbook)
    return chain([next(levels)], levels)


def _levels_in(orderbook: Source) -> Iterator[list[int]]:
    is_first = True
    for number, text in enumerate(orderbook.lines(), 1):
        line = text.replace(" ", "").replace('"', "").strip(",;\t")
        if not _LEVELS_ROW.fullmatch(line):
            line = _WHOLE_FLOAT.sub(lambda number: plain(Decimal(number[0])), line)
        if _LEVELS_ROW.fullmatch(line):
            yield list(map(int, line.replace(";", ",").replace("\t", ",").split(",")))
        elif line and not (is_first and re.search("[A-Za-z]", line)):
            each = "an ask's price and size, then a bid's"
            raise Failure(f"{orderbook.label}, line {number}: an orderbook file has, for each level, {each}")
        is_first = is_first and not line
    raise Failure(f"{orderbook.label} has fewer rows than its message file")


def _day_of(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise Failure(f"{text}, in the file's name, is not a date") from None
