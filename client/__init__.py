"""Clients for a running engine, and subscribers to its feed. docs/client.md describes them."""

from ..protocol.refusal import Refusal
from ..protocol.typed import Depth, Level, Order, Report, Result, Trade
from .asynchronous import AsyncClient
from .batch import Batch, Results, Tally
from .blocking import Client
from .errors import ReportsMissed, SessionLost, Timeout, Unanswered

__all__ = [
    "AsyncClient",
    "Batch",
    "Client",
    "Depth",
    "Level",
    "Order",
    "Refusal",
    "Report",
    "ReportsMissed",
    "Result",
    "Results",
    "SessionLost",
    "Tally",
    "Timeout",
    "Trade",
    "Unanswered",
]
