"""Reads a table of commands: a header of field names, then a command in each row."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from ..embedded.tables.row_filler import ColumnPlan, RowFiller
from ..embedded.tables.row_runner import RowRunner
from ..protocol import codes
from ..protocol.commands.fields import read_time
from ..protocol.refusal import Refusal, excerpt, invalid
from .conversions import SKIPPED, Conversions, Convert, type_of
from .grids import Grid
from .header import DATE, IGNORED, UNNAMED, fields_of
from .numbers import Numbers
from .rows import SKIPPED_ROWS, Fields, Options, Track

_SAMPLE_ROWS = 1000


def read_table(grid: Grid, label: str, place: str, options: Options, rows: RowRunner) -> Track:
    """`place` says where in the file the header is."""
    track = Track(label, iter(()), unit=grid.unit)
    track.stretches = _Table(grid, label + place, options).run(rows, track)
    return track


class _Table:
    """Most rows go straight into the command record. The rest are read here, and go to the parser."""

    def __init__(self, grid: Grid, place: str, options: Options) -> None:
        self._grid, self._options = grid, options
        self._fields = fields = fields_of(grid.names, options, place)
        grid.left_out = {index for index, field in enumerate(fields) if field == IGNORED}
        sample = grid.sample(_SAMPLE_ROWS)
        amounts = [index for index, field in enumerate(fields) if type_of(field) is Decimal]
        numbers = (row[index] for row in sample for index in amounts if index < len(row))
        self._numbers = Numbers(options.decimal_mark, grid.separator, numbers)
        self._conversions = Conversions(options, self._numbers)
        if "order_id" in fields and "client_order_id" not in fields and self._has_own_ids(sample):
            fields[fields.index("order_id")] = "client_order_id"
        self._columns = [(at, field, self._converter(at, field)) for at, field in enumerate(fields) if field != IGNORED]
        # The op comes first: it may say to skip the row, or some of its cells.
        self._columns.sort(key=lambda column: column[1] != "op")
        self._plans = [self._plan(*column) for column in self._columns]

    def run(self, rows: RowRunner, track: Track) -> Iterator[None]:
        grid = self._grid
        filler = None if DATE in self._fields else RowFiller(rows, grid.cells, self._plans, self._options.symbol)
        while grid.refill():
            if filler is not None and filler.run():
                yield
                continue
            line, fields = grid.cells.line, None
            try:
                fields = self._read(grid.take())
            except Refusal as refusal:
                fields = refusal
            if fields is SKIPPED:
                track.skipped[SKIPPED_ROWS] += 1
            while fields is not SKIPPED and fields and not rows.run_row(line, fields):
                yield
            if not grid.cells.has_row():
                yield

    def _read(self, cells: list[str]) -> object:
        """A command's fields, which are empty for a row that holds none, or else SKIPPED."""
        names = self._grid.names
        if len(cells) != len(names):
            if len(cells) == 1 and cells[0].startswith("#"):
                return {}
            if "".join(cells[len(names) :]).strip():
                raise invalid(f"the row has {len(cells)} cells, but the header has {len(names)}")
            cells += [""] * (len(names) - len(cells))
        if cells == names:
            return {}
        if DATE in self._fields:
            day, time = self._fields.index(DATE), self._fields.index("timestamp")
            cells[time] = self._conversions.times.join(cells[day].strip(), cells[time].strip())
        fields: Fields = {}
        for index, field, convert in self._columns:
            if cells[index] and (value := convert(cells[index])) is not None:
                if value is SKIPPED:
                    return value
                fields[field] = value
        if fields:
            told = len(self._conversions.changes.skipped)
            self._conversions.finish(fields, "op" in self._fields)
            if len(self._conversions.changes.skipped) > told:
                self._skip_cells()
        return fields

    def _has_own_ids(self, sample: list[list[str]]) -> bool:
        """The engine numbers new orders itself, so an id in such a row can only be the sender's own."""
        if "op" not in self._fields:
            return True
        op, order = self._fields.index("op"), self._fields.index("order_id")
        read_op = self._conversions.converter(self._grid.names[op], "op")
        return any(row[order] and read_op(row[op]) == "new" for row in sample if len(row) > max(op, order))

    def _converter(self, index: int, field: str) -> Convert:
        if field == UNNAMED:
            return partial(self._skip_index, index)
        if field == DATE:
            return lambda cell: None
        name = self._grid.names[index] or str(index + 1)
        if index in self._grid.microsecond_columns:
            return self._conversions.converter(name, field, partial(read_time, "the time"))
        convert = self._conversions.converter(name, field)
        return partial(self._read_time, convert) if field in ("timestamp", "expire_at") else convert

    def _plan(self, index: int, field: str, convert: Convert) -> ColumnPlan:
        options, plan = self._options, ColumnPlan(index, field, convert)
        is_plain = not self._conversions.values_of(self._grid.names[index], field)
        is_plain &= not (plan.is_time and options.time_format is not None)
        plan.has_plain_digits = is_plain and not any(mark.strip("-.")[:1].isdigit() for mark in options.empty_marks)
        plan.has_plain_texts = is_plain and not any(len(mark) > 4 for mark in options.empty_marks)
        plan.has_plain_points = self._numbers.has_plain_points
        plan.is_row_number = field == UNNAMED and self._is_leading(index)
        if index not in self._grid.microsecond_columns:
            plan.power, plan.earliest, plan.latest = self._conversions.times.window()
        return plan

    def _read_time(self, convert: Convert, cell: str) -> object:
        """It may settle the unit of the times that follow."""
        time = convert(cell)
        for plan in self._plans:
            if plan.is_time and plan.index not in self._grid.microsecond_columns:
                plan.power, plan.earliest, plan.latest = self._conversions.times.window()
        return time

    def _skip_cells(self) -> None:
        for plan in self._plans:
            for op, field in self._conversions.changes.skipped:
                plan.skipped_ops |= (self._fields[plan.index] == field) << codes.OPS.index(op)

    def _is_leading(self, index: int) -> bool:
        return all(field in (UNNAMED, IGNORED) for field in self._fields[:index])

    def _skip_index(self, index: int, cell: str) -> None:
        """Row numbers are told by coming before every named column. pandas stores them last, under its own name."""
        name = self._grid.names[index]
        is_index = name.startswith("__index_level_") or (cell.strip().isdigit() and self._is_leading(index))
        if cell.strip() and not is_index:
            under = f"{excerpt(cell.strip())} is under no field's name; --ignore-column {index + 1} skips the column"
            raise invalid(f"column {excerpt(name) if name else index + 1}: {under}")
