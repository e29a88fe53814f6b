"""What the command line tells its user on standard error."""

import logging
import sys

from .. import _WHY_UNCOMPILED


class Failure(Exception):
    """Ends the command with this one line and exit status 1."""


def warn_if_uncompiled(*, in_log: bool = False) -> None:
    if _WHY_UNCOMPILED is None:
        return
    warning = f"running uncompiled, and many times slower, because {_WHY_UNCOMPILED}"
    if in_log:
        logging.warning("%s", warning)
    else:
        print(f"shardbook: {warning}", file=sys.stderr)
