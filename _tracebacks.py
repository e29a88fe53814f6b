"""Patches Cython's output, for the build, so that tracebacks name the installed sources and not the build's copies."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

_FILES = re.compile(r"__pyx_f\[\] = \{(.*?)\};", re.DOTALL)
# What `_joiner.py` writes above each module's lines.
_ORIGIN = re.compile(r"# Joined from (\S+)$")
_HOOK = "/* AddTraceback */\n"
_CHANGES = {
    "PyCode_NewEmpty(filename, funcname, py_line)": "shardbook_code(filename, funcname, py_line)",
    "__Pyx_PyFrame_SetLineNumber(py_frame, py_line)": "__Pyx_PyFrame_SetLineNumber(py_frame, py_code->co_firstlineno)",
    # Cython caches frames by line alone, and would take a line of a .pxd for the same line of the module.
    "c_line ? -c_line : py_line": "c_line ? -c_line : shardbook_key(filename, py_line)",
}
_MARK = "/* Shardbook's tracebacks */"
_LOOKUP = """
/* The lines of `file` that follow line `after` are those of `source`. A file's rows go from its end to its start. */
static const struct { int file, after; const char *source; } shardbook_origins[] = {
%(rows)s};

static int shardbook_key(const char *filename, int line) {
    int file = 0, count = sizeof(__pyx_f) / sizeof(*__pyx_f);
    while (file < count && __pyx_f[file] != filename) file++;
    return line * (count + 1) + file;
}

/* A wheel does not know where it will be installed, so the package's folder is found from the binary's path. */
static PyObject *shardbook_path(const char *source) {
    PyObject *binary = PyDict_GetItemString(__pyx_mstate_global->__pyx_d, "__file__"), *path;
    path = binary && PyUnicode_Check(binary) ? PyUnicode_EncodeFSDefault(binary) : NULL;
    if (path) {
        const char *text = PyBytes_AS_STRING(path);
        Py_ssize_t size = PyBytes_GET_SIZE(path);
        for (int depth = %(depth)d; depth && size;) depth -= text[--size] == '/';
        Py_SETREF(path, PyBytes_FromStringAndSize(text, size + 1));
        PyBytes_ConcatAndDel(&path, PyBytes_FromString(source));
    }
    return path;
}

static PyCodeObject *shardbook_code(const char *filename, const char *function, int line) {
    for (size_t row = 0; row < sizeof(shardbook_origins) / sizeof(*shardbook_origins); row++) {
        if (__pyx_f[shardbook_origins[row].file] == filename && line > shardbook_origins[row].after) {
            PyObject *path = shardbook_path(shardbook_origins[row].source);
            PyCodeObject *code;
            if (!path) break;
            code = PyCode_NewEmpty(PyBytes_AS_STRING(path), function, line - shardbook_origins[row].after);
            Py_DECREF(path);
            return code;
        }
    }
    PyErr_Clear();
    return PyCode_NewEmpty(filename, function, line);
}
"""


def name_sources(code: str, module: str, view: Path, written: Path) -> str:
    """The module's C, patched once. Cython read the sources in `view`, and the joined ones in `written`."""
    if _MARK in code:
        return code
    for old in (_HOOK, *_CHANGES):
        if old not in code:
            raise LookupError(f"it has no `{old.strip()}`")
    listed = _FILES.search(code)
    files = re.findall(r'"(.*)"', listed[1]) if listed else []
    rows = [
        f"    {{{index}, {after}, {json.dumps(source)}}},\n"
        for index, file in enumerate(files)
        for after, source in sorted(_origins(Path(file), view, written), reverse=True)
    ]
    if not rows:
        raise LookupError("its `__pyx_f` lists none of the sources")
    for old, new in _CHANGES.items():
        code = code.replace(old, new)
    lookup = _LOOKUP % {"rows": "".join(rows), "depth": module.count(".")}
    return code.replace(_HOOK, _MARK + lookup + _HOOK, 1)


def _origins(file: Path, view: Path, written: Path) -> Iterator[tuple[int, str]]:
    """Each source that the file holds, with the number of lines before it."""
    if file.is_relative_to(view):
        yield 0, str(file.relative_to(view))
    elif file.is_relative_to(written):
        for number, line in enumerate(file.read_text().split("\n"), 1):
            if origin := _ORIGIN.search(line):
                yield number, origin[1]
