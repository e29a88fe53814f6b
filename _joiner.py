"""Joins the core's modules into one source, for the build. Only imports are rewritten: the rest is copied as it is."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

RECORDS = "shardbook.shard.book.records"
_CIMPORT = re.compile(r"^from (\.[\w.]*) cimport (.*)$", re.MULTILINE)


def join(root: Path, modules: dict[str, Path]) -> tuple[str, str]:
    """The .py and the .pxd. The modules share one namespace, so no two may give a name different meanings."""
    parts = {name: _Part(name, root / path, {*modules, RECORDS}) for name, path in modules.items()}
    owners: dict[str, str] = {}
    for part in parts.values():
        for name, owner in part.names.items():
            if owners.setdefault(name, owner) != owner:
                raise NameError(f"{name} is from both {owners[name]} and {owner}, which are compiled as one module")
    order = TopologicalSorter({name: sorted(part.needs - {RECORDS}) for name, part in parts.items()}).static_order()
    ordered = [parts[name] for name in order]
    source = "".join(part.source for part in ordered)
    declarations = "".join(part.declarations for part in ordered)
    return f"from cython import NULL, cast\n{source}", f"from {RECORDS} cimport *\n{declarations}"


class _Part:
    def __init__(self, name: str, path: Path, joined: set[str]) -> None:
        self._package = name.rpartition(".")[0]
        self._joined = joined
        self.needs: set[str] = set()
        # Where each of its top-level names comes from.
        self.names: dict[str, str] = {}
        lines = path.read_text().splitlines(keepends=True)
        for node in ast.parse("".join(lines)).body:
            if isinstance(node, ast.ImportFrom):
                assert node.end_lineno is not None
                lines[node.lineno - 1 : node.end_lineno] = [self._import(node), *[""] * (node.end_lineno - node.lineno)]
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                self.names[node.name] = name
            elif isinstance(node, ast.Assign):
                self.names |= {target.id: name for target in node.targets if isinstance(target, ast.Name)}
        source = "".join(lines).replace("if TYPE_CHECKING:", "if False:")
        self.source = f"# {name}\n{source}"
        self.declarations = _CIMPORT.sub(self._cimport, path.with_suffix(".pxd").read_text())

    def _import(self, node: ast.ImportFrom) -> str:
        module = resolve_name("." * node.level + (node.module or ""), self._package)
        # Cython's own `cast` takes its place, and spares a check of the type.
        node.names = [alias for alias in node.names if (module, alias.name) != ("typing", "cast")]
        if not node.names:
            return ""
        if module in self._joined:
            self.needs.add(module)
            return ""
        for alias in node.names:
            if f"{module}.{alias.name}" in self._joined:
                raise ImportError(f"in the core, import names from {module}.{alias.name}, not the module itself")
            self.names[alias.asname or alias.name] = module
        return ast.unparse(ast.ImportFrom(module, node.names, 0)) + "\n"

    def _cimport(self, found: re.Match[str]) -> str:
        module = resolve_name(found[1], self._package)
        return "" if module in self._joined else f"from {module} cimport {found[2]}"
