"""The manual's examples, typed into a shell one after another. Only the ports are changed."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS
from pages import PAGES, blocks, examples

from shardbook.server.settings import load

# Stands in for the command, and gives it the ports that the examples leave to the defaults.
SHIM = """#!/bin/sh
case $1 in
  serve) set -- "$@" --orders tcp://{5555} --feed tcp://{5556} --http {8080} $SERVE_FLAGS ;;
  watch) set -- "$@" --connect tcp://{5555} --feed tcp://{5556} ;;
  send | move) set -- "$@" --connect tcp://{5555} --timeout 60 ;;
esac
exec python -m shardbook "$@"
"""
UNTIL_HEALTHY = "until curl -fs localhost:8080/health > /dev/null; do sleep 0.1; done\n"


@pytest.fixture
def shell(tmp_path):
    """Runs a script, which must not fail, and returns what it prints."""
    with contextlib.ExitStack() as stack:
        addresses = {}
        for usual in ("5555", "5556", "8080"):
            # A port that is bound, but not listened on, is kept from others and free for the engine.
            held = stack.enter_context(socket.socket())
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            held.bind(("127.0.0.1", 0))
            addresses[usual] = f"127.0.0.1:{held.getsockname()[1]}"
        (tmp_path / "shardbook").write_text(re.sub(r"{(\d+)}", lambda port: addresses[port[1]], SHIM))
        (tmp_path / "shardbook").chmod(0o700)
        path = os.pathsep.join(map(str, (tmp_path, Path(sys.executable).parent, os.environ["PATH"])))
        environment = os.environ | {"PATH": path, "no_proxy": "*", "PYTHONSAFEPATH": "1"}

        def run(script):
            script = re.sub(r"(?:localhost|[\d.]+):(5555|5556|8080)", lambda port: addresses[port[1]], script)
            options = {"cwd": tmp_path, "env": environment, "process_group": 0}
            with (
                open(tmp_path / "out", "w") as out,
                subprocess.Popen(["bash", "-ec", f"{script}\nwait $!"], stdout=out, **options) as bash,
            ):
                try:
                    assert bash.wait(PATIENCE_SECONDS * 4) == 0
                finally:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(bash.pid, signal.SIGKILL)
            return (tmp_path / "out").read_text()

        yield run


def script_of(name):
    """Where the reader would open another terminal after `serve`, it runs in the background."""
    script = ""
    for language, text in examples(name):
        if language == "python":
            script += f"python - <<'END'\n{text}END\n"
        elif language == "sh" and not text.startswith("make "):
            script += re.sub(r"(?m)^(shardbook serve [^&\n]*)$", r"\1 &", text)
    return script


def test_the_readme_s_session_prints_what_its_comments_say(shell):
    script = script_of("README.md")
    said = re.findall(r"  # (.*)", script)
    assert len(said) >= 6
    printed = shell(script)
    for expected in ('"status":"filled"', "BTC-USDT bid none ask 1 @ 50000", "BTC-USDT is on shard 1", *said):
        assert expected in printed


def test_serving_rest_the_protocol_and_a_backup(shell, tmp_path):
    (tmp_path / "checks.py").write_text(*blocks("docs/serving.md", "python"))
    (tmp_path / "risk.py").write_text("def check(command): pass\n")
    (settings,) = (block for block in blocks("docs/serving.md", "toml") if "validators" in block)
    (tmp_path / "s.toml").write_text(settings.replace("mypackage.risk", "risk.py"))
    (serve,) = blocks("docs/serving.md", "sh")
    start = f"SERVE_FLAGS='--config s.toml' {serve.strip()} &\n{UNTIL_HEALTHY}"
    pages = "".join(map(script_of, ("docs/http.md", "docs/protocol.md")))
    too_big = "shardbook send buy 1001 A @ 1 || true\nkill $!\nwait $!\n"
    printed = shell(start + pages + too_big + script_of("docs/durability.md"))
    assert printed.count('{"ok":false') == 1 and '"code":"too_big"' in printed
    assert '"cancelled":true' in printed and re.search(r"^BTC/USDT \w{64} orders=1 trades=1$", printed, re.MULTILINE)
    assert (tmp_path / "day.csv").read_text().startswith("type,timestamp,")


def test_keys(shell, tmp_path):
    printed = shell(script_of("docs/access.md") + "kill $!")
    assert json.loads((tmp_path / "alice.key").read_text())["account"] == "alice"
    assert "'orders': [{'order_id': 'BTC-USDT:1'" in printed


def test_every_settings_file_loads(tmp_path):
    files = [text for name in PAGES for language, text in examples(name) if language == "toml"]
    assert len(files) >= 4
    for text in files:
        (tmp_path / "s.toml").write_text(text)
        assert load(tmp_path / "s.toml", {}) != load(None, {}) or text.startswith("[store]")
