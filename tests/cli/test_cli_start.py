"""What a command loads is what it takes to start."""

import subprocess
import sys

from harness import Engine

from shardbook.cli.main import build_command

RUN = """
import sys
from shardbook.cli.main import main
try:
    main()
finally:
    print(*sys.modules, file=sys.stderr)
"""
SLOW = {"asyncio", "rich", "sortedcontainers", "zoneinfo", "shardbook.shard", "shardbook.server", "shardbook.storage"}


def loaded_by(*words):
    done = subprocess.run([sys.executable, "-c", RUN, *words], capture_output=True, text=True, check=True)
    modules = set(done.stderr.split())
    assert "shardbook.cli.main" in modules
    return modules


def test_help_loads_no_subcommand():
    assert loaded_by("--help") & (SLOW | {"zmq", "shardbook.client", "shardbook.cli.commands"}) == set()


def test_send_loads_only_the_blocking_client(tmp_path):
    with Engine(tmp_path, "--shards", 1) as engine:
        assert loaded_by("send", "buy 1 X @ 1", "--connect", engine.orders) & SLOW == set()


def test_the_quick_help_is_what_the_subcommands_say_of_themselves(command_line, capfd):
    build_command().main(["--help"], prog_name="shardbook", standalone_mode=False)
    full = capfd.readouterr().out
    assert "Send commands" in full and command_line("--help").out == full
