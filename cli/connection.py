"""What the subcommands that talk to a running engine have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from ..client import Unanswered
from ..client.link import BadAddress
from .errors import Failure

Connect = Annotated[str, typer.Option("--connect", metavar="ADDRESS", help="The engine's orders address.")]


@contextmanager
def one_line_failures() -> Iterator[None]:
    try:
        yield
    except (Unanswered, BadAddress) as error:
        raise Failure(str(error)) from None
