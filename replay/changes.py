"""Rows that change an order. A log of orders fills every column in them too, with terms that their ops do not take."""

from ..protocol.refusal import invalid
from ..runtime.errors import note
from .rows import Fields

# The id names the order, so these only describe it.
_DESCRIBING = {
    "cancel": ("side", "order_type", "price", "time_in_force"),
    "reduce": ("side", "order_type", "price", "time_in_force"),
    "modify": ("side", "order_type", "time_in_force"),
}


class Changes:
    def __init__(self, cancel_quantity: str | None) -> None:
        self._cancel_quantity = cancel_quantity
        self._told: set[tuple[str, str]] = set()
        # Each op and field whose cell has been passed over, and always will be.
        self.skipped: set[tuple[str, str]] = set()

    def trim(self, fields: Fields) -> None:
        op = str(fields.get("op"))
        if op not in _DESCRIBING:
            return
        if op == "cancel" and "quantity" in fields:
            if self._cancel_quantity is None:
                both = "the whole order (--cancel-quantity ignore) or only that much (--cancel-quantity reduce)"
                raise invalid(f"a cancel with a quantity is ambiguous: it can mean {both}")
            if self._cancel_quantity == "reduce":
                fields["op"] = "reduce"
            else:
                del fields["quantity"]
                self.skipped.add((op, "quantity"))
        if op == "modify" and fields.get("order_type", "limit") != "limit":
            raise invalid("a modify cannot change an order's type; leave that cell empty")
        for name in _DESCRIBING[op]:
            if fields.pop(name, None) is not None and (op, name) not in self._told:
                self._told.add((op, name))
                # A modify's type must still be looked at.
                self.skipped |= {(op, name)} - {("modify", "order_type")}
                note(f"the {name} in {op} rows is skipped, and not compared with the order's")
