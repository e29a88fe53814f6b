"""Processes that have loaded their code and wait for their plan, so that a standby takes over without a cold start."""

import contextlib
import importlib
import subprocess
import sys
from collections.abc import Iterable

from .plan import PLAN_FOLLOWS, process_command

# The slowest imports of each kind of process. A kind that is not listed only starts a little later.
_MODULES = {
    "gateway": ("..gateway.loop",),
    "injector": ("..gateway.injector",),
    "scheduler": ("..scheduler.scheduler", "..cluster.store"),
    "history": ("..history.service", "..cluster.journal_reader"),
    "http": ("..gateway.http.server",),
    "fix": ("..gateway.fix.acceptor", "..cluster.fix_logs"),
}


def wait_for_plan(name: str) -> str:
    """In the spare. Empty if its supervisor has ended."""
    for module in (".node_processes", *_MODULES.get(name.partition("-")[0], ())):
        importlib.import_module(module, __package__)
    return sys.stdin.buffer.read().decode()


class Spares:
    def __init__(self) -> None:
        self._waiting: dict[str, subprocess.Popen[bytes]] = {}

    def keep(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._waiting:
                command = process_command(name, PLAN_FOLLOWS)
                self._waiting[name] = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=sys.stderr)

    def start(self, name: str, plan: str) -> "subprocess.Popen[bytes] | None":
        """None if there is no spare, or it has died."""
        process = self._waiting.pop(name, None)
        if process is not None and process.stdin is not None:
            with contextlib.suppress(BrokenPipeError), process.stdin:
                process.stdin.write(plan.encode())
        return process if process is not None and process.poll() is None else None

    def close(self) -> None:
        while self._waiting:
            with self._waiting.popitem()[1] as process:
                process.kill()
