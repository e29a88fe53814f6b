"""Chooses between the compiled modules and their sources.

Compiled modules call each other through C tables, so it is all of them or none.
"""

import os
import sys
import zlib
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parent
STAMP = "compiled.stamp"
_HOT_FOLDERS = ("protocol", "funds", "shard", "embedded", "scheduler", "gateway", "runtime", "replay")
# These have no binary of their own: their C form is built into the modules that use them.
_INLINED: tuple[Path, ...] = (Path("protocol/codes.py"), Path("protocol/intrinsics.py"), Path("shard/book/records.py"))
_INLINED += (Path("protocol/tables/table_intrinsics.py"),)
# These are compiled as one, so that the C compiler can inline across them. Each name then stands for that binary.
CORE = "shardbook.shard._core"
_CORE_FOLDERS = ("shard", "embedded")


def find(package: Path, pattern: str) -> list[Path]:
    return [path for folder in _HOT_FOLDERS for path in (package / folder).rglob(pattern)]


def hot_modules() -> list[Path]:
    """The modules that Cython compiles: those with a .pxd beside them."""
    return sorted({path.relative_to(ROOT).with_suffix(".py") for path in find(ROOT, "*.pxd")} - set(_INLINED))


def core_modules() -> dict[str, Path]:
    return {name_of(path): path for path in hot_modules() if path.parts[0] in _CORE_FOLDERS}


def name_of(path: Path) -> str:
    return ".".join(("shardbook", *path.with_suffix("").parts))


def hot_sources() -> list[Path]:
    """All that goes into the binaries."""
    paths = (ROOT / module.with_suffix(suffix) for module in (*hot_modules(), *_INLINED) for suffix in (".py", ".pxd"))
    return [path for path in paths if path.exists()]


def source_checksum() -> str:
    checksum = 0
    for path in hot_sources():
        checksum = zlib.crc32(path.read_bytes(), checksum)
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
    def __init__(self) -> None:
        self._names = set(core_modules())

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._names else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(CORE)


def choose() -> str | None:
    """Hide the binaries from `import` unless they match the sources. Returns the reason for hiding them."""
    reason = _why_uncompiled()
    if reason is None:
        sys.meta_path.insert(0, _CoreFinder())
    else:
        for folder in {str(binary.parent) for binary in find(ROOT, f"*{EXTENSION_SUFFIXES[-1]}")}:
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
    return reason
