"""What passes between the supervisor and a process at its start and its end."""

import sys

import msgspec

from ..runtime.errors import Failure
from ..runtime.messages import Handover
from .settings import Settings

# The exit status that tells the supervisor not to restart, since the process has said why it cannot go on.
FATAL_STATUS = 3
# In place of a plan on the command line: it will come on standard input.
PLAN_FOLLOWS = "-"


class ProcessPlan(msgspec.Struct):
    settings: Settings
    # The folder of the sockets between the processes.
    sockets: str
    parent: int
    in_cluster: bool = False
    handover: Handover = Handover()

    def as_text(self) -> str:
        try:
            return msgspec.json.encode(self).decode()
        except UnicodeEncodeError as error:
            raise Failure(f"{error.object!r} is not UTF-8, as every path and setting must be") from None


def process_command(name: str, plan: str) -> list[str]:
    # -P keeps the current folder off the path, where a file could shadow one of the engine's modules.
    return [sys.executable, "-P", "-m", f"{__package__}.processes", name, plan]
