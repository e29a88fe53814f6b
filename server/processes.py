"""The start of each of the engine's processes: python -m shardbook.cli.child NAME PLAN."""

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

import msgspec

from ..runtime import loop
from ..protocol.commands.command import Validator
from ..runtime.link import Fatal
from ..runtime.mesh import Mesh
from ..runtime.messages import Handover
from ..runtime.loop import Background, SystemClock
from .exposure import check_doors
from .logs import set_up_logs
from .settings import Settings, default_injectors, default_shards

if TYPE_CHECKING:
    from ..gateway.adapters.process import Serve
    from ..scheduler.store import Store
    from ..storage.disk import Disk

# The exit status that tells the supervisor not to restart, since the process has said why it cannot go on.
FATAL_STATUS = 3
_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Plan(msgspec.Struct):
    settings: Settings
    # The folder of the inner sockets.
    sockets: str
    parent: int
    in_cluster: bool = False
    handover: Handover = Handover()


def _die_with(parent: int) -> None:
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


def _tune_memory() -> None:
    # The objects of the frames under way then come and go without setting the collector off.
    gc.set_threshold(10_000)
    # glibc would give each large buffer back to the kernel, and fault the next one in page by page.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)) is not None:
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)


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


# Each role imports its own code, so that a restart loads no more than it must.


def _gateway(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..gateway.auth.keys import Keys
    from ..gateway.zeromq.adapter_endpoints import HAS_KEYS
    from ..gateway.loop import serve

    keys = Keys(Path(plan.settings.data), mesh.path(HAS_KEYS))
    check_doors(plan.settings, has_keys=keys.is_required)
    gc.freeze()
    serve(mesh, plan.settings.orders, plan.settings.feed, plan.settings.injectors or default_injectors(), keys)


def _adapt(name: str, mesh: Mesh, settings: Settings, serve: "Serve") -> None:
    from ..gateway.adapters.process import Adapter, run

    adapter = Adapter(mesh, Path(settings.data), is_durable=settings.store.journal != "off")
    check_doors(settings, has_keys=adapter.keys.is_required)
    gc.freeze()
    run(name, mesh, adapter, serve)


def _fix(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..gateway.fix.acceptor import serve

    _adapt(name, mesh, plan.settings, partial(serve, plan.settings.fix))


def _injector(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..gateway.injector import Injector

    injector = Injector(name, mesh.life, mesh.send, [_load_validator(each) for each in plan.settings.validators])
    gc.freeze()
    loop.run(injector, mesh)


def _scheduler(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..scheduler.store import Store
    from ..storage.disk import LocalDisk

    settings, disk = plan.settings, LocalDisk(Path(plan.settings.data))
    run_scheduler(mesh, plan, lambda tasks: Store(disk, tasks, settings.store, settings.shards, default_shards()))


def run_scheduler(mesh: Mesh, plan: Plan, open_store: "Callable[[Background], Store]") -> None:
    from ..scheduler.control import Oversight
    from ..scheduler.monitoring.status import resident_bytes
    from ..scheduler.scheduler import Restart, Scheduler

    # The scheduler's own thread would otherwise wait 5 ms at a time for a snapshot's writer to let it run.
    sys.setswitchinterval(0.0002)
    background = Background()
    store = open_store(background)
    oversight = Oversight(plan.settings.measure, plan.settings.rebalance, resident_bytes)
    scheduler = Scheduler(mesh.life, mesh.send, SystemClock(), store, oversight, plan.handover)
    gc.freeze()
    try:
        loop.run(scheduler, mesh, partial(scheduler.beat, os.getpid()), background)
    except Restart as cause:
        logging.warning("%s; recovering again", cause)
        sys.exit(1)


def _shard(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..storage.disk import LocalDisk

    run_shard(name, mesh, plan, LocalDisk(Path(plan.settings.data)))


def run_shard(name: str, mesh: Mesh, plan: Plan, disk: "Disk") -> None:
    from ..shard.crashes import CrashNote
    from ..shard.worker import Shard, in_fork

    aside = partial(in_fork, on_start=partial(_die_with, os.getpid()))
    shard = Shard(name, mesh.life, mesh.send, SystemClock(), disk, aside, CrashNote(Path(plan.sockets, f"{name}.job")))
    gc.freeze()
    loop.run(shard, mesh)


def _http(name: str, mesh: Mesh, plan: Plan) -> None:
    from ..gateway.http.server import serve

    _adapt(
        name,
        mesh,
        plan.settings,
        partial(serve, http=plan.settings.http, ws=plan.settings.ws, settings=plan.settings.web),
    )


_ROLES = {
    "gateway": _gateway,
    "http": _http,
    "injector": _injector,
    "scheduler": _scheduler,
    "shard": _shard,
    "fix": _fix,
}


def main(name: str, plan_json: str) -> None:
    # Ctrl-C reaches the whole process group, but only the supervisor knows the order to stop in.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    plan = msgspec.json.decode(plan_json, type=Plan)
    _die_with(plan.parent)
    _tune_memory()
    if plan.handover.clock_offset is not None:
        loop.ENGINE_TIME.offset = plan.handover.clock_offset
    set_up_logs(name, plan.settings.log_format)
    role = _ROLES[name.partition("-")[0]]
    try:
        if plan.in_cluster:
            from .node_processes import play

            play(name, plan, role)
        else:
            role(name, Mesh(Path(plan.sockets), name), plan)
    except Fatal as fatal:
        if plan.settings.log_format == "json":
            logging.critical("%s", fatal)
        else:
            print(f"shardbook: {fatal}", file=sys.stderr, flush=True)
        os._exit(FATAL_STATUS)


if __name__ == "__main__":
    main(*sys.argv[1:])
