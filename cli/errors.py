"""What the command line tells its user on standard error."""

import sys

from .. import _WHY_UNCOMPILED


class Failure(Exception):
    """Ends the command with this one line and exit status 1."""


def warn_if_uncompiled() -> None:
    if _WHY_UNCOMPILED is not None:
        print(f"shardbook: running uncompiled, and many times slower, because {_WHY_UNCOMPILED}", file=sys.stderr)
