"""Engines with little memory, processor time and files, so that a limit that does not hold kills a process."""

import contextlib
import os
import resource
import socket
import subprocess
from functools import partial
from unittest import mock

import pytest
from harness import PATIENCE_SECONDS, Engine

from shardbook.gateway.connection_limit import raise_file_limit

IS_FULL_SIZE = os.environ.get("LIMITS_AT_FULL_SIZE") == "1"
full_size = pytest.mark.skipif(not IS_FULL_SIZE, reason="`make limits` runs this")
ANY_PORT = "127.0.0.1:0"
UPGRADE = (
    b"GET /ws HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@contextlib.contextmanager
def capped_engine(folder, *flags, gibibytes=1.5, cpu_seconds=60, files=2800):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (int(gibibytes * 2**30),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds,) * 2)
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, files))

    if raise_file_limit() < files:
        pytest.skip(f"needs {files} open files: raise `ulimit -Hn`")
    engine = Engine(folder, "--shards", 1, "--injectors", 1, *flags)
    with contextlib.ExitStack() as stack:
        # glibc would set aside 64 MiB of addresses for each thread.
        environment = os.environ | {"MALLOC_ARENA_MAX": "1"}
        with mock.patch("subprocess.Popen", partial(subprocess.Popen, preexec_fn=cap, env=environment)):
            stack.enter_context(engine)
        pids = engine.pids()
        yield engine
        assert pids.items() <= engine.pids().items(), "a process has died"
    assert "Traceback" not in engine.log.read_text(), engine.log.read_text()


def connect(address):
    host, port = address.removeprefix("tcp://").rsplit(":", 1)
    return socket.create_connection((host, int(port)), PATIENCE_SECONDS)


@contextlib.contextmanager
def many_connections(address, count, greet=lambda connection: None):
    with contextlib.ExitStack() as stack:
        connections = []
        for _ in range(count):
            connections.append(stack.enter_context(connect(address)))
            greet(connections[-1])
        yield connections


def until_closed(connection):
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while piece := connection.recv(1 << 16):
            data += piece
    return data
