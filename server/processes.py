"""The start of each of the engine's processes: python -m shardbook.server.processes NAME PLAN."""

import ctypes
import gc
import logging
import os
import signal
import sys
from pathlib import Path

import msgspec

from ..runtime.clock import ENGINE_TIME
from ..runtime.errors import Fatal
from ..runtime.mesh import Mesh
from .logs import set_up_logs
from .plan import FATAL_STATUS, PLAN_FOLLOWS, ProcessPlan
from .roles import ROLES, die_with, load_as_leader
from .self_check import CHECK
from .spares import wait_for_plan

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _tune_memory() -> None:
    # The objects of the frames under way then come and go without setting the collector off.
    gc.set_threshold(10_000)
    # glibc would give each large buffer back to the kernel, and fault the next one in page by page.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)) is not None:
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)


def main(name: str, plan_json: str) -> None:
    # Ctrl-C reaches the whole process group, but only the supervisor knows the order to stop in.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if plan_json == PLAN_FOLLOWS and not (plan_json := wait_for_plan(name)):
        return
    plan = msgspec.json.decode(plan_json, type=ProcessPlan)
    die_with(plan.parent)
    _tune_memory()
    if plan.handover.clock_offset is not None:
        ENGINE_TIME.offset = plan.handover.clock_offset
    set_up_logs(name, plan.settings.log_format)
    kind = name.partition("-")[0]
    try:
        if name == CHECK:
            load_as_leader(plan.settings)
            os._exit(0)  # A validator may have started threads.
        elif plan.in_cluster:
            from .node_processes import run_on_node

            run_on_node(name, plan, ROLES[kind])
        else:
            ROLES[kind](name, Mesh(Path(plan.sockets), name), plan)
    except Fatal as fatal:
        if plan.settings.log_format == "json":
            logging.critical("%s", fatal)
        else:
            print(f"shardbook: {fatal}", file=sys.stderr, flush=True)
        os._exit(FATAL_STATUS)


if __name__ == "__main__":
    main(*sys.argv[1:])
