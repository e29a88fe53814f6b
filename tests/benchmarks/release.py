"""The last release, built from its commit, and the rows whose targets are set against it."""

import io
import subprocess
import sys
import tarfile
from functools import partial
from itertools import count
from pathlib import Path
from unittest.mock import patch

import uvloop
from benchmarks import fix, web

from shardbook.cli.benchmark.venue import ENGINE, RELEASE, Build
from shardbook.client import Batch
from shardbook.client.batch import BATCH_COMMANDS
from shardbook.protocol.packed.frame import pack_frame
from shardbook.runtime.errors import Failure

COMMIT = "2ff31c7"
ROOT = Path(__file__).resolve().parents[2]
PYTHON = Path(".venv/bin/python")
# The release has no record for these. Its own client sends such an order as JSON inside the packed batch.
TERMS = frozenset({"expire_at", "display_quantity", "trigger_price"})


def find_release(folder=None):
    """The build in `folder`, or else one that is kept under build/. None if this checkout lacks the commit."""
    if folder is None:
        folder = ROOT / "build" / f"release-{COMMIT}"
        if not (folder / "built").exists() and not build_in(folder):
            return None
    python = folder.absolute() / PYTHON
    if not python.exists():
        raise Failure(f"--release {folder} has no {PYTHON}")
    probe = [python, "-P", "-c", "import shardbook; raise SystemExit(not shardbook.COMPILED)"]
    if subprocess.run(probe, check=False).returncode:
        raise Failure(f"the release in {folder} is not compiled, so it would flatter this build")
    return Build(python, pack_in_layout_1)


def build_in(folder):
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    print(f"Building the release in {folder}. That takes a few minutes, once.", flush=True)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    # Its own steps, without the tools for its tests.
    for step in (
        ["make", "--silent", f"PYTHON={sys.executable}", ".venv/runnable"],
        [folder / PYTHON, "setup.py", "--quiet", "build_ext", "--inplace"],
    ):
        if subprocess.run(step, cwd=folder, check=False).returncode:
            raise Failure(f"the release did not build in {folder}")
    (folder / "built").touch()
    return True


def pack_in_layout_1(commands):
    batches = []
    for start in range(0, len(commands), BATCH_COMMANDS):
        batches.append(batch := Batch())
        for command in commands[start : start + BATCH_COMMANDS]:
            (batch.add if TERMS.isdisjoint(command) else batch._add_as_json)(command)
        batch._seal()
    return batches


def in_layout_1(trial):
    """While it runs, the client heads its frames as the release expects."""
    return patch("shardbook.client.batch.pack_frame", lambda *parts: pack_frame(*parts[:3]))(trial)


def rest_orders(release, rig):
    requests = [web.request_for(each) for each in web.new_orders(rig.commands)]
    for name, build in ((ENGINE, Build()), (RELEASE, release)):
        engine = rig.start(build, "--http", "127.0.0.1:0")
        rig.trials[name] = lambda engine=engine: uvloop.run(web.post_all(engine, requests))


def fix_orders(release, rig):
    def lap(engine, laps):
        return rig.commands / fix.fix_rate(engine, fix.flow(f"FIX{next(laps)}", 0, rig.commands))

    for name, build in ((ENGINE, Build()), (RELEASE, release)):
        rig.trials[name] = partial(lap, rig.start(build, "--fix", "127.0.0.1:0"), count())
