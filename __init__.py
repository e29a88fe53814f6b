"""Shardbook, an order matching engine. docs/python.md lists the public names; all others are private."""

from . import _loader

__version__ = "0.1.0"

_WHY_UNCOMPILED = _loader.choose()
COMPILED = _WHY_UNCOMPILED is None
