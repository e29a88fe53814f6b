"""Reads a TOML file as editors save it, and fits its names and values to the tables that they are meant for."""

import re
import tomllib
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from msgspec.inspect import LiteralType, StructType, Type, VarTupleType

from ..protocol.refusal import excerpt
from .errors import Failure, note
from .text_files import Decoder, is_undecoded, marked_encoding

_MAX_FILE_BYTES = 1 << 20
# Strings and comments are matched only to be passed over. The rest is what web pages and word processors do to TOML.
_TOKEN = re.compile(
    r"""(?s:"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5})|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#.*"""
    r"|(?P<space>[^\S\n]|[\u200b\ufeff])"
    r"|[\u201c\u201e](?P<quoted>[^\"\n\u201c-\u201e]*+)[\u201c\u201d]"
    r"|\b(?P<flag>(?i:true|false))\b"
)


def read_toml(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Failure(f"cannot read {file}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise Failure(f"{file} is larger than {_MAX_FILE_BYTES} bytes")
    try:
        return tomllib.loads(_TOKEN.sub(_plain, _text(file, data)))
    except (ValueError, RecursionError) as error:
        raise Failure(f"{file} is not valid TOML: {error}") from None


def _text(file: Path, data: bytes) -> str:
    decoder = Decoder(marked_encoding(data), lambda notice: note(f"{file} {notice}"))
    text = re.sub(r"\r\n?", "\n", decoder.decode(data) + decoder.decode(b""))
    for number, line in enumerate(text.split("\n"), 1):
        if any(map(is_undecoded, line)):
            raise Failure(f"{file}, line {number}: a byte is not in the file's encoding; save it as UTF-8")
    return text


def _plain(token: re.Match[str]) -> str:
    if token["quoted"] is not None:
        return f'"{token["quoted"]}"'
    return " " if token["space"] else token[0].lower() if token["flag"] else token[0]


def fitted(values: dict[str, Any], root: StructType) -> dict[str, Any]:
    """The values under their proper names, and with each choice in its proper case."""

    def fit(value: Any, kind: Type, path: str) -> Any:
        if isinstance(kind, LiteralType):
            if (word := str(value).strip().lower()) not in kind.values:
                raise Failure(f"setting {path} must be one of {', '.join(map(str, kind.values))}, not {excerpt(value)}")
            return word
        if isinstance(kind, VarTupleType) and isinstance(value, str):
            return [value]
        if not (isinstance(kind, StructType) and isinstance(value, dict)):
            return value
        kinds, prefix = {field.name: field.type for field in kind.fields}, path and f"{path}."
        table = {}
        for written, each in value.items():
            name = re.sub(r"[\s-]", "_", written.strip().lower())
            if name not in kinds:
                raise Failure(f"unknown setting {excerpt(prefix + written)}{_hint(name, prefix, root)}")
            if name in table:
                raise Failure(f"setting {prefix}{name} is given twice")
            table[name] = fit(each, kinds[name], prefix + name)
        return table

    return dict(fit(values, root, ""))


def _hint(name: str, prefix: str, root: StructType) -> str:
    """Of two settings with one name, that of the table at hand is meant."""
    paths = sorted(_paths(root, ""), key=lambda path: path[0] == prefix)
    known = {last: start + last for start, last in paths}
    near = get_close_matches(name[:64], known, n=1, cutoff=0.5)
    if not near:
        return ""
    place = ", above the first table" if prefix and "." not in known[near[0]] else ""
    return f"; did you mean {known[near[0]]}{place}?"


def _paths(table: StructType, prefix: str) -> Iterator[tuple[str, str]]:
    for field in table.fields:
        if isinstance(field.type, StructType):
            yield from _paths(field.type, f"{prefix}{field.name}.")
        yield prefix, field.name
