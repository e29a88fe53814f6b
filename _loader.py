"""Chooses between the compiled modules and their sources, and puts off loading what a program may not use.

Compiled modules call each other through C tables, so it is all of them or none.
"""

import fnmatch
import os
import sys
import zlib
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).parent
STAMP = "compiled.stamp"
_HOT_FOLDERS = ("protocol", "funds", "shard", "embedded", "scheduler", "gateway", "runtime", "replay")
# These have no binary of their own: their C form is built into the modules that use them.
_INLINED = ("protocol/codes", "protocol/intrinsics", "shard/book/records", "protocol/tables/table_intrinsics")
# These are compiled as one, so that the C compiler can inline across them. Each name then stands for that binary.
CORE = "shardbook.shard._core"
_CORE_FOLDERS = ("shard", "embedded")
_CORE_PACKAGES = tuple(f"shardbook.{folder}." for folder in _CORE_FOLDERS)


def _names_like(package: Path, pattern: str) -> list[str]:
    """Relative to the package. Every start pays for this, so it works on text, which is quicker than Path."""
    places = (place for folder in _HOT_FOLDERS for place in os.walk(f"{package}/{folder}"))
    start = len(f"{package}/")
    return [f"{place[start:]}/{name}" for place, _, names in places for name in fnmatch.filter(names, pattern)]


def find(package: Path, pattern: str) -> list[Path]:
    return [package / name for name in _names_like(package, pattern)]


def _hot_stems() -> list[str]:
    stems = {name.removesuffix(".pxd") for name in _names_like(ROOT, "*.pxd")} - set(_INLINED)
    return sorted(stems, key=lambda stem: f"{stem}.py".split("/"))


def hot_modules() -> list[Path]:
    """The modules that Cython compiles: those with a .pxd beside them."""
    return [Path(f"{stem}.py") for stem in _hot_stems()]


def core_modules() -> dict[str, Path]:
    return {name_of(path): path for path in hot_modules() if path.parts[0] in _CORE_FOLDERS}


def name_of(path: Path) -> str:
    return ".".join(("shardbook", *path.with_suffix("").parts))


def hot_sources() -> list[str]:
    """All that goes into the binaries."""
    paths = (f"{ROOT}/{stem}{suffix}" for stem in (*_hot_stems(), *_INLINED) for suffix in (".py", ".pxd"))
    return list(filter(os.path.exists, paths))


def source_checksum() -> str:
    checksum = 0
    for path in hot_sources():
        with open(path, "rb", buffering=0) as source:
            checksum = zlib.crc32(source.read(), checksum)
    return f"{checksum:08x} {EXTENSION_SUFFIXES[0]}"


def _why_uncompiled() -> str | None:
    if os.environ.get("SHARDBOOK_UNCOMPILED") == "1":
        return "SHARDBOOK_UNCOMPILED is set"
    if not (ROOT / STAMP).exists():
        return "it was installed without a working C compiler, or its build has not finished"
    if (ROOT / STAMP).read_text() != source_checksum():
        return "the sources changed after the last build; run `make build`"
    return None


class _CoreFinder:
    @cached_property
    def _names(self) -> set[str]:
        return set(core_modules())

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_core = name.startswith(_CORE_PACKAGES) and name in self._names
        return ModuleSpec(name, self) if is_core else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(CORE)


def on_first_use(
    package: dict[str, Any], homes: dict[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` for a package's globals. `homes` has the module of each name that they load."""

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")
        return package.setdefault(name, getattr(import_module(homes[name], package["__name__"]), name))

    return load, lambda: sorted({*package, *homes})


def choose() -> str | None:
    """Hide the binaries from `import` unless they match the sources. Returns the reason for hiding them."""
    reason = _why_uncompiled()
    if reason is None:
        sys.meta_path.insert(0, _CoreFinder())
    else:
        for folder in {str(binary.parent) for binary in find(ROOT, f"*{EXTENSION_SUFFIXES[-1]}")}:
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
    return reason
