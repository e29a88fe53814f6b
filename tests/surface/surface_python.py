"""The public Python names, with their arguments and attributes."""

import inspect
import os
import pkgutil
import subprocess
import sys

import shardbook
import shardbook.client
import shardbook.client.types
import shardbook.replay
from shardbook import AsyncEngine, Engine, ListenerError, OrderBook, Refusal
from shardbook.client import LocalBook, ReportsMissed, Results, Unanswered

PROTOCOLS = {f"__{name}__" for name in ("enter", "aenter", "len", "iter", "getitem")}
INHERITED = {name for kind in (Exception, tuple) for name in dir(kind)} - PROTOCOLS


def python_names():
    for module in (shardbook, shardbook.client, shardbook.replay):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield f"python {path}"
            if isinstance(value, type):
                yield from _class(path, value)
    yield from (f"python shardbook.client.types.{name}" for name in shardbook.client.types.__all__)
    for label, instance in _instances().items():
        yield from (f"attribute {label}.{name}" for name in _public(instance) if not callable(getattr(instance, name)))


def arguments(path):
    """A compiled class does not tell its constructor's arguments, so those are asked of its source."""
    value = pkgutil.resolve_name(path)
    function = value.__init__ if isinstance(value, type) else value
    if hasattr(function, "__code__"):
        return list(_parameters(path, function))
    if not shardbook.COMPILED or (isinstance(value, type) and not _is_compiled(value)):
        return []
    sources = os.environ | {"SHARDBOOK_UNCOMPILED": "1"}
    return subprocess.check_output([sys.executable, __file__, path], env=sources, text=True).splitlines()


def _is_compiled(kind):
    modules = (sys.modules[base.__module__] for base in kind.__mro__ if base.__module__.startswith("shardbook."))
    return any(module.__file__.endswith(".so") for module in modules)


def _parameters(path, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.kind is each.VAR_KEYWORD:
            yield f"python {path}(**)"
            continue
        if each.kind is not each.KEYWORD_ONLY:
            yield f"python {path}({each.name}) at {position}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"python {path}({each.name}={'' if each.default is each.empty else repr(each.default)})"


def _class(path, kind):
    # Only a client makes Results, and only a replay a Trader.
    yield from () if kind in (Results, shardbook.replay.Trader) else arguments(path)
    yield from (f"python {path} is a {base.__name__}" for base in kind.__mro__[1:] if issubclass(base, Exception))
    for name in _public(kind):
        member = getattr(kind, name)
        if callable(member):
            yield f"python {path}.{name}()"
            yield from () if name in PROTOCOLS else arguments(f"{path}.{name}")
        else:
            yield f"attribute {kind.__name__}.{name}"


def _public(value):
    return [name for name in dir(value) if (name in PROTOCOLS or name[0] != "_") and name not in INHERITED]


def _instances():
    """Real results, since the manual promises their attributes and not their classes."""
    book, reports, commands = OrderBook("A"), [], []
    book.subscribe("reports", reports.append)
    book.limit("sell", 3, 10)
    bought = book.limit("buy", 1, 10)
    Engine(validators=[commands.append]).limit("A", "buy", 1, 1)
    return {
        "OrderBook": book,
        "Engine": book.engine,
        "engine.queue_position()": book.queue_position("A:1"),
        "AsyncEngine": AsyncEngine(),
        "LocalBook": LocalBook("A"),
        "Refusal": Refusal("invalid", ""),
        "ListenerError": ListenerError([ValueError()], []),
        "Unanswered": Unanswered("", True),
        "ReportsMissed": ReportsMissed([]),
        "book.limit()": bought,
        "book.limit().order": bought.order,
        "book.limit().trades[]": bought.trades[0],
        "book.depth()": book.depth(),
        "book.depth().asks[]": book.depth().asks[0],
        "book.position().position": book.position().position,
        "book.cancel()": book.cancel("A:1"),
        "listener's report": reports[-1],
        "validator's command": commands[0],
    }


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in arguments(sys.argv[1]))
