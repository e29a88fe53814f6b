"""Runs `shardbook serve` as a child, for the demo and the benchmarks."""

import contextlib
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from ..runtime.errors import Failure

ANY_PORTS = ("--orders", "tcp://127.0.0.1:0", "--feed", "tcp://127.0.0.1:0")
_START_SECONDS = 120
_STOP_SECONDS = 60
_EXIT_SECONDS = 10


class NotStarted(Failure):
    def __init__(self, *, has_said_why: bool) -> None:
        super().__init__("the engine did not start")
        self.has_said_why = has_said_why


@dataclass
class Launched:
    process: "subprocess.Popen[str]"
    # The pairs on the `ready` line.
    endpoints: dict[str, str]

    @property
    def orders(self) -> str:
        return self.endpoints["orders"]

    @property
    def feed(self) -> str:
        return self.endpoints["feed"]


@contextlib.contextmanager
def launched(
    *flags: str, stderr: IO[bytes] | int | None = None, subcommand: str = "serve", python: str = sys.executable
) -> Iterator[Launched]:
    """An engine that is ready, and is stopped cleanly afterwards. It also stops if this process is killed."""
    command = [python, "-P", "-m", __name__.partition(".")[0], subcommand, "--stop-with-stdin", *flags]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=stderr, text=True, process_group=0) as process:
        try:
            assert process.stdout is not None
            line = process.stdout.readline() if select.select([process.stdout], [], [], _START_SECONDS)[0] else ""
            if not line.startswith("ready"):
                raise NotStarted(has_said_why=_has_failed(process))
            yield Launched(process, dict(pair.split("=", 1) for pair in line.split()[1:]))
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _has_failed(process: "subprocess.Popen[str]") -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_EXIT_SECONDS)
    return process.returncode == 1
