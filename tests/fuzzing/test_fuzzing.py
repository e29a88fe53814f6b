"""A short seeded run of each fuzz target. `make fuzz` runs them for longer."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import fuzz_files
import pytest
from fuzz_targets import TARGETS

RUNS = 500


def test_a_short_run_finds_nothing(tmp_path):
    pytest.importorskip(
        "atheris", reason="needs atheris, which `make build` installs on x86-64 Linux up to Python 3.13"
    )
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), tmp_path, "-seed=1", f"-runs={RUNS}"]
    environment = os.environ | {"PYTHONHASHSEED": "0"}
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment)
    assert done.returncode == 0, "\n".join(line for line in done.stderr.splitlines() if not line.startswith("#"))
    assert re.findall(r"Done (\d+) runs", done.stderr) == [str(RUNS)] * len(TARGETS)


@pytest.mark.parametrize("name", ["journal", "snapshot", "fix-store"])
def test_the_first_inputs_of_a_file_go_all_the_way(monkeypatch, name):
    """Else the errors that a damaged file may raise would hide a target that reaches nothing."""
    monkeypatch.setattr(fuzz_files, "forged", contextlib.nullcontext)
    monkeypatch.setattr(fuzz_files, "Fatal", ())
    target, seeds, _ = TARGETS[name]
    for seed in seeds():
        target(seed)
