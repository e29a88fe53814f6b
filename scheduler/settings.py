"""The settings that the scheduler reads."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta


class StoreSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[store]` table. docs/durability.md explains each setting."""

    journal: Literal["sync", "async", "off"] = "sync"
    # A snapshot is taken when any of these has passed since the last.
    snapshot_bytes: Annotated[int, Meta(ge=1)] = 64 << 20
    snapshot_frames: Annotated[int, Meta(ge=1)] = 30_000
    snapshot_seconds: Annotated[float, Meta(gt=0)] = 300.0
    keep_snapshots: Annotated[int, Meta(ge=2)] = 2
    keep_journal: bool = True


class RebalanceSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[rebalance]` table. docs/operations.md explains each setting."""

    automatic: bool = False
    threshold: Annotated[float, Meta(gt=1, le=100)] = 1.1
    cooldown_seconds: Annotated[float, Meta(ge=0, le=10**7)] = 60.0
    window_seconds: Annotated[float, Meta(ge=1, le=300)] = 10.0
    min_load: Annotated[float, Meta(ge=0, le=1)] = 0.1
