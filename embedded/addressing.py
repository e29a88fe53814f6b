"""Gives a command a field that its caller leaves out."""

from collections.abc import Mapping

from ..protocol.commands.command import OPS
from ..protocol.commands.ignored import NO_EFFECT


def addressed(command: Mapping[str, object], value: str, field: str = "symbol") -> Mapping[str, object]:
    """The command with that field, unless it has one, or its op has no use for it."""
    if isinstance(command, Mapping) and command.get(field) is None:
        op = command.get("op")
        name = op.lower() if isinstance(op, str) else ""
        if field in OPS.get(name, ()) and field not in NO_EFFECT.get(name, ()):
            return {**command, field: value}
    return command
