"""What a node's processes do otherwise than a single machine's."""

import logging
import os
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..cluster.mesh import ClusterMesh
from ..cluster.term import Assignment
from ..runtime.errors import HostFault
from ..runtime.mesh import Mesh
from ..runtime.messages import HISTORY, SCHEDULER, SUPERVISOR, Beat, Unfit
from ..runtime.node import Node
from ..storage.disk import LocalDisk
from .node_folder import set_fix_files_aside
from .plan import ProcessPlan
from .roles import run_fix, run_history, run_scheduler, run_shard


def run_on_node(name: str, plan: ProcessPlan, usual: Callable[[str, Mesh, ProcessPlan], None]) -> None:
    sockets = Path(plan.sockets)
    mesh = ClusterMesh(sockets, name, Assignment.read(sockets))
    try:
        if name == SCHEDULER:
            _scheduler(mesh, plan)
        elif name.startswith("shard-"):
            _shard(name, mesh, plan)
        elif name == "fix":
            _fix(name, mesh, plan)
        elif name.startswith(HISTORY):
            _history(name, mesh, plan)
        else:
            usual(name, mesh, plan)
    except HostFault as fault:
        logging.error("node %s: %s", mesh.assignment.node, fault)
        node = Node(name, 0, mesh.send)
        node.post(SUPERVISOR, Unfit(str(fault)))
        node.flush()
        os._exit(1)


def _scheduler(mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.nats_connection import NatsConnection
    from ..cluster.store import ClusterStore
    from ..cluster.writer import Fenced

    connection = NatsConnection(mesh.assignment.settings, _sign_of_life(SCHEDULER, mesh))
    shards, data, store = mesh.assignment.term.lasting_shards, Path(plan.settings.data), plan.settings.store
    try:
        run_scheduler(
            mesh,
            plan,
            lambda tasks: ClusterStore(
                connection, mesh.incarnation, data, tasks, store, shards, plan.handover.position
            ),
        )
    except Fenced as fenced:
        logging.warning("%s, so this one stops", fenced)
        os._exit(1)


def _shard(name: str, mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.disk import ObjectDisk
    from ..cluster.nats_connection import NatsConnection

    # A connection lasts for one request, so that the fork that writes a snapshot inherits none.
    connect = partial(NatsConnection, mesh.assignment.settings, _sign_of_life(name, mesh))
    run_shard(name, mesh, plan, ObjectDisk(mesh.assignment.settings, connect, Path(plan.settings.data)))


def _fix(name: str, mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.fix_log import FixFenced
    from ..cluster.fix_logs import ReplicatedFixLogs
    from ..cluster.nats_connection import NatsConnection

    def open_logs() -> ReplicatedFixLogs:
        logs = ReplicatedFixLogs(NatsConnection(mesh.assignment.settings), mesh.incarnation)
        data = Path(plan.settings.data)
        # An earlier version kept the sessions in the leader's own folder.
        logs.take_files(LocalDisk(data))
        set_fix_files_aside(data)
        return logs

    try:
        run_fix(name, mesh, plan, open_logs)
    except FixFenced as fenced:
        logging.warning("%s, so this endpoint stops", fenced)
        os._exit(1)


def _history(name: str, mesh: ClusterMesh, plan: ProcessPlan) -> None:
    from ..cluster.journal_reader import StreamJournalReader
    from ..cluster.nats_connection import NatsConnection

    connection = NatsConnection(mesh.assignment.settings, _sign_of_life(name, mesh, is_ready=True))
    run_history(name, mesh, plan, StreamJournalReader(connection, Path(plan.settings.data)))


def _sign_of_life(name: str, mesh: Mesh, *, is_ready: bool = False) -> Callable[[], None]:
    """Waiting for NATS is no hang. Only the process's own thread may use its sockets to say so."""
    node, owner = Node(name, 0, mesh.send), (os.getpid(), threading.get_ident())

    def beat() -> None:
        if (os.getpid(), threading.get_ident()) == owner:
            node.post(SUPERVISOR, Beat(os.getpid(), is_ready))
            node.flush()

    return beat
