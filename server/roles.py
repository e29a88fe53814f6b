"""What each kind of process builds and runs: gateway, injector, scheduler, shard, history, HTTP and FIX."""

import ctypes
import gc
import importlib
import logging
import os
import runpy
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..protocol.commands.command import Validator
from ..runtime import loop
from ..runtime.clock import SystemClock
from ..runtime.errors import Fatal
from ..runtime.loop import Background
from ..runtime.mesh import Mesh
from .exposure import check_endpoints
from .instruments import handed_over
from .plan import ProcessPlan
from .settings import Settings, default_injectors, default_shards

if TYPE_CHECKING:
    from ..gateway.adapters.process import Serve
    from ..gateway.fix.store import SessionLogs
    from ..scheduler.store import Store
    from ..storage.disk import Disk
    from ..storage.journal_reader import JournalReader

_PR_SET_PDEATHSIG = 1
_HISTORY_NICENESS = 10


def die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
        return

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _load_validator(name: str) -> Validator:
    source, _, function = name.rpartition(":")
    try:
        found = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
        validator: Validator = found[function]
    except Exception as error:
        raise Fatal(f"cannot load validator {name!r} (module:function or file.py:function): {error!r}") from error
    if not callable(validator):
        raise Fatal(f"validator {name!r} is not a function")
    return validator


def load_as_leader(settings: Settings) -> None:
    """Load the files that only a leader's processes read."""
    import ssl

    for name in settings.validators:
        _load_validator(name)
    if certificate := settings.web.tls_cert:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, settings.web.tls_key, password="")
        except OSError as error:
            raise Fatal(f"cannot load the web endpoint's certificate {certificate} and its key: {error}") from None


# Each role imports its own code, so that a restart loads no more than it must.


def _gateway(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..gateway.auth.keys import Keys
    from ..gateway.loop import serve
    from ..gateway.zeromq.adapter_endpoints import HAS_KEYS

    keys = Keys(Path(plan.settings.data), mesh.path(HAS_KEYS))
    check_endpoints(plan.settings, has_keys=keys.is_required)
    gc.freeze()
    serve(mesh, plan.settings.orders, plan.settings.feed, plan.settings.injectors or default_injectors(), keys)


def _adapt(name: str, mesh: Mesh, settings: Settings, serve: "Serve") -> None:
    from ..gateway.adapters.process import Adapter, run

    adapter = Adapter(mesh, Path(settings.data), is_durable=settings.store.journal != "off")
    check_endpoints(settings, has_keys=adapter.keys.is_required)
    gc.freeze()
    run(name, mesh, adapter, serve)


def run_fix(name: str, mesh: Mesh, plan: ProcessPlan, open_logs: "Callable[[], SessionLogs] | None" = None) -> None:
    from ..gateway.fix.acceptor import serve
    from ..gateway.fix.listener import tls_context

    settings = plan.settings
    tls = tls_context(settings.web.tls_cert, settings.web.tls_key) if settings.fix_sessions.tls else None
    _adapt(name, mesh, settings, partial(serve, settings.fix, settings.fix_sessions, tls, open_logs))


def _injector(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..gateway.injector import Injector

    injector = Injector(name, mesh.incarnation, mesh.send, [_load_validator(each) for each in plan.settings.validators])
    gc.freeze()
    loop.run(injector, mesh)


def _scheduler(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..scheduler.store import Store
    from ..storage.disk import LocalDisk

    settings, disk = plan.settings, LocalDisk(Path(plan.settings.data))
    run_scheduler(mesh, plan, lambda tasks: Store(disk, tasks, settings.store, settings.shards, default_shards()))


def run_scheduler(mesh: Mesh, plan: ProcessPlan, open_store: "Callable[[Background], Store]") -> None:
    from ..scheduler.control import MonitorSettings
    from ..scheduler.monitoring.status import resident_bytes
    from ..scheduler.scheduler import Restart, Scheduler

    # The scheduler's own thread would otherwise wait 5 ms at a time for a snapshot's writer to let it run.
    sys.setswitchinterval(0.0002)
    background = Background()
    store = open_store(background)
    monitor_settings = MonitorSettings(plan.settings.measure, plan.settings.rebalance, resident_bytes)
    scheduler = Scheduler(
        mesh.incarnation,
        mesh.send,
        SystemClock(),
        store,
        monitor_settings,
        plan.handover,
        is_listed_only=plan.settings.listed_only,
        has_history=plan.settings.history.enabled,
        instruments=handed_over(Path(plan.sockets)),
    )
    gc.freeze()
    try:
        loop.run(scheduler, mesh, partial(scheduler.beat, os.getpid()), background)
    except Restart as cause:
        logging.warning("%s; recovering again", cause)
        sys.exit(1)


def _shard(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..storage.disk import LocalDisk

    run_shard(name, mesh, plan, LocalDisk(Path(plan.settings.data)))


def run_shard(name: str, mesh: Mesh, plan: ProcessPlan, disk: "Disk") -> None:
    from ..shard.crashes import CrashNote
    from ..shard.worker import Shard, in_fork

    aside = partial(in_fork, on_start=partial(die_with, os.getpid()))
    shard = Shard(
        name, mesh.incarnation, mesh.send, SystemClock(), disk, aside, CrashNote(Path(plan.sockets, f"{name}.job"))
    )
    gc.freeze()
    loop.run(shard, mesh)


def _history(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..storage.disk import LocalDisk
    from ..storage.journal_reader import FileJournalReader

    run_history(name, mesh, plan, FileJournalReader(LocalDisk(Path(plan.settings.data))))


def run_history(name: str, mesh: Mesh, plan: ProcessPlan, journal: "JournalReader") -> None:
    from ..history.database import FOLDER
    from ..history.service import HistoryService

    folder = Path(plan.settings.data, FOLDER)
    service = HistoryService(name, mesh.incarnation, mesh.send, SystemClock(), folder, journal, plan.settings.history)
    gc.freeze()
    # Where cores are short, matching goes first.
    os.nice(_HISTORY_NICENESS)
    loop.run(service, mesh)


def _http(name: str, mesh: Mesh, plan: ProcessPlan) -> None:
    from ..gateway.http.server import serve

    _adapt(
        name,
        mesh,
        plan.settings,
        partial(serve, http=plan.settings.http, ws=plan.settings.ws, settings=plan.settings.web),
    )


ROLES: dict[str, Callable[[str, Mesh, ProcessPlan], None]] = {
    "gateway": _gateway,
    "history": _history,
    "http": _http,
    "injector": _injector,
    "scheduler": _scheduler,
    "shard": _shard,
    "fix": run_fix,
}
