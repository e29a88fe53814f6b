"""The frame around packed sections, for requests and for replies. docs/packed.md gives the layout."""

import struct

from .. import codes
from ..envelope import Envelope
from ..limits import MAX_COMMANDS
from ..refusal import Refusal, invalid
from .section import SectionReader, sections_in

# No JSON text starts with the first byte. The last is the version of the layout: 2 may have records of terms.
MAGIC, MAGIC_WITH_TERMS = b"\xb0SB\x01", b"\xb0SB\x02"
_FRAME = struct.Struct("<4sIQIHH")
_CLOSE = 1


def is_packed(frame: bytes) -> bool:
    return frame.startswith(MAGIC[:1])


def pack_frame(
    runs: list[bytes], envelope: Envelope | None, sections: int | None = None, magic: bytes = MAGIC
) -> bytes:
    """`sections` is how many the runs hold, unless each holds one."""
    count = len(runs) if sections is None else sections
    if envelope is None:
        return b"".join([_FRAME.pack(magic, count, 0, 0, 0, 0), *runs])
    name = envelope.session.encode()
    flags = _CLOSE if envelope.close else 0
    header = _FRAME.pack(magic, count, envelope.seq, envelope.cancel_after_ms, flags, len(name))
    return b"".join([header, name, *runs])


def unpack_envelope(frame: bytes) -> Envelope | None:
    _need(frame, _FRAME.size, "the frame header")
    magic, _, seq, cancel_after_ms, flags, name_size = _FRAME.unpack_from(frame)
    if magic not in (MAGIC, MAGIC_WITH_TERMS):
        raise invalid(f"magic must be {MAGIC.hex()} (packed layout 1) or {MAGIC_WITH_TERMS.hex()}, not {magic.hex()}")
    if flags & ~_CLOSE:
        raise invalid(f"flags {flags} has bits that mean nothing")
    if not name_size:
        if seq or flags or cancel_after_ms:
            raise invalid("session is required with seq, flags or cancel_after_ms")
        return None
    _need(frame, _FRAME.size + name_size, "session")
    try:
        return Envelope(frame[_FRAME.size : _FRAME.size + name_size].decode(), seq, bool(flags), cancel_after_ms)
    except UnicodeDecodeError:
        raise invalid("session is not valid UTF-8") from None


def open_sections(frame: bytes, record_size: int) -> SectionReader:
    """The sections of a frame whose envelope has been read. Refuses one whose lengths do not add up."""
    _, count, _, _, _, name_size = _FRAME.unpack_from(frame)
    section = SectionReader(frame, record_size, _FRAME.size + name_size)
    records = 0
    for number in range(1, count + 1):
        if section.end + codes.SECTION_SIZE > len(frame):
            _need(frame, section.end + codes.SECTION_SIZE, f"the header of section {number}")
        section.step()
        if section.end > len(frame):
            _need(frame, section.offset(section.count), f"the records of section {number}")
            _need(frame, section.end, f"the texts of section {number}")
        records += max(section.count, 1)
    if section.end != len(frame):
        raise invalid(f"section_count is {count}, but {len(frame) - section.end} bytes follow the last section")
    if record_size == codes.COMMAND_SIZE and records > MAX_COMMANDS * (1 + frame.startswith(MAGIC_WITH_TERMS)):
        raise too_many_commands()
    return SectionReader(frame, record_size, _FRAME.size + name_size)


def unpack_sections(frame: bytes, record_size: int) -> list[bytes]:
    return sections_in(frame[open_sections(frame, record_size).end :], record_size)


def too_many_commands() -> Refusal:
    return Refusal("too_large", f"commands: a frame holds at most {MAX_COMMANDS}")


def _need(frame: bytes, size: int, what: str) -> None:
    if len(frame) < size:
        raise invalid(f"the packed batch is truncated in {what}: it has {len(frame)} bytes and needs {size}")
