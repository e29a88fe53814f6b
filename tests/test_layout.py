"""Imports point only down, and each name has one meaning."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Each folder, and those that it imports. It may also import whatever they may.
BELOW = {
    "protocol": (),
    "client": ("protocol",),
    "registry": ("protocol",),
    "runtime": ("protocol",),
    "funds": ("protocol",),
    "storage": ("funds", "registry", "runtime"),
    "shard": ("storage",),
    "audit": ("shard",),
    "history": ("audit",),
    "embedded": ("shard", "client"),
    "scheduler": ("storage",),
    "gateway": ("client", "storage"),
    "cluster": ("gateway", "scheduler"),
    "server": ("cluster", "history"),
    "replay": ("embedded",),
    "cli": ("audit", "replay", "server"),
}
FOLDERS = tuple(BELOW)
ALLOWED = {}
for folder, below in BELOW.items():
    ALLOWED[folder] = {folder}.union(*(ALLOWED[each] for each in below))
SOURCES = [path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
# What the package itself holds, without loading any folder.
TOP_LEVEL = {"COMPILED", "_WHY_UNCOMPILED", "__version__", "_loader"}


def imports(path, nodes):
    """Each name that these statements import, and whether they do so relatively."""
    package = ".".join(("shardbook", *path.parent.parts))
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((f"{module}.{alias.name}", node.level > 0) for alias in node.names)


def wrong_imports(path, source):
    for name, is_relative in imports(path, ast.walk(ast.parse(source))):
        top, *rest = name.split(".")
        if top == "shardbook" and (not is_relative or rest[0] not in ALLOWED[path.parts[0]] | TOP_LEVEL):
            yield name


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_are_relative_and_point_down(folder):
    paths = [path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py")]
    assert paths
    assert [(str(path), name) for path in paths for name in wrong_imports(path, (ROOT / path).read_text())] == []


@pytest.mark.parametrize(
    "line",
    ["from ..cli import main", "from .. import Engine", "from ..registry.directory import x", "import shardbook"],
)
def test_a_wrong_import_is_noticed(line):
    assert list(wrong_imports(Path("client/core.py"), line))


def test_no_modules_import_each_other_in_a_circle():
    """Not inside a function or for their types either."""
    order = TopologicalSorter()
    for path in SOURCES:
        module = ".".join(("shardbook", *path.with_suffix("").parts))
        for name, _ in imports(path, ast.walk(ast.parse((ROOT / path).read_text()))):
            order.add(module, name, name.rpartition(".")[0])
    assert list(order.static_order())


def test_one_name_means_one_class():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.parse((ROOT / path).read_text()).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_each_package_says_what_it_may_import():
    packages = {path.parent for path in SOURCES}
    docstrings = {each: ast.get_docstring(ast.parse((ROOT / each / "__init__.py").read_text())) for each in packages}
    assert [str(each) for each, text in docstrings.items() if "import" not in (text or "")] == []


def test_every_folder_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(FOLDERS)


def test_the_client_loads_only_the_protocol():
    code = "import sys, shardbook.client; print(*(m.split('.')[1] for m in sys.modules if m.startswith('shardbook.')))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert set(loaded.split()) == {"_loader", "client", "protocol"}


def test_nats_is_needed_only_once_a_cluster_is_used():
    code = "import sys, shardbook.cli.main as m; sys.modules['nats'] = None; m.build_app(); m.main()"
    command = [sys.executable, "-c", code, "keys", "list", "--cluster", "nats://127.0.0.1:1"]
    assert "needs the extra `cluster`" in subprocess.run(command, capture_output=True, text=True).stderr
