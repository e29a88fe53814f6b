"""Starts the engine's processes, restarts those that die or hang, and stops them in order."""

import contextlib
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import msgspec
import psutil

from ..runtime.errors import Failure
from ..runtime.log_events import event
from ..runtime.mesh import Mesh
from ..runtime.messages import (
    ADAPTERS,
    GATEWAY,
    HISTORY,
    SCHEDULER,
    SUPERVISOR,
    AnyMessage,
    Beat,
    DiskSpace,
    Roster,
    Stop,
    injector_name,
    shard_name,
)
from ..runtime.node import Node
from .instruments import hand_over
from .plan import FATAL_STATUS, ProcessPlan, process_command
from .settings import ENDPOINTS, Settings, default_injectors, default_shards
from .spares import Spares

_log = logging.getLogger(__name__)
# A crash loop is this many deaths of one process in this time, none of them after a spell of good service.
_LOOP_DEATHS, _LOOP_SECONDS, _GOOD_SECONDS = 8, 600.0, 2.0
# A silent process that still uses the processor may be on a long job, and gets this many times longer.
_BUSY_PATIENCE = 24
STOP_SECONDS = 120.0
_OPTIONAL_PAUSE_SECONDS = 5.0
# Each process is heard from once a second.
_DOWN_SECONDS = 2.5


class Stopped(Exception):
    """A process could not go on, and has said why."""


class Child:
    def __init__(self, name: str) -> None:
        self.name = name
        # The engine trades on without it, however often it dies.
        self.is_optional = name.startswith(HISTORY)
        self.restarts = -1
        self.deaths: deque[float] = deque(maxlen=_LOOP_DEATHS)
        # The frame that the gateway was waiting for at the last death.
        self.died_before: tuple[int, int] | None = None

    def start(self, plan: ProcessPlan, keep_fds: tuple[int, ...], spares: Spares) -> None:
        text = plan.as_text()
        self.process = spares.start(self.name, text) or subprocess.Popen(
            process_command(self.name, text), stdin=subprocess.DEVNULL, stdout=sys.stderr, pass_fds=keep_fds
        )
        self.restarts += 1
        self.is_ready = False
        self.serving_since: float | None = None
        self.heard_at = self._worked_at = time.monotonic()
        self._cpu_seconds = 0.0

    def is_down(self) -> bool:
        return (self.restarts > 0 and not self.is_ready) or time.monotonic() - self.heard_at > _DOWN_SECONDS

    def hangs(self, now: float, hang_seconds: float) -> bool:
        if now - self.heard_at < 1.5:
            self._worked_at = self.heard_at
            return False
        with contextlib.suppress(psutil.Error):
            cpu_seconds = sum(psutil.Process(self.process.pid).cpu_times()[:2])
            if cpu_seconds > self._cpu_seconds + 0.05:
                self._cpu_seconds, self._worked_at = cpu_seconds, now
        return now - self._worked_at > hang_seconds or now - self.heard_at > hang_seconds * _BUSY_PATIENCE

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def _space_in(folder: str) -> DiskSpace | None:
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None
    return DiskSpace(usage.free, usage.total)


class Supervisor(Node):
    _WAIT_SECONDS = 0.5

    def __init__(
        self,
        settings: Settings,
        sockets: Path,
        keep_fds: tuple[int, ...],
        on_ready: Callable[[dict[str, str]], None],
        mesh: Mesh | None = None,
    ) -> None:
        self._mesh = mesh or Mesh(sockets, SUPERVISOR)
        super().__init__(SUPERVISOR, 0, self._mesh.send)
        hand_over(settings.instruments, sockets)
        self._plan = ProcessPlan(msgspec.structs.replace(settings, instruments={}), str(sockets), os.getpid())
        self._keep_fds = keep_fds
        self._on_ready: Callable[[dict[str, str]], None] | None = on_ready
        self._children: dict[str, Child] = {}
        self._spares = Spares()
        self._endpoints: dict[str, str] = {}
        self._signals = self._traced_crashes = 0
        self._waiting_for: tuple[int, int] | None = None
        self._stop_by: float | None = None

    def run(self) -> None:
        woken, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake)
        self._mesh.watch(woken, lambda: os.read(woken, 1024))
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._count_signal)
        try:
            for name in self._processes():
                self._start(name)
            looked_at = time.monotonic()
            while self._step(was_paused=time.monotonic() - looked_at > 2):
                looked_at = time.monotonic()
                self.flush()
                self._mesh.deliver(self, self._WAIT_SECONDS)
        finally:
            for child in self._children.values():
                child.kill()
            self._spares.close()
            self._mesh.close()

    def handle(self, sender: str, message: AnyMessage) -> None:
        child = self._children.get(sender)
        if not isinstance(message, Beat) or child is None or message.pid != child.process.pid:
            return
        was_down = child.is_down()
        child.heard_at, child.is_ready = time.monotonic(), message.is_ready
        if sender == GATEWAY:
            self._waiting_for = None if message.waiting_for is None else (message.pid, message.waiting_for)
        if was_down:
            self._send_roster()
        if message.endpoints:
            # A restarted process must get the ports that the system chose for the first.
            self._endpoints |= message.endpoints
            self._change_plan(**message.endpoints)
        if message.handover is not None:
            self._plan.handover = message.handover
        if message.traced_crashes > self._traced_crashes:
            # The cause of the shards' deaths has been found, and will not be run again.
            self._traced_crashes = message.traced_crashes
            for each in self._children.values():
                each.deaths.clear()
        if message.shards is not None:
            # From here on the stored set of shards counts, which `shardbook shards` may change.
            self._change_plan(shards=None)
            self._run_shards({shard_name(shard) for shard in message.shards})
            self._send_roster()

    def _processes(self) -> list[str]:
        settings = self._plan.settings
        injectors = map(injector_name, range(settings.injectors or default_injectors()))
        shards = map(shard_name, range(settings.shards or default_shards()))
        endpoints = {endpoint for endpoint in ENDPOINTS if getattr(settings, endpoint, "off") != "off"}
        adapters = (name for name in ADAPTERS if name in endpoints or (name == "http" and "ws" in endpoints))
        return [GATEWAY, SCHEDULER, *injectors, *shards, *adapters, *([HISTORY] if settings.history.enabled else [])]

    def _count_signal(self, *_: object) -> None:
        self._signals += 1

    def _change_plan(self, **changes: object) -> None:
        self._plan.settings = msgspec.structs.replace(self._plan.settings, **changes)

    def _start(self, name: str) -> None:
        child = self._children.get(name) or Child(name)
        child.start(self._plan, self._keep_fds if name == SCHEDULER else (), self._spares)
        # Only now, since one that could not start has no process to kill.
        self._children[name] = child

    def _run_shards(self, wanted: set[str]) -> None:
        running = {name for name in self._children if name.startswith("shard-")}
        for name in sorted(wanted - running):
            self._start(name)
        for name in running - wanted:
            self._children.pop(name).kill()

    def _send_roster(self) -> None:
        self.post(SCHEDULER, self._roster())

    def _roster(self) -> Roster:
        processes = {name: (child.process.pid, child.restarts) for name, child in self._children.items()}
        down = [name for name, child in self._children.items() if child.is_down()]
        return Roster(processes, down, disk=_space_in(self._plan.settings.data))

    def _step(self, *, was_paused: bool) -> bool:
        """Look after the children. False once the engine has stopped."""
        now = time.monotonic()
        is_serving = all(child.is_ready or (child.is_optional and child.restarts) for child in self._children.values())
        if self._signals and self._stop_by is None:
            if self._on_ready is not None:
                return False
            self._stop_by = now + STOP_SECONDS
        if self._stop_by is not None and (self._signals > 2 or now > self._stop_by):
            raise Failure("stopped without a last snapshot; the next start will replay the journal")
        for child in list(self._children.values()):
            if was_paused:  # Then the silence was this process's own: the machine slept, say.
                child.heard_at = now
            if is_serving and child.serving_since is None:
                child.serving_since = now
            if child.process.poll() is None and child.hangs(now, self._plan.settings.hang_seconds):
                _log.warning("%s hangs, and is being killed", child.name, extra=event("hang", child=child.name))
                child.kill()
            if child.process.returncode == 0 and self._stop_by is not None:
                if self._children.pop(child.name).name == SCHEDULER:
                    return False
            elif child.process.returncode is not None:
                self._restart(child, now)
        if self._stop_by is not None:
            for name in self._next_to_stop():
                self.post(name, Stop())
        elif is_serving and self._on_ready is not None:
            self._on_ready(
                {endpoint: self._endpoints[endpoint] for endpoint in sorted(self._endpoints, key=ENDPOINTS.index)}
            )
            self._on_ready = None
        return True

    def _next_to_stop(self) -> list[str]:
        """From the outside in, so that each can finish what it has under way."""
        adapters = [name for name in ADAPTERS if name in self._children]
        return adapters or [GATEWAY if GATEWAY in self._children else SCHEDULER]

    def _restart(self, child: Child, now: float) -> None:
        status = child.process.returncode
        if child.is_optional:
            if child.deaths and now - child.deaths[-1] < _OPTIONAL_PAUSE_SECONDS:
                return
            child.deaths.clear()
        elif status == FATAL_STATUS:
            raise Stopped
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if self._plan.settings.store.journal == "off" and child.name.startswith((SCHEDULER, "shard-")):
            raise Failure(f"{child.name} {how}, and with the journal off its books cannot be recovered")
        # Being up is no service if the same frame has gone unanswered all the while: it may be the cause.
        is_stuck = self._waiting_for is not None and self._waiting_for == child.died_before
        child.died_before = self._waiting_for
        if not is_stuck and child.serving_since is not None and child.heard_at - child.serving_since > _GOOD_SECONDS:
            child.deaths.clear()
        child.deaths.append(now)
        if len(child.deaths) == _LOOP_DEATHS and now - child.deaths[0] < _LOOP_SECONDS:
            raise Failure(f"{child.name} is in a crash loop: it died {_LOOP_DEATHS} times in a row, and last {how}")
        fields = event("restart", child=child.name, status=status, restarts=child.restarts + 1)
        level = logging.WARNING if status else logging.INFO
        _log.log(level, "%s %s, and is being restarted", child.name, how, extra=fields)
        self._start(child.name)
        self._send_roster()
