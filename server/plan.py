"""What passes between the supervisor and a process at its start and its end."""

import msgspec

from ..runtime.messages import Handover
from .settings import Settings

# The exit status that tells the supervisor not to restart, since the process has said why it cannot go on.
FATAL_STATUS = 3


class ProcessPlan(msgspec.Struct):
    settings: Settings
    # The folder of the sockets between the processes.
    sockets: str
    parent: int
    in_cluster: bool = False
    handover: Handover = Handover()
