"""`shardbook status`."""

from ...client.core import DEFAULT_ADDRESS
from ..client_options import Connect, KeyPath
from ..display import tables
from ..operator_options import QUERY_SECONDS, Json, Timeout, operating, print_json


def command(
    connect: Connect = DEFAULT_ADDRESS, key: KeyPath = None, json: Json = False, timeout: Timeout = QUERY_SECONDS
) -> None:
    """Show a running engine's processes, and each shard's load and symbols.

    Example: shardbook status --json
    """
    with operating(connect, key, timeout) as client:
        status = client.status()
    if json:
        print_json(status)
    elif "journal" not in status:
        tables.show(tables.shards(status))
    else:
        tables.show(tables.processes(status, with_symbols=True), "", tables.summary(status))
