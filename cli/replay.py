"""`shardbook replay`: runs a file of commands."""

import sys
from itertools import islice
from typing import Annotated

import typer

from ..embedded.runner import Runner
from ..protocol.jsontext import decode_fields
from .errors import warn_if_uncompiled


def command(
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="JSON Lines, or - for standard input.")],
    results: Annotated[bool, typer.Option("--results", help="Print one JSON result for each command.")] = False,
) -> None:
    """Run a file of commands. Example: shardbook replay orders.jsonl --results"""
    warn_if_uncompiled()
    runner = Runner()
    commands = (decode_fields(line) for line in file if line.strip())
    count = 0
    while answers := runner.run(islice(commands, 2000)):
        count += len(answers)
        if results:
            sys.stdout.buffer.write(b"\n".join(answers) + b"\n")
    if not results:
        print(f"commands  {count}")
