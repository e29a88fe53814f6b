"""What holds for every subcommand: its help has an example, a mistake is one line, and a closed pipe is no error."""

import os
import re
import shlex
import socket
import subprocess

import pytest
from flows import order
from harness import PATIENCE_SECONDS, SHARDBOOK, Engine, subcommands

from shardbook.server.launch import ANY_PORTS

COMMANDS = {" ".join(words): command for words, command in subcommands().items()}
LEAVES = [name for name, command in COMMANDS.items() if not hasattr(command, "commands")]
NOWHERE = "--connect ipc://nowhere --timeout 0.01"
MISTAKES = {
    "serve": ("--http 8080", "the http endpoint must be HOST:PORT"),
    "node": ("--config absent.toml", "cannot read absent.toml: No such file"),
    "cluster import": ("absent", "is not a data folder"),
    "cluster copy": ("copy", "name the NATS servers"),
    "status": (NOWHERE, "no engine answered"),
    "top": ("--connect 5555", "is not an address"),
    "stats": ("--key absent.key --connect ipc://nowhere", "cannot read the key file"),
    "move": ("A 1", "Missing option '--to'; see shardbook move --help"),
    "shards add": (NOWHERE, "no engine answered"),
    "shards drain": ("two", "see shardbook shards drain --help"),
    "shards remove": ("", "Missing argument"),
    "rebalance": ("--dryrun", "--dry-run"),
    "keys add": ("ann --role boss", "--role"),
    "keys list": ("--config .", "Is a directory"),
    "keys revoke": ("k1", "has no keys"),
    "send": (f"buy 1 {NOWHERE}", "an order is"),
    "watch": ("A --connect http://nowhere", "is not an address"),
    "demo": (f"{shlex.join(ANY_PORTS)} --http 8080", "the http endpoint must be HOST:PORT"),
    "bench": ("--data absent", "is not a folder"),
    "replay": ("'two\nlines\x1b[2J'", r"cannot read two\nlines\x1b[2J"),
    "export": ("--since yesterday", "--since must be"),
    "clock": (f"--accept {NOWHERE}", "no engine answered"),
    "repair": ("--data absent", "is not a data folder"),
    "backup": ("copy", "is not a data folder"),
    "verify": ("", "is not a data folder"),
}
ENDPOINTS = f"{shlex.join(ANY_PORTS)} --http off"
# A run of each that prints something. Those that need a cluster or many engines print their help.
PRINTING = {
    **dict.fromkeys(("node", "cluster import", "cluster copy", "bench"), "--help"),
    **dict.fromkeys(("status", "top", "stats", "rebalance", "clock", "repair"), "--connect {orders}"),
    **dict.fromkeys(("export", "verify", "keys list"), "--data {data}"),
    **dict.fromkeys(("shards add", "shards drain", "shards remove"), "1 --connect {orders}"),
    "serve": f"{ENDPOINTS} --journal off --shards 1 --injectors 1",
    "demo": ENDPOINTS,
    "move": "A --to 0 --connect {orders}",
    "backup": "copy --data {data}",
    "keys add": "ann",
    "keys revoke": "{key_id}",
    "send": "book A --connect {orders}",
    "watch": "A --connect {orders} --feed {feed}",
    "replay": "/dev/null",
}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with Engine(tmp_path_factory.mktemp("manners"), "--shards", 2, "--injectors", 1) as engine:
        engine.ask(order("A", "buy", 1, 1))
        yield engine


def complaints(text):
    return [line for line in text.splitlines() if "running uncompiled" not in line and " INFO " not in line]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_has_examples_that_parse(command_line, name):
    run = command_line(*name.split(), "--help")
    assert run == command_line(*name.split(), "-h") and run.status == 0
    assert not re.search(r"\w\.\.\.$", run.out.partition("\n")[2], re.MULTILINE), "a summary is cut short"
    examples = re.findall(r"shardbook (.*)", re.search(r"Examples?:(.*?)\n\n", run.out, re.DOTALL)[1])
    assert examples
    for example in examples:
        (leaf,) = (leaf for leaf in LEAVES if f"{example} ".startswith(f"{leaf} ") and leaf.startswith(name))
        COMMANDS[leaf].make_context(leaf, shlex.split(example.removeprefix(leaf).partition(" > ")[0]))


@pytest.mark.parametrize("name", COMMANDS)
def test_an_unknown_flag_is_one_line(command_line, name):
    run = command_line(*name.split(), "--zzz")
    see = " ".join(("shardbook", *name.split(), "--help"))
    assert run == (2, "", f"shardbook: No such option: --zzz; see {see}\n")


@pytest.mark.parametrize("name", LEAVES)
def test_a_mistake_is_one_line(command_line, name):
    words, cause = MISTAKES[name]
    run = command_line(*name.split(), *shlex.split(words))
    (line,) = complaints(run.err)
    assert run.status in (1, 2) and run.out == ""
    assert line.startswith("shardbook: ") and cause in line


def test_a_demo_whose_port_is_taken_says_so_once(command_line):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = command_line("demo", *ANY_PORTS, "--http", "off", "--feed", f"127.0.0.1:{taken.getsockname()[1]}")
    (line,) = complaints(run.err)
    assert run.status == 1 and "already in use" in line


@pytest.mark.parametrize("name", LEAVES)
def test_a_closed_pipe_ends_it_quietly(command_line, engine, name):
    values = {"orders": engine.orders, "feed": engine.feed, "data": engine.data}
    if name == "keys revoke":
        values["key_id"] = re.search(r'"id": "(\w+)"', command_line("keys", "add", "ann").out)[1]
    elif name.startswith("shards"):
        assert engine.ask({"op": "shards", "action": "add", "shard": 1})["ok"]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as closed:
        command = [*SHARDBOOK, *name.split(), *shlex.split(PRINTING[name].format(**values))]
        run = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, text=True, timeout=PATIENCE_SECONDS)
    assert (run.returncode, complaints(run.stderr)) == (0, [])
