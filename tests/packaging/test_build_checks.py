"""What the build refuses. Nothing here compiles."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OWN = "int __pyx_f_9shardbook_5shard_5_core_4Book_enter(void);\n"
OTHERS = "static CYTHON_INLINE int __Pyx_TypeTest(void);\nstatic CYTHON_INLINE int __Pyx_Other(void);\n"
HOOK = [
    'static const char* const __pyx_f[] = {\n  "build/written/shardbook/shard/_core.py",\n};\n',
    "/* AddTraceback */\n",
    "py_code = PyCode_NewEmpty(filename, funcname, py_line);\n",
    "py_code = __pyx_find_code_object(c_line ? -c_line : py_line);\n",
    "__Pyx_PyFrame_SetLineNumber(py_frame, py_line);\n",
]


def join(folder, first, second):
    """Each module is its .py and its .pxd."""
    for name, texts in (("first", first), ("second", second)):
        for suffix, text in zip(("py", "pxd"), texts, strict=True):
            (folder / f"{name}.{suffix}").write_text(text + "\n")
    modules = {f"shardbook.shard.{name}": Path(f"{name}.py") for name in ("first", "second")}
    return runpy.run_path(str(ROOT / "_joiner.py"))["join"](folder, modules)


@pytest.mark.parametrize(
    "source",
    [
        "limit = 2",
        "limit: int = 2",
        "other, (more, *limit) = 1, (2, 3)",
        "def limit(): pass",
        "import limit",
        "import limit.part",
        "import math as limit",
        "from math import inf as limit",
        "if True:\n    limit = 2",
        "try:\n    import limit\nexcept ImportError:\n    pass",
        "for limit in (): pass",
    ],
)
def test_a_top_level_name_may_not_clash(tmp_path, source):
    with pytest.raises(NameError, match="limit is from both"):
        join(tmp_path, ("limit = 1", ""), (source, ""))


@pytest.mark.parametrize(
    "declaration",
    [
        "cdef int64_t limit",
        "cdef int64_t other, limit, more  # Why.",
        "cdef const char *limit[4]",
        "cdef inline int limit(\n    int a, int b\n) except -1",
        "cpdef limit(a)",
        "@cython.final\ncdef class limit(Base):\n    cdef int a",
        "ctypedef Record *limit",
        "cdef enum:\n    other = 1\n    limit = 2",
        'cdef extern from "limit.h":\n    int limit "LIMIT"(int a)',
        "from libc.stdint cimport int64_t as limit",
    ],
)
@pytest.mark.parametrize("first", [("limit = 1", ""), ("", "cdef int limit")])
def test_a_declared_name_may_not_clash(tmp_path, first, declaration):
    with pytest.raises(NameError, match="limit is from both"):
        join(tmp_path, first, ("", declaration))


def test_a_name_of_the_records_is_taken(tmp_path):
    (tmp_path / "shard/book").mkdir(parents=True)
    (tmp_path / "shard/book/records.pxd").write_text("cdef struct Table:\n    int mask\n")
    with pytest.raises(NameError, match="Table is from both"):
        join(tmp_path, ("mask = 1", ""), ("Table = 1", ""))


def test_shared_imports_and_inner_names_are_no_clash(tmp_path):
    shared = "import math\nfrom os import path\n", "from libc.stdint cimport int64_t\n"
    source = "from .first import limit\nsizes = [limit for limit in ()]\nclass Box:\n    limit: int = 1"
    declarations = "cdef class Box:\n    cdef int limit\ncdef int size(int other, int limit)"
    first = shared[0] + "limit: int = 1", shared[1] + "cdef int64_t limit"
    assert "class Box" in join(tmp_path, first, (shared[0] + source, shared[1] + declarations))[0]


def test_a_module_of_the_core_may_not_be_imported_whole(tmp_path):
    with pytest.raises(ImportError, match=r"import names from shardbook\.shard\.first"):
        join(tmp_path, ("", ""), ("from . import first", ""))


def test_each_module_keeps_its_line_numbers(tmp_path):
    source = "from typing import cast\nfrom os import (\n    path,\n)\nfrom .first import limit\nsize = 1"
    joined = join(tmp_path, ("limit = 1", "cdef int limit"), (source, "from .first cimport limit\ncdef int size"))
    lines, declarations = (text.splitlines() for text in joined)
    assert lines[lines.index("# Joined from second.py") + 6] == "size = 1"
    assert declarations[declarations.index("# Joined from second.pxd") + 2] == "cdef int size"


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Runs setup.py as far as the C compiler, with this text in place of Cython's. Gives the text that is left."""
    generated = tmp_path / "core.c"

    def cythonize(modules, **_):
        for module in modules:
            module.sources = [str(generated)]
        return modules

    def run(code):
        generated.write_text(code)
        runpy.run_path(str(ROOT / "setup.py"))
        return generated.read_text()

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SHARDBOOK_UNCOMPILED", raising=False)
    monkeypatch.setattr("Cython.Build.cythonize", cythonize)
    monkeypatch.setattr("setuptools.setup", lambda **_: None)
    return run


def test_cythons_output_is_patched_once(build):
    patched = build(f"static CYTHON_INLINE {OWN}{OTHERS}{''.join(HOOK)}")
    assert ["always_inline" in line for line in patched.splitlines()[:3]] == [True, True, False]
    assert patched.count('"shard/book/book.py"') == 1
    assert build(patched) == patched


@pytest.mark.parametrize("missing", HOOK)
def test_the_build_fails_if_a_part_of_the_traceback_hook_is_not_found(build, missing):
    with pytest.raises(SystemExit, match=r"_tracebacks\.py cannot patch"):
        build(f"static CYTHON_INLINE {OWN}{''.join(HOOK).replace(missing, '')}")


@pytest.mark.parametrize("code", ["", f"static CYTHON_SMALL_INLINE {OWN}{OTHERS}"])
def test_the_build_fails_if_the_patch_finds_none_of_the_cores_functions(build, code):
    with pytest.raises(SystemExit, match="OWN_INLINE"):
        build(code)
