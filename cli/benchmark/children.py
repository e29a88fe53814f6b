"""Processes that a benchmark starts beside the engine."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from ...runtime.errors import Failure

Pipe: TypeAlias = "Connection[Any, Any]"
_PATIENCE_SECONDS = 120


@contextmanager
def child(main: Callable[..., None], *arguments: object) -> Iterator[Pipe]:
    """Runs `main(pipe, *arguments)` until the block or this process ends. Gives the pipe's other end."""
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    process = spawn.Process(target=_run, args=(main, theirs, *arguments))
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()
        ours.close()


def answer_of(who: str, pipe: Pipe) -> Any:
    try:
        if pipe.poll(_PATIENCE_SECONDS):
            return pipe.recv()
    except (EOFError, ConnectionError):
        pass
    raise Failure(f"{who} stopped answering during the benchmark")


def _run(main: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # The parent says why it stopped.
    with suppress(KeyboardInterrupt, EOFError):
        main(*arguments)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)
