"""What a node's processes do otherwise than a single machine's."""

import logging
import os
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..cluster.mesh import ClusterMesh
from ..cluster.term import Seat
from ..runtime.mesh import Mesh
from ..runtime.messages import SCHEDULER, SUPERVISOR, Beat
from ..runtime.node import Node
from .plan import ProcessPlan
from .roles import run_scheduler, run_shard


def play(name: str, plan: ProcessPlan, usual: Callable[[str, Mesh, ProcessPlan], None]) -> None:
    sockets = Path(plan.sockets)
    mesh = ClusterMesh(sockets, name, Seat.read(sockets))
    if name == SCHEDULER:
        _scheduler(mesh, plan)
    elif name.startswith("shard-"):
        _shard(name, mesh, plan)
    else:
        usual(name, mesh, plan)


def _scheduler(mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.bus import Bus
    from ..cluster.store import ClusterStore
    from ..cluster.writer import Deposed

    settings = plan.settings
    bus = Bus(mesh.seat.settings, _sign_of_life(SCHEDULER, mesh))
    # After a restart within the term, the stored set counts, which `shardbook shards` may have changed.
    shards = None if settings.shards is None else set(mesh.seat.term.shards)
    try:
        data = Path(settings.data)
        run_scheduler(
            mesh, plan, lambda tasks: ClusterStore(bus, mesh.incarnation, data, tasks, settings.store, shards)
        )
    except Deposed as deposed:
        logging.warning("%s, so this one stops", deposed)
        os._exit(1)


def _shard(name: str, mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.bus import Bus
    from ..cluster.disk import ObjectDisk

    # A connection lasts for one request, so that the fork that writes a snapshot inherits none.
    connect = partial(Bus, mesh.seat.settings, _sign_of_life(name, mesh))
    run_shard(name, mesh, plan, ObjectDisk(mesh.seat.settings, connect, Path(plan.settings.data)))


def _sign_of_life(name: str, mesh: Mesh) -> Callable[[], None]:
    """Waiting for NATS is no hang. Only the process's own thread may use its sockets to say so."""
    node, owner = Node(name, 0, mesh.send), (os.getpid(), threading.get_ident())

    def beat() -> None:
        if (os.getpid(), threading.get_ident()) == owner:
            node.post(SUPERVISOR, Beat(os.getpid(), is_ready=False))
            node.flush()

    return beat
