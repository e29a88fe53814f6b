"""A frame's place in a session, whether the frame is JSON or packed."""

import msgspec

from .limits import MAX_TEXT_CHARS

# A session with such a name holds the one frame of an idempotency key, and is kept by rules of its own.
RECEIPT_PREFIX = "idempotency-key:"

# The bounds of `cancel_after_ms`.
MIN_SILENCE_MS, MAX_SILENCE_MS = 100, 86_400_000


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
