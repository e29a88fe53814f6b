"""Bounds on the work that a frame can cause. They apply before it is journaled, as a replay would do it all again."""

from collections.abc import Collection

from ...protocol.commands.command import OTHER_BOOKS, decode_command
from ...protocol.commands.parsed_frame import (
    ANSWERED,
    FOR_ACCOUNT,
    FOR_BOOKS,
    FOR_ENGINE,
    FOR_HISTORY,
    ParsedFrame,
    Part,
)
from ...protocol.limits import MAX_KNOWN_SYMBOLS, MAX_SYMBOLS, MAX_TRADER_SYMBOLS, MAX_WIDE_COMMANDS
from ...protocol.packed.section import symbol_of, symbols_in
from ...protocol.refusal import Refusal

# No frame is taken while this many jobs are unfinished.
MAX_JOBS_UNDER_WAY = 50_000

_TOO_WIDE = Refusal(
    "too_large",
    f"a frame holds at most {MAX_WIDE_COMMANDS} commands for every book or for the engine, which may reach"
    f" {MAX_SYMBOLS} books in all; send this one in a later frame",
)


def count_jobs(part: Part, books: int) -> int:
    """For a part that names no books: at most how many it reaches, when there are this many before it."""
    if part.kind == FOR_ENGINE and (command := decode_command(part.data)).op == "watch":
        resumed = command.after_seq if isinstance(command.after_seq, dict) else {}
        return len(resumed) + (books if OTHER_BOOKS in resumed else 0)
    return 0 if part.kind in (ANSWERED, FOR_HISTORY) else books


def refuse_excess(batch: ParsedFrame, books: int) -> None:
    """Turn down the wide commands past the frame's share. The first always runs."""
    if len(batch.parts) == 1:
        return
    books += len({symbol for part in batch.parts if part.kind == FOR_BOOKS for symbol in symbols_in(part.data)})
    count = reached = 0
    for index, part in enumerate(batch.parts):
        if part.kind not in (FOR_BOOKS, ANSWERED, FOR_ACCOUNT):
            count += 1
            reached += count_jobs(part, books)
            if count > MAX_WIDE_COMMANDS or (count > 1 and reached > MAX_SYMBOLS):
                batch.parts[index] = batch.refused(part, _TOO_WIDE)


def room_for_books(known: int, delisted: int, opened: int | None) -> int:
    """How many more symbols a frame may name. `opened` is for a trader's key: how many its account has already."""
    room = min(MAX_SYMBOLS + delisted, MAX_KNOWN_SYMBOLS) - known
    return room if opened is None else min(room - MAX_SYMBOLS // 10, MAX_TRADER_SYMBOLS - opened)


def refuse_new_books(batch: ParsedFrame, known: Collection[str], room: int, is_trader: bool) -> None:
    """Turn down the sections that could make more books than there is room for."""
    named = {symbol for part in batch.parts if part.kind == FOR_BOOKS for symbol in symbols_in(part.data)}
    if sum(symbol not in known for symbol in named) <= max(room, 0):
        return
    limit = f"an engine holds at most {MAX_SYMBOLS} books"
    if is_trader:
        limit += f", of which a trader's key may create {MAX_TRADER_SYMBOLS}, and none of the last tenth"
    batch.parts = [each for part in batch.parts for each in part.split()]
    new: set[str] = set()
    for index, part in enumerate(batch.parts):
        if part.kind == FOR_BOOKS and (symbol := symbol_of(part.data)) not in known and symbol not in new:
            if len(new) < room:
                new.add(symbol)
            else:
                batch.parts[index] = batch.refused(part, Refusal("too_large", f"symbol {symbol}: {limit}"))
