"""Builds the hot modules with Cython. Without a working C compiler the same sources install uncompiled."""

import json
import multiprocessing
import os
import re
import runpy
import shutil
import sys
import zlib
from contextlib import contextmanager
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import BaseError, CCompilerError

ROOT = Path(__file__).parent.resolve()
VIEW = Path("build/view")
WRITTEN = Path("build/written")
GENERATED = Path("build/c")
LOADER = runpy.run_path(str(ROOT / "_loader.py"))
# Cython's output is patched once, so it is out of date when one of these changes.
PATCHERS = [ROOT / "setup.py", ROOT / "_tracebacks.py"]
PACKAGES = find_packages(exclude=["tests*", "build*", "examples*"])
INLINING = ("max-inline-insns-auto=80", "large-function-insns=100000", "inline-unit-growth=150")
# Vector stores of values that were just computed one by one stall the processor.
FLAGS = [
    "-g0",
    "-fno-plt",
    "-fno-semantic-interposition",
    "-fno-tree-vectorize",
    *(f"--param={limit}" for limit in INLINING),
]
# Error paths make functions look too large to inline, so for the core's own functions `inline` is made an order.
OWN_FUNCTION = r"[^(]*\b__pyx_f_\d+shardbook"
OWN_INLINE = re.compile(
    rf"^static CYTHON_INLINE (?={OWN_FUNCTION}|[^(]*\b__Pyx_(?:TypeTest|GetItemInt_Tuple_Fast)\()", re.MULTILINE
)
FORCED_INLINE = "static inline __attribute__((always_inline)) "
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "boundscheck": True,
    "wraparound": False,
    "overflowcheck": True,
    "auto_pickle": False,
}


def make_view():
    """Lay the folders out under their installed name, which is how Cython and mypy resolve relative imports."""
    package = VIEW / "shardbook"
    shutil.rmtree(package, ignore_errors=True)
    package.mkdir(parents=True)
    names = [name for name in PACKAGES if "." not in name] + [path.name for path in ROOT.glob("_*.py")]
    for name in names:
        (package / name).symlink_to(Path("../../..", name))


def declare_codes():
    """Give Cython the integers of protocol/codes.py as C constants, so that each is written once."""
    codes = runpy.run_path(str(ROOT / "protocol/codes.py"))
    text = "cdef enum:\n" + "".join(f"    {name} = {value}\n" for name, value in codes.items() if type(value) is int)
    write_generated(WRITTEN / "shardbook/protocol/codes.pxd", text)


def write_generated(target, text):
    target.parent.mkdir(parents=True, exist_ok=True)
    for folder in (target.parent, target.parent.parent):
        (folder / "__init__.py").touch()
    if not target.exists() or target.read_text() != text:
        target.write_text(text)


def users_of(changed, sources):
    """The sources that may compile in what the changed ones declare, at any remove. They are found by name."""
    texts = {name: Path(name).read_text() for name in sources if name.endswith(".pxd")}
    found = {name for name in changed if name.endswith((".pxd", "codes.py"))}
    unread = list(found)
    while unread:
        named = re.compile(rf"^from .*\b{Path(unread.pop()).stem}\b", re.MULTILINE)
        users = {name for name, text in texts.items() if named.search(text)} - found
        found |= users
        unread += users
    return found


def generated_from(source):
    module = Path(source).with_suffix(".py")
    if module in LOADER["core_modules"]().values():
        return GENERATED / WRITTEN / (LOADER["CORE"].replace(".", "/") + ".c")
    return GENERATED / VIEW / "shardbook" / module.with_suffix(".c")


@contextmanager
def sources_by_content():
    """Drop the C that a change has outdated, where Cython would miss that.

    It goes by dates, which a backup that is put back defeats, and it does not follow `from . cimport module`.
    """
    record = GENERATED / "sources.json"
    sources = (*map(Path, LOADER["hot_sources"]()), *PATCHERS)
    sums = {os.path.relpath(path): zlib.crc32(path.read_bytes()) for path in sources}
    if record.exists():
        before = json.loads(record.read_text())
        changed = {name for name in sums if sums[name] != before.get(name)}
        if any(Path(name).resolve() in PATCHERS for name in changed):
            shutil.rmtree(GENERATED)
        for name in changed | users_of(changed, sums):
            generated_from(name).unlink(missing_ok=True)
    try:
        yield
    finally:
        GENERATED.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps(sums))


def join_core():
    """Returns the path of the joined source."""
    target = WRITTEN / (LOADER["CORE"].replace(".", "/") + ".py")
    source, declarations = runpy.run_path(str(ROOT / "_joiner.py"))["join"](ROOT, LOADER["core_modules"]())
    write_generated(target, source)
    write_generated(target.with_suffix(".pxd"), declarations)
    return target


def extensions():
    make_view()
    declare_codes()
    flags = FLAGS if "-O" in os.environ.get("CFLAGS", "") else ["-O2", *FLAGS]
    modules = [Extension(LOADER["CORE"], [str(join_core())], extra_compile_args=flags)]
    modules += [
        Extension(LOADER["name_of"](path), [str(VIEW / "shardbook" / path)], extra_compile_args=flags)
        for path in LOADER["hot_modules"]()
        if path not in LOADER["core_modules"]().values()
    ]
    paths = [str(VIEW), str(WRITTEN)]
    with sources_by_content():
        modules = cythonize(
            modules,
            include_path=paths,
            build_dir=str(GENERATED),
            compiler_directives=DIRECTIVES,
            quiet=True,
            # A worker that is spawned, and not forked, would run this script again.
            nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        )
    (core,) = (Path(module.sources[0]) for module in modules if module.name == LOADER["CORE"])
    force_inlining(core)
    for module in modules:
        patch_tracebacks(module.name, Path(module.sources[0]))
    return modules


def force_inlining(path):
    """Patch Cython's output, unless an earlier build has. Unpatched it would work, and be slower without a word."""
    code, count = OWN_INLINE.subn(FORCED_INLINE, path.read_text())
    if not re.search(re.escape(FORCED_INLINE) + OWN_FUNCTION, code):
        sys.exit(f"shardbook: OWN_INLINE in setup.py matches no function of the core in {path}; has Cython changed?")
    declarations = "".join((ROOT / each).with_suffix(".pxd").read_text() for each in LOADER["core_modules"]().values())
    for name in re.findall(r"^cdef inline \w+ (\w+)\(", declarations, re.MULTILINE):
        code, more = re.subn(rf"^static (?!inline)(?={OWN_FUNCTION}\w+_core_{name}\()", FORCED_INLINE, code, flags=re.M)
        count += more
    if count:
        path.write_text(code)


def patch_tracebacks(name, path):
    name_sources = runpy.run_path(str(ROOT / "_tracebacks.py"))["name_sources"]
    code = path.read_text()
    try:
        patched = name_sources(code, name, VIEW / "shardbook", WRITTEN)
    except LookupError as error:
        sys.exit(f"shardbook: _tracebacks.py cannot patch {path}, as {error}; has Cython changed?")
    if patched != code:
        path.write_text(patched)


class BuildModules(build_ext):
    """Stamps the binaries with their sources' checksum. They are only loaded while the stamp is right."""

    def run(self):
        self.parallel = os.cpu_count()
        stamp = (ROOT if self.inplace else Path(self.build_lib, "shardbook")) / LOADER["STAMP"]
        stamp.unlink(missing_ok=True)
        self.remove_leftovers(stamp.parent)
        try:
            super().run()
        except (BaseError, CCompilerError) as error:
            print(f"shardbook: could not compile ({error}); it will run uncompiled, and slower", file=sys.stderr)
            self.extensions = []
        if self.extensions:
            stamp.write_text(CHECKSUM)

    def remove_leftovers(self, package):
        """The binary of a module that is no longer compiled would shadow its source."""
        names = {extension.name for extension in self.extensions}
        for binary in LOADER["find"](package, "*.so"):
            *folders, file = binary.relative_to(package).parts
            if ".".join(("shardbook", *folders, file.partition(".")[0])) not in names:
                binary.unlink()


class BuildSources(build_py):
    def find_package_modules(self, package, package_dir):
        return [found for found in super().find_package_modules(package, package_dir) if found[1] != "setup"]


# The packed records are little-endian, and the compiled code reads them as native words.
COMPILES = sys.byteorder == "little" and os.environ.get("SHARDBOOK_UNCOMPILED") != "1"
CHECKSUM = LOADER["source_checksum"]()
setup(
    package_dir={"shardbook": "."},
    packages=["shardbook", *(f"shardbook.{name}" for name in PACKAGES)],
    package_data={"": ["*.pxd"], "shardbook": ["py.typed"], "shardbook.gateway.http": ["static/*"]},
    include_package_data=False,
    ext_modules=extensions() if COMPILES else [],
    cmdclass={"build_ext": BuildModules, "build_py": BuildSources},
)
