"""Shardbook, an order matching engine. The docs list the public names; all others are private."""

from typing import TYPE_CHECKING

from . import _loader

__version__ = "0.1.0"

_WHY_UNCOMPILED = _loader.choose()
COMPILED = _WHY_UNCOMPILED is None

__all__ = ["COMPILED", "AsyncEngine", "Engine", "ListenerError", "OrderBook", "Refusal"]

if TYPE_CHECKING:
    from .embedded.engine import AsyncEngine, Engine
    from .embedded.errors import ListenerError
    from .embedded.orderbook import OrderBook
    from .protocol.refusal import Refusal
else:
    # Loaded on first use, so that a program which only needs the client does not load the matcher.
    _HOMES = {
        "AsyncEngine": ".embedded.engine",
        "Engine": ".embedded.engine",
        "ListenerError": ".embedded.errors",
        "OrderBook": ".embedded.orderbook",
        "Refusal": ".protocol.refusal",
    }
    __getattr__, __dir__ = _loader.on_first_use(globals(), _HOMES)
