"""What `serve` and `node` have in common."""

import os
import signal
import tempfile
import threading
from pathlib import Path
from typing import Annotated

from typer import Option

from ..server.settings import DEFAULT_FEED, DEFAULT_ORDERS

Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML settings file. Flags override it.")]
Orders = Annotated[str | None, Option(metavar="ADDRESS", help=f"Order socket [{DEFAULT_ORDERS}].")]
Feed = Annotated[str | None, Option(metavar="ADDRESS", help=f"Market data socket [{DEFAULT_FEED}].")]
AllowKeyless = Annotated[
    bool, Option("--allow-keyless", help="Listen beyond loopback with no keys: anyone there can do anything.")
]
StopWithStdin = Annotated[bool, Option("--stop-with-stdin", hidden=True)]
# A socket's path has at most 107 characters.
_MAX_TEMP_PATH = 60


def sockets_folder() -> "tempfile.TemporaryDirectory[str]":
    temp = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _MAX_TEMP_PATH else "/tmp"
    return tempfile.TemporaryDirectory(prefix="shardbook-", dir=temp)


def stop_at_end_of_input() -> None:
    def wait() -> None:
        while os.read(0, 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()


def say_ready(endpoints: dict[str, str]) -> None:
    print("ready", *(f"{endpoint}={address}" for endpoint, address in endpoints.items()), flush=True)
