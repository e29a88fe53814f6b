"""The settings that the history process reads."""

from typing import Annotated

import msgspec
from msgspec import Meta


class HistorySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[history]` table. docs/history.md explains each setting."""

    enabled: bool = False
    # A ticker needs one day. None keeps everything.
    keep_days: Annotated[int, Meta(ge=1, le=100_000)] | None = None
    min_free_bytes: Annotated[int, Meta(ge=0)] = 256 << 20
