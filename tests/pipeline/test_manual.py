"""The manual's examples and tables, held against the engine."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import msgspec
from flows import order
from harness import Engine

import shardbook
import shardbook.client
from shardbook.cli.settings import Settings
from shardbook.protocol.command import OPS
from shardbook.scheduler.settings import StoreSettings

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / name).read_text()


def blocks(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    assert found
    return found


def test_the_examples_run(tmp_path):
    (tmp_path / "checks.py").write_text(*blocks("docs/serving.md", "python"))
    with Engine(tmp_path, settings='validators = ["checks.py:no_large_orders"]') as engine:
        assert engine.ask(order("A", "buy", 1001, 1))["code"] == "too_big"
        for example in (*blocks("docs/protocol.md", "python"), *blocks("README.md", "python")):
            exec(example.replace("tcp://127.0.0.1:5555", engine.orders), {})
        engine.stop()
        engine.start().ask(order("LAST", "buy", 1, 1))
        (tmp_path / "market").symlink_to(engine.data)
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        for script in blocks("docs/durability.md", "sh"):
            run = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True)
            assert run.returncode == 0 and b"LAST " in run.stdout, run.stderr


def test_every_op_setting_and_public_name_is_listed():
    assert [op for op in OPS if f"`{op}`" not in page("docs/protocol.md")] == []
    assert [
        name for name in Settings.__struct_fields__ if not re.search(rf"`\[?{name}]?`", page("docs/serving.md"))
    ] == []
    assert tomllib.loads(blocks("docs/durability.md", "toml")[0])["store"] == msgspec.structs.asdict(StoreSettings())
    for module in (shardbook, shardbook.client):
        (row,) = re.findall(rf"\| `{module.__name__}` \|(.*?)\|", page("docs/python.md"))
        assert sorted(re.findall(r"`(\w+)`", row)) == sorted(module.__all__)


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    pages = sorted(ROOT.glob("docs/*.md"))
    for path in (ROOT / "README.md", *pages):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
            linked = path.parent / target if target else path
            assert linked.exists(), f"{path.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
                assert anchor in slugs, f"{path.name} links to {target}#{anchor}"
    assert [path.name for path in pages if f"(docs/{path.name})" not in page("README.md")] == []


def test_the_result_of_every_op_decodes_in_the_client(tmp_path):
    named = {"symbol": "A", "client_order_id": "a"}
    legs = [{"symbol": symbol, "side": "sell", "quantity": 1, "price": 1} for symbol in "AB"]
    commands = [
        *({"op": "configure", "symbol": symbol, "group": "G"} for symbol in "AB"),
        *(order(symbol, "buy", 9, 1, client_order_id="a") for symbol in "AB"),
        {"op": "multi", "legs": legs},
        *({"op": op, **named, "quantity": 2} for op in ("reduce", "modify")),
        *({"op": op, **named} for op in ("cancel", "order")),
        *({"op": op, "symbol": "A"} for op in ("book", "trades", "position", "stats")),
        *(
            {"op": op}
            for op in ("orders", "position", "symbols", "cancel_all", "status", "stats", "rebalance", "watch")
        ),
        {"op": "phase", "symbol": "A", "phase": "halted"},
        {"op": "move", "symbol": "A", "shard": 0},
        {"op": "shards", "action": "add", "shard": 0},
    ]
    assert {command["op"] for command in commands} == OPS.keys() - {"clock"}
    with Engine(tmp_path) as engine, shardbook.client.Client(engine.orders) as client:
        assert all(client.execute(command).ok for command in commands)
