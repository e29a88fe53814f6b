"""Orders and price levels as plain records, and the tables that point at them.

Compiled, records.pxd stands in for this file: a record is a C struct in a block of memory that its book owns, and
NULL is the null pointer. Nothing counts references to one, which is most of the matcher's speed. A book never frees a
block, so a record may be stale but is never outside its book's memory. Do not keep one longer than the book.
"""

from dataclasses import dataclass
from typing import Any, Final

NULL: Final = None


@dataclass(slots=True, eq=False, repr=False)
class BookOrder:
    # Its neighbours in its level's queue, and among its account's live orders.
    ahead: "BookOrder | None" = NULL
    behind: "BookOrder | None" = NULL
    older: "BookOrder | None" = NULL
    newer: "BookOrder | None" = NULL
    level: "PriceLevel | None" = NULL
    next_by_number: "BookOrder | None" = NULL
    next_by_client: "BookOrder | None" = NULL
    number: int = 0
    # The client's id if that is a number, else see `Extras.name`.
    client_id: int = 0
    # Places in the book's list of accounts, and among its extras.
    account: int = 0
    terms: int = 0
    side: int = 0
    order_type: int = 0
    # The flag bits of its command.
    options: int = 0
    status: int = 0
    reason: int = 0
    units_version: int = 0
    price: int = 0
    # An order that has ended keeps this, so that its size is still `filled + remaining`.
    remaining: int = 0
    filled: int = 0
    shown: int = 0
    # The number and the time of the event with which it last arrived.
    arrival: int = 0
    arrived_at: int = 0
    # See totals.py.
    created_at: int = 0
    taken: int = 0
    excess: int = 0


@dataclass(slots=True, eq=False, repr=False)
class PriceLevel:
    """The orders resting at one price, in the order that they trade."""

    price: int = 0
    total: int = 0
    shown: int = 0
    first: BookOrder | None = NULL
    last: BookOrder | None = NULL
    # The rest belongs to the level's side: its neighbours by price, and its place in the search tree.
    rank: int = 0
    weight: int = 0
    better: "PriceLevel | None" = NULL
    worse: "PriceLevel | None" = NULL
    left: "PriceLevel | None" = NULL
    right: "PriceLevel | None" = NULL


# Whoever makes a block keeps it for as long as a record or a table in it is used.
Block = list[Any]
Table = list[Any]


def order_block(count: int) -> Block:
    return [BookOrder() for _ in range(count)]


def level_block(count: int) -> Block:
    return [PriceLevel() for _ in range(count)]


def orders_in(block: Block) -> int:
    return len(block)


def order_in(block: Block, index: int) -> BookOrder:
    order: BookOrder = block[index]
    return order


def level_in(block: Block, index: int) -> PriceLevel:
    level: PriceLevel = block[index]
    return level


def table_block(bits: int) -> Block:
    """Room for a table of 2^bits slots. Any key names a slot, by its low bits, so none is out of bounds."""
    return [NULL] * (1 << bits)


def table_in(block: Block) -> Table:
    return block


def order_at(table: Table, key: int) -> BookOrder | None:
    order: BookOrder | None = table[key & len(table) - 1]
    return order


def level_at(table: Table, key: int) -> PriceLevel | None:
    level: PriceLevel | None = table[key & len(table) - 1]
    return level


def set_slot(table: Table, key: int, record: BookOrder | PriceLevel | None) -> None:
    table[key & len(table) - 1] = record


def fetch_order(order: BookOrder | None) -> None:
    """Ask the processor to start loading an order that will be needed soon."""


def fetch_level(level: PriceLevel | None) -> None:
    """As `fetch_order`, for a level."""


def fetch_slot(table: Table, key: int) -> None:
    """As `fetch_order`, for a slot of a table."""
