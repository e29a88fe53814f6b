"""Replays files of orders and exchanges' data. docs/research.md lists the public names; all others are private.

It may import `embedded`, and what that may.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ..runtime.errors import Failure as ReplayError

__all__ = ["Replay", "ReplayError", "ReplaySummary", "Trader"]

if TYPE_CHECKING:
    from .day import Replay
    from .output import ReplaySummary
    from .trader import Trader
else:
    # Loaded on first use, since the command line needs neither them nor the client that they load.
    _HOMES = {"Replay": ".day", "ReplaySummary": ".output", "Trader": ".trader"}

    def __getattr__(name):
        if name in _HOMES:
            return getattr(_import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*globals(), *_HOMES]
