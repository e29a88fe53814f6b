"""The frame around packed sections, for requests and for replies. docs/packed.md gives the layout."""

import struct

from .. import codes
from ..envelope import Envelope
from ..limits import MAX_COMMANDS
from ..refusal import Refusal, invalid
from .section import SectionReader, sections_in

# No JSON text starts with the first byte. The last is the version of the layout: 2 has more kinds of record.
MAGIC, MAGIC_WITH_TERMS = b"\xb0SB\x01", b"\xb0SB\x02"
_FRAME = struct.Struct("<4sIQIHH")
_CLOSE = 1
# In a request of layout 2: the sections are followed by the order in which their commands were given.
_HAS_ORDER = 2


def is_packed(frame: bytes) -> bool:
    return frame.startswith(MAGIC[:1])


def pack_frame(
    runs: list[bytes], envelope: Envelope | None, sections: int | None = None, magic: bytes = MAGIC, order: bytes = b""
) -> bytes:
    """`sections` is how many the runs hold, unless each holds one."""
    count = len(runs) if sections is None else sections
    flags = _HAS_ORDER if order else 0
    if envelope is None:
        return b"".join([_FRAME.pack(magic, count, 0, 0, flags, 0), *runs, order])
    name = envelope.session.encode()
    flags |= _CLOSE if envelope.close else 0
    header = _FRAME.pack(magic, count, envelope.seq, envelope.cancel_after_ms, flags, len(name))
    return b"".join([header, name, *runs, order])


def unpack_envelope(frame: bytes) -> Envelope | None:
    _need(frame, _FRAME.size, "the frame header")
    magic, _, seq, cancel_after_ms, flags, name_size = _FRAME.unpack_from(frame)
    if magic not in (MAGIC, MAGIC_WITH_TERMS):
        raise invalid(f"magic must be {MAGIC.hex()} (packed layout 1) or {MAGIC_WITH_TERMS.hex()}, not {magic.hex()}")
    if magic == MAGIC_WITH_TERMS:
        flags &= ~_HAS_ORDER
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
    _, count, _, _, flags, name_size = _FRAME.unpack_from(frame)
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
    if section.end != len(frame) and not flags & _HAS_ORDER:
        raise invalid(f"section_count is {count}, but {len(frame) - section.end} bytes follow the last section")
    if record_size == codes.COMMAND_SIZE and records > MAX_COMMANDS * (3 if frame.startswith(MAGIC_WITH_TERMS) else 1):
        raise too_many_commands()
    sections = SectionReader(frame, record_size, _FRAME.size + name_size)
    sections.stop = section.end
    return sections


def unpack_order(frame: bytes, start: int, commands: int) -> bytes:
    """What follows the sections of a request that has this many commands."""
    if _FRAME.unpack_from(frame)[4] & _HAS_ORDER:
        _need(frame, start + 4 * commands, "the order of its commands")
        if extra := len(frame) - start - 4 * commands:
            raise invalid(f"{extra} bytes follow the last section and the order of the frame's {commands} commands")
    return frame[start:]


def unpack_sections(frame: bytes, record_size: int) -> list[bytes]:
    sections = open_sections(frame, record_size)
    return sections_in(frame[sections.end : sections.stop], record_size)


def too_many_commands() -> Refusal:
    return Refusal("too_large", f"commands: a frame holds at most {MAX_COMMANDS}")


def _need(frame: bytes, size: int, what: str) -> None:
    if len(frame) < size:
        raise invalid(f"the packed batch is truncated in {what}: it has {len(frame)} bytes and needs {size}")
