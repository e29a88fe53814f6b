"""`shardbook clock`."""

from typing import Annotated

import typer

from ...client.core import DEFAULT_ADDRESS
from ...runtime.clock import gap_text
from ...runtime.errors import Failure
from ..client_options import Connect, KeyPath
from ..display.tables import time_of
from ..operator_options import QUERY_SECONDS, Json, Timeout, operating, print_json


def command(
    accept: Annotated[bool, typer.Option("--accept", help="Set the engine's time to the system clock's.")] = False,
    connect: Connect = DEFAULT_ADDRESS,
    key: KeyPath = None,
    json: Json = False,
    timeout: Timeout = QUERY_SECONDS,
) -> None:
    """Show the engine's time, or make it follow a step of the system clock.

    Accepting a step forward expires every order that falls due on the way, for good.

    Example: shardbook clock --accept
    """
    with operating(connect, key, timeout) as client:
        clock = client.accept_clock() if accept else client.status().get("clock")
    if clock is None:
        raise Failure("only an operator's key is shown the engine's clock")
    if json:
        print_json(clock)
        return
    print(f"the engine's time is {time_of(clock['timestamp'])}")
    if not clock["step_us"]:
        print("the system clock agrees")
    elif accept:
        print(f"it now follows the system clock, which was {gap_text(clock['step_us'])} it")
    else:
        print(f"the system clock is {gap_text(clock['step_us'])} it. If the system clock is right, add --accept")
