"""`shardbook cluster import | copy`."""

from pathlib import Path
from typing import Annotated

import typer

from ...runtime.errors import Failure
from ...server.logs import set_up_logs
from ...server.settings import load
from ...storage.disk import is_present
from ..cluster_options import Servers, connected, servers_in
from ..data_folder import locked, open_folder

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A node's settings file, for its [cluster] table.")]

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@command.callback()
def _group() -> None:
    """Copy a single machine's data folder into a cluster, or a cluster into a data folder.

    Example: shardbook cluster import ./market --cluster nats://10.0.0.1:4222
    """


@command.command("import")
def import_(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The data folder of an engine that is not running.")],
    cluster: Servers = None,
    config: Config = None,
) -> None:
    """Fill a new cluster with a data folder's books, sessions and keys, before its first node starts.

    Example: shardbook cluster import ./market --config node.toml
    """
    settings = load(config, {"cluster.servers": servers_in(cluster)})
    open_folder(folder)
    set_up_logs("import", settings.log_format)
    with locked(folder), connected(settings.cluster) as connection:
        from ...cluster.transfer import import_folder

        position = import_folder(connection, folder)
    print(f"imported {folder} into cluster {settings.cluster.name}, up to frame {position}")


@command.command()
def copy(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The data folder to make.")],
    cluster: Servers = None,
    config: Config = None,
) -> None:
    """Make a data folder of a cluster, which may be running: a backup, for verify, export, serve and import.

    Example: shardbook cluster copy ./backup --config node.toml
    """
    settings = load(config, {"cluster.servers": servers_in(cluster)})
    if is_present(folder):
        raise Failure(f"{folder} exists already; name a folder to make")
    folder.parent.mkdir(parents=True, exist_ok=True)
    set_up_logs("copy", settings.log_format)
    with connected(settings.cluster) as connection:
        from ...cluster.transfer import copy_out

        position = copy_out(connection, folder)
    print(f"copied cluster {settings.cluster.name} to {folder}, up to frame {position}")
