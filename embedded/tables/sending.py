"""Runs a table of commands, whose columns are the protocol's fields, and gives a table of their results."""

from functools import partial
from typing import Any

from ...protocol.commands.command import OPS
from ...protocol.commands.fields import read_flag, read_time
from ...protocol.commands.json_text import decode_fields
from ...protocol.refusal import excerpt, invalid
from ..addressing import addressed
from ..runner import Runner
from .arrow import form_of, open_table, pyarrow, take_table
from .book_rows import BookRows
from .row_filler import ColumnPlan, RowFiller
from .row_runner import RESULT_COLUMNS, RowRunner

_READERS = {name: reader for readers in OPS.values() for name, reader in readers.items()}


def send_table(runner: Runner, table: object, symbol: str | None, exact: bool) -> Any:
    """With no `op` column, every row is a new order. `symbol` is that of the rows that name no book."""
    grid = open_table(table)
    if unknown := [name for name in grid.names if name != "op" and name not in _READERS]:
        raise invalid(f"the table has columns that are no command's fields: {', '.join(map(excerpt, unknown))}")
    if len(set(grid.names)) < len(grid.names):
        raise invalid("the table has two columns of one name")
    rows, parts = RowRunner(runner), []
    rows.result_rows = results = BookRows(RESULT_COLUMNS, form_of(exact))
    plans = [ColumnPlan(index, name, partial(_read_cell, name)) for index, name in enumerate(grid.names)]
    plans.sort(key=lambda plan: grid.names[plan.index] != "op")
    filler = RowFiller(rows, grid.cells, plans, symbol)
    with runner.lock:
        was_held = runner.hold_events()
        try:
            while grid.refill():
                while not filler.run():
                    rows.run_row(0, _fields_of(grid.names, grid.take(), symbol))
                    if not grid.cells.has_row():
                        break
                parts.append(take_table(results.out))
        finally:
            runner.release_events(was_held)
        whole = pyarrow().concat_tables(parts or [take_table(results.out)])
        runner.deliver_with(whole)
    return whole


def _read_cell(name: str, cell: str) -> object:
    if _READERS.get(name) is read_time:
        return read_time(name, cell)
    # A table has a false flag also in the rows whose op takes no such field.
    return (read_flag(name, cell) or None) if _READERS.get(name) is read_flag else cell


def _fields_of(names: list[str], cells: list[str], symbol: str | None) -> dict[str, object]:
    fields: dict[str, object] = {} if "op" in names else {"op": "new"}
    for name, cell in zip(names, cells, strict=True):
        if cell and not (_READERS.get(name) is read_flag and cell.lower() == "false"):
            fields[name] = decode_fields(cell.encode()) if name == "legs" else cell
    return fields if symbol is None else dict(addressed(fields, symbol))
