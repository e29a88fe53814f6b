"""Chooses between the compiled modules and their sources.

Compiled modules call each other through C tables, so it is all of them or none.
"""

import os
import sys
import zlib
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

ROOT = Path(__file__).parent
STAMP = "compiled.stamp"
_HOT_FOLDERS = ("protocol", "shard", "embedded")
# These have no binary of their own: their C form is built into the modules that use them.
_INLINED = (Path("protocol/codes.py"), Path("protocol/words.py"))


def find(package: Path, pattern: str) -> list[Path]:
    return [path for folder in _HOT_FOLDERS for path in (package / folder).rglob(pattern)]


def hot_modules() -> list[Path]:
    """The modules that Cython compiles: those with a .pxd beside them."""
    return sorted({path.relative_to(ROOT).with_suffix(".py") for path in find(ROOT, "*.pxd")} - set(_INLINED))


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
        return "it was installed without a working C compiler"
    if (ROOT / STAMP).read_text() != source_checksum():
        return "the sources changed after the last build; run `make build`"
    return None


def choose() -> str | None:
    """Hide the binaries from `import` unless they match the sources. Returns the reason for hiding them."""
    reason = _why_uncompiled()
    if reason is not None:
        for folder in {str(binary.parent) for binary in find(ROOT, f"*{EXTENSION_SUFFIXES[-1]}")}:
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
    return reason
