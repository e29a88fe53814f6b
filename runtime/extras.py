"""The libraries of the extra `research`, which are slow to load and may not be installed."""

from importlib import import_module
from typing import Any

from .errors import Failure


class MissingExtra(Failure, ImportError):
    pass


def library(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs the extra `research`: pip install 'shardbook[research]' ({error})"
        ) from None
