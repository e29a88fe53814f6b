"""The `[fix_sessions]` table of the settings file."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

from .daily_reset import DailyReset, read_daily_reset

DEFAULT_COMP_ID = "SHARDBOOK"
COMP_ID = re.compile(r"[ -~]{1,64}")


class FixSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """docs/fix.md explains each."""

    comp_id: str = DEFAULT_COMP_ID
    tls: bool = False
    reset_time: str = "off"
    # By the client's CompID, in place of `reset_time`.
    reset_times: dict[str, str] = {}
    currency: str = "USD"
    ignored_tags: tuple[Annotated[int, Meta(ge=1)], ...] = ()

    def __post_init__(self) -> None:
        if not COMP_ID.fullmatch(self.comp_id):
            raise ValueError("comp_id must be 1 to 64 printable ASCII characters")
        for text in (self.reset_time, *self.reset_times.values()):
            read_daily_reset(text)

    def daily_reset(self, comp_id: str) -> DailyReset | None:
        return read_daily_reset(self.reset_times.get(comp_id, self.reset_time))


DEFAULTS = FixSettings()
