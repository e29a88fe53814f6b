"""A node's data folder, which holds no books, and the mark that says so."""

import shutil
from pathlib import Path

from ..storage.disk import LocalDisk, is_present, read_small, write_small

_MARK, _KIND = "state/node", b"node"


def is_node_folder(data: Path) -> bool:
    return is_present(data / _MARK)


def mark_node_folder(data: Path) -> None:
    if not is_node_folder(data):
        write_small(LocalDisk(data), _MARK, _KIND, b"has not led")


def begin_leading(data: Path, cluster: str, since: int) -> None:
    """Set aside a FIX store from before another node led: its endpoint would send the orders that it held back then."""
    disk, spell = LocalDisk(data), f"has led {cluster} since term {since}".encode()
    if read_small(disk, _MARK, _KIND) != spell:
        set_fix_files_aside(data)
        write_small(disk, _MARK, _KIND, spell)


def set_fix_files_aside(data: Path) -> None:
    from ..gateway.fix.store import FOLDER

    if is_present(data / FOLDER):
        shutil.rmtree(data / f"{FOLDER}.previous", ignore_errors=True)
        LocalDisk(data).rename(FOLDER, f"{FOLDER}.previous")
