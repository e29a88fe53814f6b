"""Real NATS servers and real nodes for tests, all on loopback."""

import contextlib
import ctypes
import json
import os
import random
import signal
import socket
import subprocess
import sys
import urllib.request
from functools import partial
from itertools import count
from pathlib import Path

import psutil
from harness import SHARDBOOK, is_running, wait_for

from shardbook.client import Client, Unanswered

# Below the range that the system gives out, where a port could be taken while its owner is down.
_ports = count(random.SystemRandom().randrange(10_000, 30_000))
_names = count()
# PR_SET_PDEATHSIG, so that a test run that is killed leaves no server behind.
_DIE_WITH_PARENT = partial(ctypes.CDLL(None).prctl, 1, signal.SIGKILL) if sys.platform == "linux" else None


def free_port():
    for port in _ports:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError


def get_json(url):
    """The status and the body, whatever the status."""
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, json.load(reply)


def health_of(node):
    try:
        status, body = get_json(f"http://{node.http}/health")
    except OSError as error:
        return str(error)
    return body["status"] if status == 200 else body["message"]


class Nats:
    def __init__(self, folder, size=3, jetstream="sync_interval: always", more=""):
        self.folder, self.size, self.processes = folder, size, {}
        folder.mkdir(parents=True, exist_ok=True)
        ports = [(free_port(), free_port(), free_port()) for _ in range(size)]
        self.urls = [f"nats://127.0.0.1:{client}" for client, _, _ in ports]
        self.monitors = [f"http://127.0.0.1:{monitor}" for _, _, monitor in ports]
        routes = [f"nats://127.0.0.1:{route}" for _, route, _ in ports]
        for number, (client, route, monitor) in enumerate(ports):
            cluster = f"cluster {{ name: test, listen: 127.0.0.1:{route}, routes: {json.dumps(routes)} }}"
            (folder / f"{number}.conf").write_text(
                f"server_name: n{number}\nlisten: 127.0.0.1:{client}\nhttp: 127.0.0.1:{monitor}\n"
                f'jetstream {{\nstore_dir: "{folder / str(number)}"\n{jetstream}\n}}\n'
                f"{cluster if size > 1 else ''}\n{more}\n"
            )

    def __enter__(self):
        try:
            self.start_missing()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for number in list(self.processes):
            self.kill(number)

    def launch(self, number):
        return [Path(sys.executable).with_name("nats-server"), "-c", self.folder / f"{number}.conf"]

    def start_missing(self):
        for number in set(range(self.size)) - set(self.processes):
            command = self.launch(number)
            with (self.folder / f"{number}.log").open("ab") as log:
                self.processes[number] = subprocess.Popen(command, stderr=log, preexec_fn=_DIE_WITH_PARENT)
        wait_for(self._is_healthy, "the NATS servers")

    def kill(self, number):
        process = self.processes.pop(number)
        process.kill()
        process.wait()

    def stop(self, number):
        """Cleanly, so that at its next start it trusts its files, and does not write them again from its log."""
        self.processes[number].terminate()
        self.processes.pop(number).wait()

    def leader_of(self, stream):
        accounts = get_json(f"{self.monitors[min(self.processes)]}/jsz?streams=true")[1]["account_details"]
        (found,) = (each for account in accounts for each in account.get("stream_detail", ()) if each["name"] == stream)
        return int(found["cluster"]["leader"][1:])

    def _is_healthy(self):
        with contextlib.suppress(OSError):
            return all(get_json(f"{monitor}/healthz")[0] == 200 for monitor in self.monitors)
        return False


class ClusterNode:
    def __init__(self, cluster, name):
        self.name, self.data, self.log = name, cluster.folder / name, cluster.folder / f"{name}.log"
        self.orders, self.feed = f"tcp://127.0.0.1:{free_port()}", f"tcp://127.0.0.1:{free_port()}"
        self.http, self.process = "off", None
        # The words that run a command on its host.
        self.enter = []
        self.flags = ["--config", cluster.config, "--name", name, "--data", self.data, "--listen", "127.0.0.1:0"]
        self.flags += ["--orders", self.orders, "--feed", self.feed]

    def start(self):
        command = [*self.enter, *SHARDBOOK, "node", "--stop-with-stdin", *self.flags, "--http", self.http]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, process_group=0)

    def signal(self, number):
        """To every process of the node at once, as if to its host."""
        os.killpg(self.process.pid, number)

    def kill(self):
        pids = self.pids().values()
        self.signal(signal.SIGKILL)
        self._reap()
        wait_for(lambda: not any(map(is_running, pids)), "the processes to end")

    def stop(self):
        self.process.terminate()
        return self._reap()

    def pids(self):
        found = {}
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self.process.pid).children():
                with contextlib.suppress(psutil.Error, IndexError):
                    found[child.cmdline()[-2]] = child.pid
        return found

    def _reap(self):
        process, self.process = self.process, None
        status = process.wait(150)
        process.stdin.close()
        return status


class Cluster:
    """Nodes `a` and `b` unless others are named, each with one shard and one injector, not yet started."""

    def __init__(self, folder, nats, settings="", cluster="lease_seconds = 3", name=None, names="ab"):
        self.folder, self.config, self.name = folder, folder / "node.toml", name or f"c{next(_names)}"
        self.key = None
        folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(
            f'shards = 1\ninjectors = 1\n{settings}\n[cluster]\nname = "{self.name}"\nreplicas = {nats.size}\n'
            f"servers = {json.dumps(nats.urls)}\nmonitors = {json.dumps(nats.monitors)}\n{cluster}\n"
        )
        self.nodes = {name: ClusterNode(self, name) for name in names}
        self.orders = ",".join(node.orders for node in self.nodes.values())
        self.feed = ",".join(node.feed for node in self.nodes.values())

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for node in self.nodes.values():
            if node.process is not None:
                with contextlib.suppress(ProcessLookupError):
                    node.kill()
            if failure[0] is not None and node.log.exists():
                print(f"--- node {node.name}\n{node.log.read_text()}")

    def start(self, names=None):
        for name in names or self.nodes:
            self.nodes[name].start()
        return self.settled()

    def status(self):
        with Client(self.orders, timeout=5, session=False, key=self.key) as client, contextlib.suppress(Unanswered):
            return client.status()
        return None

    def settled(self):
        """The status, once every node that was started is serving."""
        names = {name for name, node in self.nodes.items() if node.process is not None}

        def look():
            assert all(self.nodes[name].process.poll() is None for name in names), "a node has exited"
            status = self.status()
            is_whole = status and {shard.get("node") for shard in status["shards"] if shard["pid"]} == names
            return is_whole and not status["cluster"]["error"] and not status["moves"]["under_way"] and status

        return wait_for(look, f"nodes {names}")

    def leader_and_standby(self):
        leader = self.settled()["cluster"]["leader"]
        return self.nodes[leader], next(node for name, node in self.nodes.items() if name != leader)
