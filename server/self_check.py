"""What a node checks of itself before it joins, and while it runs."""

import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from ..runtime.errors import Failure
from .plan import FATAL_STATUS, ProcessPlan, process_command

# The least that a node's data folder must have free. A snapshot may need much more.
MIN_FREE_BYTES = 16 << 20
# The name under which a process only loads what the leader's would.
CHECK = "check"
_LOAD_SECONDS = 120

T = TypeVar("T")


def folder_fault(folder: Path) -> str | None:
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))
        has_room = shutil.disk_usage(folder).free >= MIN_FREE_BYTES
    except OSError as error:
        return f"it cannot write in {folder}: {error.strerror}"
    return None if has_room else f"{folder} has less than {MIN_FREE_BYTES >> 20} MiB free"


def check_before_joining(node: str, plan: ProcessPlan) -> None:
    """A node that could not serve, or could not lead, fails here, before the others have heard of it."""
    settings = plan.settings
    if fault := folder_fault(Path(settings.data)):
        raise Failure(f"node {node} does not join: {fault}")
    if settings.validators or settings.web.tls_cert:
        # Validators are the user's code, which may do anything to the process that loads it.
        try:
            command = process_command(CHECK, plan.as_text())
            done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=2, timeout=_LOAD_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            raise Failure(f"node {node} does not join: its validators take over {_LOAD_SECONDS} s to load") from None
        if done.returncode:
            cause = "the line above says why" if done.returncode == FATAL_STATUS else "loading its validators crashed"
            raise Failure(f"node {node} does not join, since it could not lead: {cause}")


class Repeated(Generic[T]):
    """Takes a reading again and again on a thread of its own, so that a slow disk or server silences no node."""

    def __init__(self, read: Callable[[], T], first: T, seconds: float) -> None:
        self.latest = first
        threading.Thread(target=self._run, args=(read, seconds), daemon=True).start()

    def _run(self, read: Callable[[], T], seconds: float) -> None:
        while True:
            self.latest = read()
            time.sleep(seconds)
