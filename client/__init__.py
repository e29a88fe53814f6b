"""Clients for a running engine, and subscribers to its feed. docs/client.md describes them.

It imports only `protocol`.
"""

from ..protocol.refusal import Refusal
from ..protocol.typed import Balance, Candle, Depth, Fill, Level, Order, Report, Result, Ticker, Trade
from .asynchronous import AsyncClient
from .batch import Batch, Results, Tally
from .blocking import Client
from .errors import ReportsMissed, SessionLost, Timeout, Unanswered
from .mirror import Event, LocalBook
from .subscriber import AsyncSubscriber, Subscriber

__all__ = [
    "AsyncClient",
    "AsyncSubscriber",
    "Balance",
    "Batch",
    "Candle",
    "Client",
    "Depth",
    "Event",
    "Fill",
    "Level",
    "LocalBook",
    "Order",
    "Refusal",
    "Report",
    "ReportsMissed",
    "Result",
    "Results",
    "SessionLost",
    "Subscriber",
    "Tally",
    "Ticker",
    "Timeout",
    "Trade",
    "Unanswered",
]
