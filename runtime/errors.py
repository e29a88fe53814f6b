"""The errors that end a process or a command, and how they are told on standard error."""

import sys

from .. import _WHY_UNCOMPILED


class Fatal(Exception):
    """Restarting the process cannot help, so the engine stops with this message."""


class Failure(Exception):
    """Ends the command with this one line and exit status 1."""


class HostFault(Failure):
    """This host's own disk has failed. Nothing is wrong with what was being read."""


def note(text: str) -> None:
    print(f"shardbook: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from outside can neither start a line of its own nor drive a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def warn_if_uncompiled(*, in_log: bool = False) -> None:
    if _WHY_UNCOMPILED is None:
        return
    warning = f"running uncompiled, and many times slower, because {_WHY_UNCOMPILED}"
    if in_log:
        import logging  # Every command loads this module, and few of them log.

        logging.warning("%s", warning)
    else:
        note(warning)
