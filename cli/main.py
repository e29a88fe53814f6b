"""Finds the subcommand, and turns failures into one line."""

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
    "clock",
    "repair",
    "keys",
    "send",
    "watch",
    "demo",
    "bench",
    "replay",
    "export",
    "verify",
    "backup",
)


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
    command = typer.main.get_group(build_app(names))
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


def _run(asked: tuple[str, ...]) -> int | None:
    try:
        status: int | None = build_command(asked or SUBCOMMANDS).main(prog_name="shardbook", standalone_mode=False)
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
