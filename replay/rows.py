"""What all the readers share."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any, NamedTuple

from ..embedded.tables.order_flow import OrderFlow
from ..protocol.commands.command import OPS
from ..runtime.errors import Failure

# A line number, and the command that starts there: its fields, or a Refusal if it could not be read.
Row = tuple[int, object]
Rows = Iterator[Row]
Fields = dict[str, Any]

SEPARATORS = ",;\t|"
SIDES = dict.fromkeys(("b", "bid", "1", "+1"), "buy") | dict.fromkeys(("s", "ask", "offer", "-1"), "sell")
# The word to which a user maps the values whose rows are not wanted, and the cause that those are counted under.
SKIP, SKIPPED_ROWS = "skip", "rows by --value"

_BOOK_OPS = frozenset(op for op, readers in OPS.items() if "symbol" in readers and "legs" not in readers)


class RowResult(NamedTuple):
    rows: list[Row]
    results: list[bytes]
    # Complete only if they were asked for.
    trades: list[Fields]


@dataclass(eq=False)
class Track:
    """A file on its way through a RowRunner. Each of its `stretches` ends with a block, or at a row that is not due."""

    label: str
    stretches: Iterator[None]
    # Of an exchange's data.
    flow: OrderFlow | None = None
    # What its rows' numbers count.
    unit: str = "line"
    skipped: Counter[str] = field(default_factory=Counter)
    # No later than that of its next row: -1 if that has none, and None until its first has been read.
    time: int | None = None


@dataclass(frozen=True)
class Options:
    """What the user has said about the files."""

    symbols: tuple[str, ...] = ()
    ignored_columns: tuple[str, ...] = ()
    # The field of a column, by its squashed name or its number.
    columns: Mapping[str, str] = field(default_factory=dict)
    # A column, or "" for any, then a value and what it stands for.
    values: tuple[tuple[str, str, str], ...] = ()
    empty_marks: frozenset[str] = frozenset()
    cancel_quantity: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    decimal_mark: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: tzinfo | None = None
    day: date | None = None

    @property
    def symbol(self) -> str | None:
        """That of the rows that have none."""
        if len(self.symbols) > 1:
            raise Failure("--symbol takes several symbols only to pick them from Databento or ITCH data")
        return self.symbols[0] if self.symbols else None


def op_of(fields: object) -> str | None:
    op = fields.get("op") if isinstance(fields, dict) else None
    return op.lower() if isinstance(op, str) else None


def add_symbol(fields: Fields, symbol: str) -> None:
    """Give the symbol to a command that takes one and does not name its book."""
    if "symbol" not in fields and "order_id" not in fields and str(fields.get("op")).lower() in _BOOK_OPS:
        fields["symbol"] = symbol
