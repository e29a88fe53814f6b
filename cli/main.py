"""Finds the subcommand, and turns failures into one line."""

import importlib
import os
import sys

import typer

from .. import _WHY_UNCOMPILED, __version__
from ..protocol.refusal import Refusal
from .errors import Failure

# Each is a module of this package with a `command` function, or a `command` Typer app for a group.
SUBCOMMANDS: tuple[str, ...] = (
    "serve",
    "node",
    "cluster",
    "status",
    "top",
    "stats",
    "move",
    "shards",
    "rebalance",
    "keys",
    "send",
    "watch",
    "demo",
    "bench",
    "replay",
    "export",
    "verify",
)


def _print_version(asked: bool) -> None:
    if asked:
        build = "compiled" if _WHY_UNCOMPILED is None else f"uncompiled: {_WHY_UNCOMPILED}"
        print(f"shardbook {__version__} ({build})")
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    """An order matching engine. Try: shardbook demo"""


def build_app(names: tuple[str, ...] = SUBCOMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in names:
        command = importlib.import_module(f"{__package__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # Loading only the subcommand that was asked for keeps each one quick to start.
    asked = tuple(name for name in sys.argv[1:2] if name in SUBCOMMANDS)
    try:
        try:
            sys.exit(build_app(asked or SUBCOMMANDS)(prog_name="shardbook", standalone_mode=False))
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except typer.TyperException as error:
        # With no arguments at all, the message is the whole help.
        message = error.format_message()
        hint = f"; see {' '.join(('shardbook', *asked))} --help"
        print(message if "\n" in message else f"shardbook: {message.rstrip('.')}{hint}", file=sys.stderr)
        sys.exit(error.exit_code)
    except (Failure, Refusal, OSError) as error:
        sys.exit(f"shardbook: {error}")
