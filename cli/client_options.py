"""What the subcommands that talk to a running engine have in common."""

from pathlib import Path
from typing import Annotated

import typer

Connect = Annotated[str, typer.Option("--connect", metavar="ADDRESS", help="The engine's orders address.")]
Seconds = Annotated[float | None, typer.Option(metavar="N", min=0, help="Stop after this long.  [default: Ctrl-C]")]
KeyPath = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", envvar="SHARDBOOK_KEY_FILE", help="A key file from `shardbook keys add`."),
]
