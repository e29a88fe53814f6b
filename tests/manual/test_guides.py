"""The tutorials and how-to guides, followed from top to bottom. A `text` block is what the reader waits to see."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS
from pages import PAGES, ROOT, blocks, examples, page

TUTORIALS = [name for name in PAGES if name.startswith("docs/tutorials/")]
HOW_TOS = [name for name in PAGES if name.startswith("docs/how-to/")]
FIX_GUIDE = "docs/how-to/connect-a-fix-client.md"
MARKS = {"docs/how-to/run-a-cluster.md": pytest.mark.cluster}
# `see TEXT` waits until TEXT is printed, no earlier than the line on which it last found something.
PRELUDE = """exec 2>&1
out=$PWD/out
line=1
see() {
  deadline=$((SECONDS + %d))
  until found=$(tail -n +$line "$out" | grep -anFm1 -- "$1"); do
    [ $SECONDS -lt $deadline ] || { echo "never printed: $1"; exit 1; }
    sleep 0.1
  done
  line=$((line + ${found%%%%:*} - 1))
}
"""


def steps(name):
    """A tutorial's programs are excerpts from examples/, and a how-to's are whole."""
    script = PRELUDE % PATIENCE_SECONDS
    for language, text in examples(name):
        if language == "sh":
            # Under `bash -e`, only the last command of an && list can stop the script.
            script += text.replace(" && ", "; ")
        elif language == "text":
            script += "".join(f"see {shlex.quote(line)}\n" for line in text.splitlines())
        elif name in HOW_TOS:
            saving = f"cat > {text.split()[1]}"
            command = {"python": "python -", "js": "node -", "toml": saving}[language]
            script += f"{command} <<'END'\n{text}END\n"
    return script


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, ())) for name in TUTORIALS + HOW_TOS if name != FIX_GUIDE]
)
def test_a_guide_prints_what_it_says(shell, tmp_path, name):
    assert blocks(name, "text")
    printed = shell(steps(name))
    assert "Traceback" not in printed and '"ok":false' not in printed
    for picture in re.findall(r"[\w-]+\.png", "".join(blocks(name, "sh"))):
        (drawn,) = tmp_path.rglob(picture)
        assert drawn.read_bytes().startswith(b"\x89PNG")


@pytest.mark.fix
def test_the_fix_guide_with_the_reference_s_client(shell, tmp_path, with_free_ports):
    pytest.importorskip("quickfix", reason="needs QuickFIX: pip install quickfix-py")
    shutil.copy(Path(sys.prefix, "share/quickfix/FIX44.xml"), tmp_path)
    (tmp_path / "client.cfg").write_text(with_free_ports(blocks("docs/fix.md", "ini")[0]))
    (tmp_path / "fix_client.py").write_text(blocks("docs/fix.md", "python")[0])
    assert "|39=0|" in shell(steps(FIX_GUIDE))


def test_output_that_never_comes_is_noticed(shell):
    with pytest.raises(AssertionError, match="never printed: first"):
        shell(PRELUDE % 0 + "echo first; echo second; see second; see first")


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_quotes_its_examples_exactly(name):
    linked = [page(path) for path in re.findall(r"\(\.\./\.\./(examples/[\w.]+)\)", page(name))]
    quoted = [text for language, text in examples(name) if language not in ("sh", "text")]
    assert quoted and [text for text in quoted if not any(text in source for source in linked)] == []


def test_the_programs_in_the_readme_and_the_how_tos_pass_strict_mypy(tmp_path):
    programs = [text for name in ("README.md", *HOW_TOS) for language, text in examples(name) if language == "python"]
    for number, text in enumerate(programs):
        (tmp_path / f"program_{number}.py").write_text(text)
    command = [sys.executable, "-m", "mypy", "--no-namespace-packages", *tmp_path.glob("*.py")]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert said.stdout == f"Success: no issues found in {len(programs)} source files\n"
