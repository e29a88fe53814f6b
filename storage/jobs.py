"""Which books a journaled part goes to, and with what."""

from collections.abc import Iterable

import msgspec

from ..protocol.commands.command import OTHER_BOOKS, decode_command
from ..protocol.commands.parsed_frame import FOR_BOOKS, FOR_ENGINE, FOR_EVERY_BOOK, Part, run_of, section_of
from ..protocol.rules import FIRST_RULES
from ..runtime.messages import Job
from .segment import Entry


def book_sections(part: Part, symbols: Iterable[str]) -> bytes:
    """The part as a run of sections. `symbols` must include every book that exists; more do no harm."""
    if part.kind == FOR_BOOKS:
        return part.run
    if part.kind == FOR_EVERY_BOOK:
        return run_of(decode_command(part.data), list(symbols))
    if part.kind == FOR_ENGINE:
        # Of the engine's own commands, only `watch` reaches the journal unanswered.
        watch = decode_command(part.data)
        resumed = watch.after_seq if isinstance(watch.after_seq, dict) else {}
        if OTHER_BOOKS in resumed:
            resumed = dict.fromkeys(symbols, resumed.pop(OTHER_BOOKS)) | resumed
        return b"".join(
            section_of(msgspec.structs.replace(watch, after_seq=seq), each) for each, seq in resumed.items()
        )
    return b""


def is_read_only(part: Part, entry: Entry) -> bool:
    """Under the first rules, even a query moved its book's clock."""
    return part.is_query and entry.rules != FIRST_RULES


def replay_job(run: bytes, entry: Entry, source: tuple[int, int], *, is_quiet: bool) -> Job:
    job = Job(run, entry.timestamp, entry.batch.account, False, is_quiet, session_owner(entry), entry.rules, source)
    job.is_listed_only = entry.is_listed_only
    return job


def session_owner(entry: Entry) -> bytes:
    """The mark for the orders that this entry makes, if its session wants them cancelled when it falls silent."""
    envelope = entry.batch.envelope
    if envelope is None or not envelope.cancel_after_ms:
        return b""
    return owner_mark(entry.batch.account, envelope.scoped_name)


def owner_mark(account: bytes, session: str) -> bytes:
    return msgspec.json.encode((account.decode(), session))
