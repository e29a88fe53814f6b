"""Names for annotations. They add no classes of their own: a result is always a Result, and an event an Event."""

from ..protocol.feed_types import BboUpdate, DepthUpdate, FeedHeartbeat, OrderUpdate, StatusUpdate
from ..protocol.keywords import (
    Amount,
    Channel,
    Interval,
    Leg,
    OrderOptions,
    OrderType,
    Phase,
    Side,
    StpMode,
    TimeInForce,
)
from ..protocol.result_types import (
    BalanceResult,
    CancelledResult,
    CandlesResult,
    FillsResult,
    InstrumentResult,
    LegsResult,
    OrderResult,
    PhaseResult,
    PositionResult,
    SymbolsResult,
    TickersResult,
)
from ..protocol.typed import Position
from .event_types import FeedEvent

__all__ = [
    "Amount",
    "BalanceResult",
    "BboUpdate",
    "CancelledResult",
    "CandlesResult",
    "Channel",
    "DepthUpdate",
    "FeedEvent",
    "FeedHeartbeat",
    "FillsResult",
    "InstrumentResult",
    "Interval",
    "Leg",
    "LegsResult",
    "OrderOptions",
    "OrderResult",
    "OrderType",
    "OrderUpdate",
    "Phase",
    "PhaseResult",
    "Position",
    "PositionResult",
    "Side",
    "StatusUpdate",
    "StpMode",
    "SymbolsResult",
    "TickersResult",
    "TimeInForce",
]
