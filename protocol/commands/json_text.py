"""Decodes senders' JSON with exact numbers, so that one broken command does not take its batch with it."""

import json
import re
from decimal import Decimal

import msgspec

from ..decimals import Number
from ..limits import MAX_COMMANDS
from ..refusal import invalid

_decode = msgspec.json.Decoder(float_hook=Number).decode
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[\[{]++|[\]}]++|,', re.DOTALL)
_MEMBER = re.compile(rb'\s*"(\w{1,40})"\s*:')
_BROKEN = (ValueError, RecursionError)


# Commands on their way out: a Decimal stays exact, and a value of a strange type is left for the parser to name.
encode_fields = msgspec.json.Encoder(enc_hook=str).encode


def decode_fields(text: bytes) -> object:
    """One command's fields, or a Refusal in their place."""
    try:
        return _decode(text)
    except _BROKEN as error:
        return _salvage(text, error)


def decode_frame(text: bytes) -> object:
    """A command, an array of them or a session frame. Whatever cannot be read is a Refusal in its place."""
    try:
        return _decode(text)
    except _BROKEN as error:
        pieces = _split(text)
        if pieces is not None and text.lstrip().startswith(b"["):
            return [decode_fields(piece) for piece in pieces]
        members = _members(pieces)
        commands = _split(members.pop("commands", b""))
        if commands is None:
            return _salvage(text, error)
        envelope = {name: decode_fields(value) for name, value in members.items()}
        return envelope | {"commands": [decode_fields(piece) for piece in commands]}


def _salvage(text: bytes, error: Exception) -> object:
    """Name the field at fault where that can be told."""
    if not isinstance(error, RecursionError):
        try:
            # The standard decoder takes NaN, Infinity and lone surrogates, which the parser then refuses by field.
            return json.loads(text.decode(), parse_float=Number, parse_int=_integer, parse_constant=Decimal)
        except _BROKEN:
            pass
    cause = "is nested too deeply" if isinstance(error, RecursionError) else f"is not valid JSON ({error})"
    for name, value in _members(_split(text)).items():
        try:
            _decode(value)
        except _BROKEN:
            return invalid(f"{name} {cause}")
    return invalid(f"the command {cause}")


def _integer(text: str) -> object:
    return int(text) if len(text) < 100 else Number(text)


def _members(pieces: list[bytes] | None) -> dict[str, bytes]:
    heads = [(_MEMBER.match(piece), piece) for piece in pieces or ()]
    if not all(head for head, _ in heads):
        return {}
    return {head[1].decode(): piece[head.end() :] for head, piece in heads if head}


def _split(text: bytes) -> list[bytes] | None:
    """The pieces between an array's or object's own commas, or None unless its brackets balance."""
    text = text.strip()
    if text[:1] + text[-1:] not in (b"[]", b"{}"):
        return None
    pieces = []
    depth, start, end = 0, 1, len(text) - 1
    for count, token in enumerate(_TOKEN.finditer(text, start, end)):
        first = text[token.start()]
        if first in b"[{":
            depth += len(token[0])
        elif first in b"]}":
            depth -= len(token[0])
        elif first == ord(",") and depth == 0:
            pieces.append(text[start : token.start()])
            start = token.end()
        if depth < 0 or len(pieces) > MAX_COMMANDS or count > 30 * MAX_COMMANDS:
            return None
    if depth:
        return None
    return [*pieces, text[start:end]] if pieces or text[start:end].strip() else []
