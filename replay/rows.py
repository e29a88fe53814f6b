"""What all the readers share."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, NamedTuple

from ..protocol.commands.command import OPS

# A line number, and the command that starts there: its fields, or a Refusal if it could not be read.
Row = tuple[int, object]
Rows = Iterator[Row]
Fields = dict[str, Any]

SEPARATORS = ",;\t|"
SIDES = {"b": "buy", "bid": "buy", "s": "sell", "ask": "sell", "offer": "sell"}

_BOOK_OPS = frozenset(op for op, readers in OPS.items() if "symbol" in readers and "legs" not in readers)


class RowResult(NamedTuple):
    rows: list[Row]
    results: list[bytes]
    # Complete only if they were asked for.
    trades: list[Fields]


@dataclass(frozen=True)
class Options:
    """What the user has said about the file."""

    symbol: str | None = None
    ignored_columns: tuple[str, ...] = ()
    empty_marks: frozenset[str] = frozenset()
    cancel_quantity: str | None = None
    decimal_mark: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: tzinfo | None = None


def op_of(fields: object) -> str | None:
    op = fields.get("op") if isinstance(fields, dict) else None
    return op.lower() if isinstance(op, str) else None


def add_symbol(fields: Fields, symbol: str) -> None:
    """Give the symbol to a command that takes one and does not name its book."""
    if "symbol" not in fields and "order_id" not in fields and str(fields.get("op")).lower() in _BOOK_OPS:
        fields["symbol"] = symbol
