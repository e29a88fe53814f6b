"""Replays files of orders and exchanges' data. docs/research.md lists the public names; all others are private.

It may import `embedded`, and what that may.
"""

from ..runtime.errors import Failure as ReplayError
from .day import Replay
from .output import ReplaySummary
from .trader import Trader

__all__ = ["Replay", "ReplayError", "ReplaySummary", "Trader"]
