"""Which books a journaled section goes to, and with what."""

from collections.abc import Iterable

import msgspec

from ..protocol.commands.command import OTHER_BOOKS, decode_command
from ..protocol.commands.parsed_frame import FOR_BOOK, FOR_ENGINE, FOR_EVERY_BOOK, Section, section_of
from ..runtime.messages import Job
from .segment import Entry


def book_commands(section: Section, symbols: Iterable[str]) -> list[tuple[str, bytes]]:
    """Each book's share of a section. `symbols` must include every book that exists; more do no harm."""
    if section.kind == FOR_BOOK:
        return [(section.symbol, section.data)]
    if section.kind == FOR_EVERY_BOOK:
        data = section_of(decode_command(section.data))
        return [(symbol, data) for symbol in symbols]
    if section.kind == FOR_ENGINE:
        # Of the engine's own commands, only `watch` reaches the journal unanswered.
        watch = decode_command(section.data)
        resumed = watch.after_seq if isinstance(watch.after_seq, dict) else {}
        if OTHER_BOOKS in resumed:
            resumed = dict.fromkeys(symbols, resumed.pop(OTHER_BOOKS)) | resumed
        return [(symbol, section_of(msgspec.structs.replace(watch, after_seq=seq))) for symbol, seq in resumed.items()]
    return []


def replay_job(number: int, symbol: str, data: bytes, entry: Entry, source: tuple[int, int], *, is_quiet: bool) -> Job:
    owner = session_owner(entry)
    return Job(number, symbol, data, entry.timestamp, entry.batch.account, False, is_quiet, owner, entry.rules, source)


def session_owner(entry: Entry) -> bytes:
    """The mark for the orders that this entry makes, if its session wants them cancelled when it falls silent."""
    envelope = entry.batch.envelope
    if envelope is None or not envelope.cancel_after_ms:
        return b""
    return owner_mark(entry.batch.account, envelope.scoped_name)


def owner_mark(account: bytes, session: str) -> bytes:
    return msgspec.json.encode((account.decode(), session))
