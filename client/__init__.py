"""Clients for a running engine, and subscribers to its feed. docs/client.md describes them.

It imports only `protocol`.
"""

from typing import TYPE_CHECKING

from .. import _loader
from ..protocol.refusal import Refusal
from ..protocol.typed import Balance, Candle, Depth, Fill, Level, Order, Report, Result, Ticker, Trade
from .batch import Batch, Results, Tally
from .blocking import Client
from .errors import ReportsMissed, SessionLost, Timeout, Unanswered

if TYPE_CHECKING:
    from .asynchronous import AsyncClient
    from .mirror import Event, LocalBook
    from .subscriber import AsyncSubscriber, Subscriber
else:
    # Loaded on first use, since they and asyncio would take as long to load as all the rest.
    _HOMES = {
        "AsyncClient": ".asynchronous",
        "AsyncSubscriber": ".subscriber",
        "Event": ".mirror",
        "LocalBook": ".mirror",
        "Subscriber": ".subscriber",
    }
    __getattr__, __dir__ = _loader.on_first_use(globals(), _HOMES)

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
