"""Bounds on the work that a frame can cause. They apply before it is journaled, as a replay would do it all again."""

from ...protocol.commands.command import OTHER_BOOKS, decode_command
from ...protocol.commands.parsed_frame import ANSWERED, FOR_BOOK, FOR_ENGINE, ParsedFrame, Section
from ...protocol.limits import MAX_SYMBOLS, MAX_WIDE_COMMANDS
from ...protocol.refusal import Refusal

# No frame is taken while this many jobs are unfinished.
MAX_JOBS_UNDER_WAY = 50_000

_TOO_WIDE = Refusal(
    "too_large",
    f"a frame holds at most {MAX_WIDE_COMMANDS} commands for every book or for the engine, which may reach"
    f" {MAX_SYMBOLS} books in all; send this one in a later frame",
)


def count_jobs(batch: ParsedFrame, books: int) -> int:
    """At most how many jobs the batch becomes, when there are this many books before it."""
    wide = [section for section in batch.sections if section.kind != FOR_BOOK]
    own = len(batch.sections) - len(wide)
    return own + sum(_reach(section, books + own) for section in wide if _is_wide(section)) if wide else own


def refuse_excess(batch: ParsedFrame, books: int) -> None:
    """Turn down the wide commands past the frame's share. The first always runs."""
    if len(batch.sections) == 1:
        return
    books += len({section.symbol for section in batch.sections if section.kind == FOR_BOOK})
    count = reached = 0
    for index, section in enumerate(batch.sections):
        if _is_wide(section):
            count += 1
            reached += _reach(section, books)
            if count > MAX_WIDE_COMMANDS or (count > 1 and reached > MAX_SYMBOLS):
                batch.sections[index] = batch.refused(section, _TOO_WIDE)


def _is_wide(section: Section) -> bool:
    return section.kind not in (FOR_BOOK, ANSWERED)


def _reach(section: Section, books: int) -> int:
    if section.kind == FOR_ENGINE and (command := decode_command(section.data)).op == "watch":
        resumed = command.after_seq if isinstance(command.after_seq, dict) else {}
        return len(resumed) + (books if OTHER_BOOKS in resumed else 0)
    return books
