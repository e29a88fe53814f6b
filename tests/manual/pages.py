"""The manual's pages, and the examples in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("docs/**/*.md"))]


def page(name):
    return (ROOT / name).read_text()


def examples(name):
    """Each block's language and text."""
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL)


def blocks(name, language):
    found = [text for kind, text in examples(name) if kind == language]
    assert found
    return found
