"""Real installs, run from outside the checkout. They borrow this environment's dependencies, and need no network."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest

from shardbook._loader import core_modules

ROOT = Path(__file__).parents[2]
NOT_SOURCES = shutil.ignore_patterns(
    ".*", "build", "dist", "*.so", "*.egg-info", "__pycache__", "compiled.stamp", "shardbook-data"
)
NOT_SHIPPED = {"setup.py", "tests", "build", "examples"}
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in ("SHARDBOOK_UNCOMPILED", "PYTHONPATH")}
SERVE_AND_REPLAY = """
import http.client, subprocess, sys
from shardbook.server.launch import ANY_PORTS, launched
with launched(*ANY_PORTS, "--http", "127.0.0.1:0", "--data", "data", "--shards", "1", "--injectors", "1") as engine:
    subprocess.run([sys.argv[1], "replay", "orders.csv", "--connect", engine.orders], check=True)
    web = http.client.HTTPConnection(engine.endpoints["http"])
    web.request("GET", "/static/dashboard.js")
    assert web.getresponse().status == 200
"""
# The second time, the frames come from Cython's cache.
FAIL_IN_THE_CORE = """
import json, traceback
from shardbook.runtime.messages import Job
from shardbook.shard.book_set import BookSet
for _ in range(2):
    try:
        BookSet().run(Job(b"X", 0, b"default"))
    except IndexError as error:
        print(json.dumps([(frame.filename, frame.line) for frame in traceback.extract_tb(error.__traceback__)[1:]]))
"""
FRAMES = {
    "shard/book_set.py": "for symbol in self._lookahead.load(",
    "shard/lookahead.py": "while self._count <",
    "protocol/packed/section.py": "counts = intrinsics.load(",
    "protocol/intrinsics.pxd": "raise IndexError",
}

pytestmark = pytest.mark.timeout(900)


def run(*command, cwd, **variables):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


class Install:
    def __init__(self, folder):
        self.folder = folder
        self.python, self.command = folder / "venv/bin/python", folder / "venv/bin/shardbook"
        self.source = shutil.copytree(ROOT, folder / "source", ignore=NOT_SOURCES)
        run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
        (packages,) = folder.glob("venv/lib/*/site-packages")
        # A folder that is added this way does not bring its own editable installs.
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        self.package = packages / "shardbook"
        (folder / "orders.csv").write_text("symbol,side,price,quantity\nX,buy,1,1\nX,sell,1,1\n")

    def pip(self, *arguments, **variables):
        offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir")
        run(self.python, "-m", "pip", *arguments, *offline, cwd=self.folder, **variables)

    def evaluate(self, code):
        return run(self.python, "-c", code, cwd=self.folder)

    def version(self):
        return run(self.command, "--version", cwd=self.folder).stdout

    def trade(self):
        """Returns what `replay` and `serve` say on standard error."""
        here = run(self.command, "replay", "orders.csv", cwd=self.folder)
        there = run(self.python, "-c", SERVE_AND_REPLAY, self.command, cwd=self.folder)
        assert "trades      1\n" in here.stdout and there.stdout == here.stdout
        return here.stderr, there.stderr


def build_in_place(source):
    run(sys.executable, "setup.py", "--quiet", "build_ext", "--inplace", cwd=source, CFLAGS="-O0")


def test_a_wheel_from_the_sdist_runs_compiled_and_an_edit_is_never_shadowed(tmp_path):
    install = Install(tmp_path)
    make_sdist = "from setuptools import build_meta; build_meta.build_sdist('..')"
    run(sys.executable, "-P", "-c", make_sdist, cwd=install.source, SHARDBOOK_UNCOMPILED="1")
    with tarfile.open(*tmp_path.glob("*.tar.gz")) as sdist:
        sdist.extractall(tmp_path / "unpacked", filter="data")
    (source,) = tmp_path.glob("unpacked/*")
    install.pip("wheel", source, CFLAGS="-O0")
    install.pip("install", "--ignore-installed", *tmp_path.glob("*.whl"))

    assert "(compiled)" in install.version()
    binary = install.evaluate("from shardbook.shard.book import book; print(book.__file__)").stdout.strip()
    assert Path(binary).suffix == ".so" and Path(binary).is_relative_to(install.package)
    assert "uncompiled" not in "".join(install.trade())
    assert {path.name for path in install.package.iterdir()} & (NOT_SHIPPED | {"py.typed"}) == {"py.typed"}
    first, second = map(json.loads, install.evaluate(FAIL_IN_THE_CORE).stdout.splitlines())
    assert first == second
    assert list(dict(first)) == [str(install.package / name) for name in FRAMES]
    assert all(line.startswith(FRAMES[os.path.relpath(file, install.package)]) for file, line in dict(first).items())

    # From here on the installed package is the source tree, as in a checkout. The core, which takes most of a
    # build's time, is left uncompiled: the edits below are to other modules.
    for module in core_modules().values():
        (source / module).with_suffix(".pxd").unlink()
    build_in_place(source)
    shutil.rmtree(install.package)
    install.package.symlink_to(source)
    ask = "import shardbook.protocol.packed.builder as hot; print(getattr(hot, 'EDITED', False), hot.__file__[-3:])"
    assert install.evaluate(ask).stdout == "False .so\n"
    with open(source / "protocol/packed/builder.py", "a") as module:
        module.write("EDITED = True\n")
    assert install.evaluate(ask).stdout == "True .py\n"
    assert "run `make build`" in install.version()
    leftover = source / f"protocol/fields{sysconfig.get_config_var('EXT_SUFFIX')}"
    leftover.touch()
    build_in_place(source)
    assert install.evaluate(ask).stdout == "True .so\n"
    assert not leftover.exists()

    # The constants are built into every module that uses them.
    with open(source / "protocol/codes.py", "a") as module:
        module.write("SECTION_SYMBOL_SIZE = 3\n")
    ask = "import shardbook.protocol.packed.section as hot; print(hot.with_symbol(b'ABCDEF', 'XYZ'), hot.__file__[-3:])"
    assert install.evaluate(ask).stdout == "b'XYZDEF' .py\n"
    build_in_place(source)
    assert install.evaluate(ask).stdout == "b'XYZDEF' .so\n"
    with open(source / "protocol/packed/section.pxd", "a") as declarations:
        declarations.write("\n")
    assert "uncompiled" in install.version()


def test_with_no_compiler_a_git_install_runs_uncompiled_and_says_so(tmp_path):
    install = Install(tmp_path)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), ("commit", "--message", "All")):
        run(*git, *step, cwd=install.source)
    install.pip("install", "--ignore-installed", f"git+{install.source.as_uri()}", CC="/nonexistent")

    cause = "without a working C compiler"
    assert cause in install.version()
    assert all(cause in said for said in install.trade())
    assert cause in install.evaluate("import shardbook; shardbook.OrderBook()").stderr
