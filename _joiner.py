"""Joins the core's modules into one source, for the build. Only imports are rewritten: the rest is copied as it is.

Each module keeps its count of lines, under a comment that names its file, which is how `_tracebacks.py` finds them.
docs/architecture.md says why they are joined.
"""

import ast
import re
from collections.abc import Iterator
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

RECORDS = "shardbook.shard.book.records"
_CIMPORT = re.compile(r"^from (\.[\w.]*) cimport (.*)$", re.MULTILINE)
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def join(root: Path, modules: dict[str, Path]) -> tuple[str, str]:
    """The .py and the .pxd. The modules share one namespace, so no two may give a name different meanings."""
    parts = {name: _Part(name, root, path, {*modules, RECORDS}) for name, path in modules.items()}
    owners: dict[str, str] = {}
    # The joined .pxd takes in all that this one declares.
    records = root / (RECORDS.partition(".")[2].replace(".", "/") + ".pxd")
    if records.exists():
        owners = dict.fromkeys(_declared(records.read_text()), RECORDS)
    for part in parts.values():
        for name, owner in part.names:
            if owners.setdefault(name, owner) != owner:
                raise NameError(f"{name} is from both {owners[name]} and {owner}, which are compiled as one module")
    order = TopologicalSorter({name: sorted(part.needs - {RECORDS}) for name, part in parts.items()}).static_order()
    ordered = [parts[name] for name in order]
    source = "".join(part.source for part in ordered)
    declarations = "".join(part.declarations for part in ordered)
    return f"from cython import NULL, cast\n{source}", f"from {RECORDS} cimport *\n{declarations}"


class _Part:
    def __init__(self, name: str, root: Path, path: Path, joined: set[str]) -> None:
        self._name = name
        self._package = name.rpartition(".")[0]
        self._joined = joined
        self.needs: set[str] = set()
        pxd = path.with_suffix(".pxd")
        text, declarations = (root / path).read_text(), (root / pxd).read_text()
        tree, lines = ast.parse(text), text.split("\n")
        # Each of its top-level names, and where that comes from.
        self.names = [*self._bound(tree), *((each, name) for each in _declared(declarations))]
        for line in re.findall(r"^(?:from \S+ )?cimport (?:\([^)]*\)|.*)", declarations, re.MULTILINE):
            self.names += self._bound(ast.parse(line.replace("cimport ", "import ", 1)))
        for node in tree.body:
            if isinstance(node, ast.ImportFrom):
                assert node.end_lineno is not None
                lines[node.lineno - 1 : node.end_lineno] = [self._import(node), *[""] * (node.end_lineno - node.lineno)]
        source = "\n".join(lines).replace("if TYPE_CHECKING:", "if False:")
        self.source = f"# Joined from {path}\n{source}"
        # Cython takes `inline` only for methods. For other functions, the build applies it to the C.
        declarations = re.sub(r"^cdef inline ", "cdef ", declarations, flags=re.MULTILINE)
        self.declarations = f"# Joined from {pxd}\n{_CIMPORT.sub(self._cimport, declarations)}"

    def _bound(self, node: ast.AST) -> Iterator[tuple[str, str]]:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, self._name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, self._name
        elif isinstance(node, ast.Import):
            for alias in node.names:
                module = alias.name if alias.asname else alias.name.partition(".")[0]
                yield alias.asname or module, module
        elif isinstance(node, ast.ImportFrom):
            if (module := self._module_of(node)) not in self._joined:
                yield from ((alias.asname or alias.name, f"{module}.{alias.name}") for alias in node.names)
        elif not isinstance(node, _SCOPES) and not _is_fallback(node):
            for child in ast.iter_child_nodes(node):
                yield from self._bound(child)

    def _module_of(self, node: ast.ImportFrom) -> str:
        return resolve_name("." * node.level + (node.module or ""), self._package)

    def _import(self, node: ast.ImportFrom) -> str:
        module = self._module_of(node)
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
        return ast.unparse(ast.ImportFrom(module, node.names, 0))

    def _cimport(self, found: re.Match[str]) -> str:
        module = resolve_name(found[1], self._package)
        return "" if module in self._joined else f"from {module} cimport {found[2]}"


def _is_fallback(node: ast.AST) -> bool:
    """Whether it stands in for an import that fails, and so gives the same names the same meaning."""
    return isinstance(node, ast.ExceptHandler) and node.type is not None and ast.unparse(node.type) == "ImportError"


def _declared(pxd: str) -> Iterator[str]:
    """The names of a .pxd's top-level variables, functions and types, with those in `enum` and `extern` blocks."""
    text = re.sub(r'""".*?"""|"[^"\n]*"|#[^\n]*', "", pxd, flags=re.DOTALL)
    for head, body in re.findall(r"^(?:cdef|cpdef|ctypedef) (.*)((?:\n(?: .*)?$)*)", text, re.MULTILINE):
        lines = [] if head.startswith("extern ") else [head]
        if head.startswith(("extern ", "enum")):
            lines += re.findall(r"^ {4}(\w.*)", body, re.MULTILINE)
        for line in lines:
            # Each name ends its piece of the line, once parameters, sizes and values are gone.
            pieces = re.sub(r"\[.*?\]|=[^,]*", "", re.split(r"\((?!\*)|:", line)[0]).split(",")
            yield from {word for piece in pieces for word in re.findall(r"\w+", piece)[-1:]} - {"enum", "pass"}
