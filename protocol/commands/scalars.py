"""Values of other libraries' types, such as numpy's scalars and enums, as the built-in values that they stand for."""

import contextlib
import operator
from decimal import Decimal
from typing import Any

from ..refusal import excerpt

_BUILT_IN = frozenset({str, int, bool, float, Decimal, dict, list, type(None)})


def built_in(value: Any) -> object:
    """The str, int, bool or float that this stands for. Anything else comes back as it is."""
    if type(value) in _BUILT_IN:
        return value
    # An enum's own `str` gives its name, so the base classes are asked.
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, float):
        return float.__float__(value)
    kind = getattr(getattr(value, "dtype", None), "kind", None) if getattr(value, "ndim", None) == 0 else None
    if kind == "b":
        return bool(value)
    if kind == "f":
        # Its own shortest form: widened first, a float32's 0.1 would be 0.10000000149011612.
        text = str(value)
        return float(text) if value.itemsize <= 8 else Decimal(text)
    with contextlib.suppress(TypeError):
        return operator.index(value)
    return value


def all_built_in(value: object) -> object:
    """The same for every name and value of a command that the parser has accepted, which bounds its depth."""
    if isinstance(value, dict):
        return {built_in(name): all_built_in(each) for name, each in value.items()}
    return list(map(all_built_in, value)) if isinstance(value, list | tuple) else built_in(value)


def quoted(value: object, *wanted: type) -> str:
    """A refused value for a message, with its type unless that is one of the wanted ones or is plain to see."""
    meant = built_in(value)
    if meant is None or isinstance(meant, str | dict | list) or type(meant) in wanted:
        return excerpt(meant)
    kind = type(value)
    package = kind.__module__.partition(".")[0]
    name = f"{package}.{kind.__name__}" if hasattr(value, "dtype") else getattr(kind, "json_name", kind.__name__)
    return f"{excerpt(meant)} ({name})"
