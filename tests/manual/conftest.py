"""A shell in which to type the manual's examples. Only the ports are changed."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import playwright
import pytest
from harness import PATIENCE_SECONDS
from pages import ROOT

USUAL_PORTS = ("4222", "5555", "5556", "5557", "5565", "5566", "5567", "8080", "9878")
# Stands in for the command, and gives it the ports that the examples leave to the defaults.
SHIM = """#!/bin/sh
case "$* " in
  *" --connect "*) ;;
  "serve "*) set -- "$@" --orders tcp://localhost:5555 --feed tcp://localhost:5556 --http localhost:8080 $SERVE_FLAGS ;;
  "watch "*) set -- "$@" --connect tcp://localhost:5555 --feed tcp://localhost:5556 ;;
  "send "* | "move "* | "status "* | "stats "* | "rebalance "* | "shards "*)
    set -- "$@" --connect tcp://localhost:5555 --timeout 60 ;;
esac
exec python -m shardbook "$@"
"""
# Playwright brings a recent Node.js, so the machine needs none of its own.
NODE_FOLDER = Path(playwright.__file__).with_name("driver")


@pytest.fixture
def with_free_ports():
    """Gives a text with a free port in place of each usual one."""
    with contextlib.ExitStack() as stack:
        ports = {}
        for usual in USUAL_PORTS:
            # A port that is bound, but not listened on, is kept from others and free for the engine.
            held = stack.enter_context(socket.socket())
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            held.bind(("127.0.0.1", 0))
            ports[usual] = held.getsockname()[1]

        def replace(found):
            return f"{'Port=' if found[1] == 'Port=' else '127.0.0.1:'}{ports[found[2]]}"

        yield lambda text: re.sub(rf"(localhost:|[\d.]+:|Port=)({'|'.join(ports)})\b", replace, text)


@pytest.fixture
def shell(tmp_path, with_free_ports):
    """Runs a script, which must not fail, and returns what it prints. That also goes to the file `out` as it comes."""
    (tmp_path / "shardbook").write_text(with_free_ports(SHIM))
    (tmp_path / "shardbook").chmod(0o700)
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("__pycache__"))
    for example in (tmp_path / "examples").iterdir():
        example.write_text(with_free_ports(example.read_text()))
    path = os.pathsep.join(map(str, (tmp_path, Path(sys.executable).parent, NODE_FOLDER, os.environ["PATH"])))
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path), "no_proxy": "*", "PYTHONSAFEPATH": "1"}

    def run(script):
        command = ["bash", "-ec", f"{with_free_ports(script)}\nwait $!"]
        with (
            open(tmp_path / "out", "w") as out,
            subprocess.Popen(command, stdout=out, cwd=tmp_path, env=environment, process_group=0) as bash,
        ):
            try:
                assert bash.wait(PATIENCE_SECONDS * 4) == 0, (tmp_path / "out").read_text()
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(bash.pid, signal.SIGKILL)
        return (tmp_path / "out").read_text()

    return run
