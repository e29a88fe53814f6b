"""The frame around packed sections, for requests and for replies. docs/packed.md gives the layout."""

import struct

import msgspec

from .. import codes
from ..limits import MAX_COMMANDS, MAX_TEXT_CHARS
from ..refusal import Refusal, invalid
from .section import HEADER

# No JSON text starts with the first byte. The last is the version of the layout.
MAGIC = b"\xb0SB\x01"
_FRAME = struct.Struct("<4sIQIHH")
_CLOSE = 1
# A session with such a name holds the one frame of an idempotency key, and is kept by rules of its own.
RECEIPT_PREFIX = "idempotency-key:"


class Envelope(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A frame's place in a session."""

    session: str
    seq: int
    close: bool = False
    # The session's orders are cancelled once it has been silent for this long. Zero means never.
    cancel_after_ms: int = 0
    # Set by the engine, never sent: the role of a key that is not an operator's.
    scope: str = ""

    @property
    def scoped_name(self) -> str:
        """Roles share no sessions, or one could read another's replies. Padded, a name is too long to be sent."""
        return self.session + " " * MAX_TEXT_CHARS + self.scope if self.scope else self.session


def is_packed(frame: bytes) -> bool:
    return frame.startswith(MAGIC[:1])


def pack_frame(sections: list[bytes], envelope: Envelope | None) -> bytes:
    if envelope is None:
        return b"".join([_FRAME.pack(MAGIC, len(sections), 0, 0, 0, 0), *sections])
    name = envelope.session.encode()
    flags = _CLOSE if envelope.close else 0
    header = _FRAME.pack(MAGIC, len(sections), envelope.seq, envelope.cancel_after_ms, flags, len(name))
    return b"".join([header, name, *sections])


def unpack_envelope(frame: bytes) -> Envelope | None:
    _need(frame, _FRAME.size, "the frame header")
    magic, _, seq, cancel_after_ms, flags, name_size = _FRAME.unpack_from(frame)
    if magic != MAGIC:
        raise invalid(f"magic must be {MAGIC.hex()} (packed layout 1), not {magic.hex()}")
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


def unpack_sections(frame: bytes, record_size: int) -> list[bytes]:
    """The sections of a frame whose envelope has been read. Refuses one whose lengths do not add up."""
    _, count, *_, name_size = _FRAME.unpack_from(frame)
    start = _FRAME.size + name_size
    sections = []
    commands = 0
    for number in range(1, count + 1):
        _need(frame, start + HEADER.size, f"the header of section {number}")
        _, records, text_bytes = HEADER.unpack_from(frame, start)
        texts = start + HEADER.size + records * record_size
        _need(frame, texts, f"the records of section {number}")
        _need(frame, texts + text_bytes, f"the texts of section {number}")
        commands += max(records, 1)
        if record_size == codes.COMMAND_SIZE and commands > MAX_COMMANDS:
            raise too_many_commands()
        sections.append(frame[start : texts + text_bytes])
        start = texts + text_bytes
    if start != len(frame):
        raise invalid(f"section_count is {count}, but {len(frame) - start} bytes follow the last section")
    return sections


def too_many_commands() -> Refusal:
    return Refusal("too_large", f"commands: a frame holds at most {MAX_COMMANDS}")


def _need(frame: bytes, size: int, what: str) -> None:
    if len(frame) < size:
        raise invalid(f"the packed batch is truncated in {what}: it has {len(frame)} bytes and needs {size}")
