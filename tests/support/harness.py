"""A real engine for tests, and plain pyzmq sockets to talk to it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import zmq

from shardbook.cli.main import build_command
from shardbook.server.launch import ANY_PORTS, launched

PATIENCE_SECONDS = 60
SHARDBOOK = (sys.executable, "-m", "shardbook")


def wait_for(condition, what="the condition"):
    """Poll until the condition gives something true, and return that."""
    give_up_at = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def shardbook(*arguments, **options):
    command = [*SHARDBOOK, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS * 2, **options)


def subcommands(words=(), command=None):
    """Every command by the words after `shardbook`, groups and the program itself included."""
    command = command or build_command()
    found = {words: command}
    for name, each in getattr(command, "commands", {}).items():
        found |= subcommands((*words, name), each)
    return found


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Wire:
    """One plain socket that sends and receives JSON."""

    def __init__(self, address, kind=zmq.DEALER, **options):
        self.socket = zmq.Context.instance().socket(kind)
        self.socket.linger = 0
        self.socket.rcvtimeo = self.socket.sndtimeo = PATIENCE_SECONDS * 1000
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.socket.connect(address)

    def send(self, frame):
        self.socket.send(frame if isinstance(frame, bytes) else json.dumps(frame).encode())

    def receive(self):
        return json.loads(self.socket.recv())

    def ask(self, frame):
        self.send(frame)
        return self.receive()

    def event(self):
        """A feed's next topic and events, heartbeats apart."""
        while (message := self.socket.recv_multipart())[0] == b"status||":
            pass
        return message[0].decode(), json.loads(message[1])


class Engine:
    """`with Engine(folder, "--shards", 2) as engine`. It keeps its ports and data across `stop`, `kill` and `start`."""

    def __init__(self, folder, *flags, settings=None):
        self.data = folder / "data"
        self.log = folder / "engine.log"
        self.flags = [*ANY_PORTS, "--http", "off", "--data", str(self.data), *map(str, flags)]
        folder.mkdir(parents=True, exist_ok=True)
        if settings is not None:
            (folder / "settings.toml").write_text(settings)
            self.flags += ["--config", str(folder / "settings.toml")]
        self._running = contextlib.ExitStack()
        self._wires = []

    def __enter__(self):
        return self.start()

    def __exit__(self, *failure):
        for wire in self._wires:
            wire.socket.close()
        self.stop()
        if failure[0] is not None:
            print(self.log.read_text())

    def start(self, *flags):
        self.flags += map(str, flags)
        log = self._running.enter_context(self.log.open("ab"))
        engine = self._running.enter_context(launched(*self.flags, stderr=log))
        self.process, self.endpoints, self.orders, self.feed = (
            engine.process,
            engine.endpoints,
            engine.orders,
            engine.feed,
        )
        self.flags += [word for endpoint, address in self.endpoints.items() for word in (f"--{endpoint}", address)]
        return self

    def stop(self):
        """Stop cleanly, and return the exit status."""
        self._running.close()
        return self.process.returncode

    def kill(self):
        """kill -9 of every process at once."""
        pids = [child.pid for child in psutil.Process(self.process.pid).children(recursive=True)]
        os.killpg(self.process.pid, signal.SIGKILL)
        self.stop()
        wait_for(lambda: not any(map(is_running, pids)), "the processes to end")

    def wire(self, kind=zmq.DEALER, **options):
        self._wires.append(Wire(self.orders, kind, **options))
        return self._wires[-1]

    def subscriber(self, *topics, **options):
        """A SUB socket whose subscriptions have reached the engine."""
        wire = Wire(self.feed, zmq.SUB, **options)
        self._wires.append(wire)
        for topic in (*topics, "status||"):
            wire.socket.subscribe(topic)
        while wire.socket.recv_multipart()[0] != b"status||":
            pass
        wire.socket.unsubscribe("status||")
        return wire

    def ask(self, frame):
        wire = Wire(self.orders)
        with wire.socket:
            return wire.ask(frame)

    def pids(self):
        """Each process's pid by name: gateway, scheduler, injector-0, shard-0 and so on."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error, IndexError):
                found[child.cmdline()[-2]] = child.pid
        return found
