"""What the subcommands that talk to a running engine have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ..client import Unanswered
from ..client.keyfile import BadKeyFile
from ..client.link import BadAddress
from .errors import Failure

Connect = Annotated[str, typer.Option("--connect", metavar="ADDRESS", help="The engine's orders address.")]
KeyPath = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", envvar="SHARDBOOK_KEY_FILE", help="A key file from `shardbook keys add`."),
]


@contextmanager
def one_line_failures() -> Iterator[None]:
    try:
        yield
    except (Unanswered, BadAddress, BadKeyFile) as error:
        raise Failure(str(error)) from None
