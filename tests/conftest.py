import json
import sys
from typing import NamedTuple

import pytest
from planted import Planted

from shardbook.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def results(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def summary(self):
        return {line[:12].strip(): line[12:] for line in self.out.splitlines()}


@pytest.fixture
def command_line(tmp_path, monkeypatch, capfd):
    """Runs `shardbook` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["shardbook", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capfd.readouterr()
        code = ending.value.code
        return Run(1, out, f"{err}{code}\n") if isinstance(code, str) else Run(code or 0, out, err)

    return run


@pytest.fixture
def planted(tmp_path, monkeypatch):
    return Planted(tmp_path / "planted", monkeypatch)
