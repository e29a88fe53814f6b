"""Finds the subcommand, and turns failures into one line."""

import gc
import importlib
import inspect
import io
import os
import sys

import typer
from typer.core import TyperGroup

from .. import _WHY_UNCOMPILED, __version__
from ..protocol.refusal import Refusal
from ..runtime.errors import Failure, Fatal, printable

# Each is a module of `commands` with a `command` function, or a `command` Typer app for a group.
# Its summary is repeated here so that `shardbook --help` need not load it. A test keeps the two alike.
_SUMMARIES = {
    "serve": "Run the engine until Ctrl-C.",
    "node": "Join this host to a cluster until Ctrl-C.",
    "status": "Show a running engine's processes, and each shard's load and symbols.",
    "top": "Show the shards and the busiest symbols, live.",
    "stats": "Show each stage's latency, and each symbol's load and market quality.",
    "move": "Hand a book to another shard while orders keep coming.",
    "rebalance": "Move books so as to even out the shards' measured load.",
    "clock": "Show the engine's time, or make it follow a step of the system clock.",
    "repair": "Show the journal entries that crashed a book, and set them aside.",
    "send": "Send commands to a running engine.",
    "watch": "Show live ladders and a tape of trades.",
    "demo": "Run an engine with simulated traders, and watch them trade here and in the dashboard.",
    "bench": "Measure throughput, latency and each stage's cost, on engines of its own.",
    "replay": "Run files of orders or of an exchange's data, and print a summary.",
    "export": "Print every order event and trade in a data folder.",
    "verify": (
        "Check a data folder's files, replay its journal against its snapshots, and print each book's state hash."
    ),
    "backup": "Copy a data folder, and verify the copy.",
    "cluster": "Copy a single machine's data folder into a cluster, or a cluster into a data folder.",
    "shards": "Add, drain or remove a shard of a running engine.",
    "keys": "Add, list and revoke the keys that the engine asks for.",
}
SUBCOMMANDS = tuple(_SUMMARIES)


def _print_version(asked: bool) -> None:
    if asked:
        build = "compiled" if _WHY_UNCOMPILED is None else f"uncompiled: {_WHY_UNCOMPILED}"
        print(f"shardbook {__version__} ({build})")
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    """An order matching engine.

    Example: shardbook demo
    """


def build_app(names: tuple[str, ...] = SUBCOMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(context_settings={"help_option_names": ["-h", "--help"]})(_options)
    for name in names:
        command = importlib.import_module(f"{__package__}.commands.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def build_command(names: tuple[str, ...] = SUBCOMMANDS) -> TyperGroup:
    return _group_of(build_app(names))


def _build_listing() -> TyperGroup:
    """It names every subcommand, and can run none."""
    app = build_app(())
    for name, summary in _SUMMARIES.items():
        app.command(name, help=summary)(lambda: None)
    return _group_of(app)


def _group_of(app: typer.Typer) -> TyperGroup:
    command = typer.main.get_group(app)
    _lay_out_help(command)
    return command


def _lay_out_help(group: TyperGroup) -> None:
    """A summary is never cut short, and an example never wrapped, so that it can be pasted."""
    for command in (group, *group.commands.values()):
        text = inspect.cleandoc(command.help or "")
        command.short_help = text.partition("\n")[0].partition(". ")[0].removesuffix(".") + "."
        command.help = text.replace("\n\nExample", "\n\n\b\nExample")
        if command is not group and isinstance(command, TyperGroup):
            _lay_out_help(command)


def main() -> None:
    # Loading only the subcommand that was asked for keeps each one quick to start.
    asked = tuple(name for name in sys.argv[1:2] if name in SUBCOMMANDS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(_run(asked))
    except BrokenPipeError:
        # The reader has all that it wants, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except typer.TyperException as error:
        print(_usage_message(error, asked), file=sys.stderr)
        sys.exit(error.exit_code)
    except _expected_errors() as error:
        sys.exit(f"shardbook: {printable(str(error))}")


def _expected_errors() -> tuple[type[Exception], ...]:
    """The client is slow to load, and a command that has not loaded it cannot raise its errors."""
    errors = Failure, Refusal, Fatal, OSError
    if "shardbook.client" not in sys.modules:
        return errors
    from ..client import Unanswered
    from ..client.connection import BadAddress
    from ..client.keyfile import BadKeyFile

    return *errors, Unanswered, BadAddress, BadKeyFile


def _load(asked: tuple[str, ...]) -> TyperGroup:
    if _SUMMARIES.keys().isdisjoint(sys.argv[1:]):
        return _build_listing()
    if asked != ("send",):
        return build_command(asked or SUBCOMMANDS)
    # Scripts run this for each order. Searching its modules for garbage, here and at exit, is a fifth of its time.
    gc.disable()
    try:
        return build_command(asked)
    finally:
        gc.freeze()
        gc.enable()


def _run(asked: tuple[str, ...]) -> int | None:
    try:
        status: int | None = _load(asked).main(prog_name="shardbook", standalone_mode=False)
    except SystemExit as ending:
        # Typer and Rich turn a closed pipe into a failure.
        raise ending.__context__ if isinstance(ending.__context__, BrokenPipeError) else ending from None
    finally:
        sys.stdout.flush()
    return status


def _usage_message(error: typer.TyperException, asked: tuple[str, ...]) -> str:
    message = error.format_message()
    if message.startswith("Usage:"):  # With no arguments at all, it is the whole help.
        return message
    context = getattr(error, "ctx", None)
    command = " ".join(("shardbook", *asked)) if context is None else context.command_path
    see = " See" if message.endswith("?") else "; see"
    return f"shardbook: {printable(message.rstrip('.'))}{see} {command} --help"
