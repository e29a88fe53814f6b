"""What the operator's subcommands have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ..client import Client

Json = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]
Timeout = Annotated[float, typer.Option(metavar="SECONDS", min=0.001, max=3600, help="How long to wait.")]
QUERY_SECONDS = 5.0
MOVE_SECONDS = 120.0


@contextmanager
def operating(address: str, key: Path | None, timeout: float) -> Iterator[Client]:
    """Outside a session, so that looking at an engine writes nothing to its journal."""
    with Client(address, timeout=timeout, session=False, key=key) as client:
        yield client


def print_json(result: dict[str, Any]) -> None:
    print(msgspec.json.encode(result).decode())
