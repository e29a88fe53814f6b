"""Turns a file's cells into a command's fields. Tables and JSON share all of it."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from ..protocol import codes
from ..protocol.commands.command import OPS
from ..protocol.commands.fields import choice, read_symbol, read_text, read_time
from ..protocol.commands.json_text import decode_fields
from ..protocol.refusal import Refusal, excerpt, invalid
from ..runtime.errors import note
from .changes import Changes
from .header import FIELDS, squash
from .numbers import Numbers, read_id
from .rows import SIDES, SKIP, Fields, Options, add_symbol
from .times import Times

# Turns a cell into a field's value, or into None to leave the field out.
Convert = Callable[[str], object]

# What a cell becomes if the user has said to skip its row.
SKIPPED = object()
_REMEMBERED_CELLS = 1024
_ORDER_TYPES = {"lmt": "limit", "mkt": "market"}
# Spreadsheets write these in their own language.
_TRUE = "true t yes y 1 wahr vrai verdadero verdadeiro vero waar sant prawda"
_FALSE = "false f no n 0 falsch faux falso onwaar falskt fałsz"
# False is left out, because a table has it also in the rows whose op takes no such field.
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split())
# What pandas and R write for a missing value. Not Excel's #N/A, which is a formula that failed.
_MISSING = frozenset({"NaN", "nan", "NA", "<NA>", "NaT", "N/A", "n/a"})
_ZERO = re.compile(r"-?0*\.?0*")
_UNPRICED_TYPES = tuple(name for code, name in enumerate(codes.ORDER_TYPES) if not codes.PRICED_TYPES >> code & 1)
_READERS = FIELDS | {"op": choice(tuple(OPS))}


class Conversions:
    """Those of one file."""

    def __init__(self, options: Options, numbers: Numbers) -> None:
        self.times = Times(options, numbers)
        self.changes = Changes(options.cancel_quantity)
        # Whether an `order_id` is the sender's own, and not the engine's.
        self.has_own_ids = False
        self._options, self._numbers, self._symbol = options, numbers, options.symbol
        self._told: set[str] = set()

    def converter(self, name: str, field: str, read: Convert | None = None) -> Convert:
        """For a column of this name. `read` takes the place of the field's usual reader."""
        mapped, marks = self.values_of(name, field), self._options.empty_marks
        read_value = read or self._reader(field)
        could_be_name = FIELDS.get(field) in (read_text, read_symbol)

        def convert(text: str) -> object:
            cell = text.strip()
            if mapped and (key := _as_word(cell)) in mapped:
                if (cell := mapped[key]) == SKIP:
                    return SKIPPED
            if not cell or cell in marks or (cell in _MISSING and not could_be_name):
                return None
            if cell in _MISSING:
                said = f"{excerpt(cell)} is read as a name; --empty {excerpt(cell)} reads it as empty"
                self._tell(name, f"column {excerpt(name)}: {said}")
            try:
                return read_value(cell)
            except Refusal as refusal:
                raise invalid(f"column {excerpt(name)}: {refusal.message}") from None

        # Sides, prices and sizes come again and again.
        return convert if FIELDS.get(field) in (read_text, read_time) else lru_cache(_REMEMBERED_CELLS)(convert)

    def values_of(self, name: str, field: str) -> dict[str, str]:
        """The user's words for this column. One that names no column is for each whose field takes the new word."""
        is_choice = field in _READERS and type_of(field) in (None, bool) and field != "legs"
        return {
            old.lower(): new
            for column, old, new in self._options.values
            if (squash(column) in (squash(name), squash(field)) if column else is_choice and self._takes(field, new))
        }

    def finish(self, fields: Fields, has_op: bool) -> None:
        """What needs the whole row."""
        if not has_op:
            fields["op"] = "new"
        op = str(fields.get("op"))
        if "order_id" in fields and "client_order_id" not in fields:
            # The engine numbers new orders itself, and its ids have a colon.
            self.has_own_ids |= op == "new"
            if self.has_own_ids or ":" not in str(fields["order_id"]):
                fields["client_order_id"] = fields.pop("order_id")
        if "price" in fields and fields.get("order_type") in _UNPRICED_TYPES and _ZERO.fullmatch(str(fields["price"])):
            del fields["price"]
        if "quantity" in fields and "amount" in OPS.get(op, ()) and "amount" not in fields:
            fields["amount"] = fields.pop("quantity")
        self.changes.trim(fields)
        if self._symbol is not None:
            add_symbol(fields, self._symbol)

    def _reader(self, field: str) -> Convert:
        if FIELDS.get(field) is read_time:
            return self.times.read
        if FIELDS.get(field) is read_text:
            return read_id
        by_type: dict[type | None, Convert] = {Decimal: self._numbers.read, int: self._numbers.read_whole}
        by_type[bool] = _read_flag
        return _BY_NAME.get(field) or by_type.get(type_of(field), str)

    def _takes(self, field: str, word: str) -> bool:
        with suppress(Refusal):
            return word == SKIP or _READERS[field](field, self._reader(field)(word) or False) is not None
        return False

    def _tell(self, about: str, text: str) -> None:
        if about not in self._told:
            self._told.add(about)
            note(text)


@lru_cache(maxsize=1024)
def type_of(field: str) -> type | None:
    """What the protocol makes of a field. Asking its reader spares this module a second list of the fields."""
    if field in FIELDS:
        for example in ("true", "0.5", "100", "1"):
            with suppress(Refusal):
                return type(FIELDS[field](field, example))
    return None


def _as_word(cell: str) -> str:
    """A column of codes such as 1 and -1 is saved as floats if it has a gap."""
    sign, rest = (cell[0], cell[1:]) if cell.startswith(("+", "-")) else ("", cell)
    return (sign + read_id(rest) if rest[:1].isdigit() else cell).lower()


def _read_flag(cell: str) -> object:
    return _FLAGS.get(read_id(cell).lower(), cell)


def _read_side(cell: str) -> str:
    return SIDES.get(_as_word(cell), cell.lower())


def _read_order_type(cell: str) -> str:
    name = cell.lower()
    return _ORDER_TYPES.get(name, name) if name.isalpha() else re.sub("[ -]", "_", name)


def _read_legs(cell: str) -> object:
    legs = decode_fields(cell.encode(errors="surrogateescape"))
    if isinstance(legs, Refusal):
        raise invalid(f"{excerpt(cell)} is not a JSON list")
    return legs


_BY_NAME: dict[str, Convert] = {
    "op": str.lower,
    "side": _read_side,
    "order_type": _read_order_type,
    "time_in_force": _read_order_type,
    "legs": _read_legs,
}
