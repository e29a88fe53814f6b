"""The public names that the product keeps in tables: its command line, settings, commands, codes and FIX tags."""

import re
from pathlib import Path

import msgspec
from harness import subcommands

from shardbook.gateway.fix import tags
from shardbook.protocol import codes
from shardbook.protocol.commands.command import OPS
from shardbook.replay.header import _FIELD_OF
from shardbook.server.settings import Settings

ROOT = Path(__file__).parents[2]
VALUES = ("SIDES", "ORDER_TYPES", "PHASES", "STATUSES", "REASONS", "STP_MODES", "REPORTS", "DISPLAYS")


def table_names():
    yield from _command_line()
    yield from _settings(Settings, "")
    yield from (f"column {name} is {field}" for name, field in _FIELD_OF.items())
    for op, fields in OPS.items():
        yield from (f"op {op}", *(f"op {op} takes {field}" for field in fields))
    for table in VALUES:
        yield from (f"value {table.lower()} {name}" for name in getattr(codes, table) if name)
    # The FIX endpoint's own codes never leave it.
    for source in (_source("gateway", but="fix"), _source("scheduler")):
        yield from (f"code {code}" for code in re.findall(r'Refusal\(\s*"(\w+)"', source))
    yield from _fix()


def _command_line():
    for words, command in subcommands().items():
        start = " ".join(("cli shardbook", *words))
        yield start
        positional = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"{start} argument {position}" for position in range(1, len(positional) + 1))
        for option in command.params:
            if option not in positional and not option.hidden:
                yield from (f"{start} {flag}" for flag in option.opts)
                yield from (f"{start} {option.opts[0]} {choice}" for choice in getattr(option.type, "choices", ()))
                yield from [f"{start} ${option.envvar}"] if option.envvar else ()


def _settings(table, prefix):
    for field in msgspec.structs.fields(table):
        yield f"setting {prefix}{field.name}"
        if hasattr(field.type, "__struct_fields__"):
            yield from _settings(field.type, f"{prefix}{field.name}.")


def _fix():
    """Only what the endpoint refers to. The file lists the tags, and from the heartbeat on the message types."""
    used = set(re.findall(r"\btags\.([A-Z_]+)", _source("gateway/fix")))
    kind = "tag"
    for name, value in vars(tags).items():
        kind = "message" if name == "HEARTBEAT" else kind
        if name in used and isinstance(value, str):
            yield f"fix {kind} {value}"


def _source(folder, but=None):
    return "".join(path.read_text() for path in (ROOT / folder).rglob("*.py") if path.parent.name != but)
