"""What ties an order to another, or to its account's position."""

from ...protocol.results.json_writer import JsonWriter

try:
    import cython
except ImportError:
    from ...protocol import intrinsics as cython

LinksState = tuple[bool, int, int, bool, bool, int | None, int | None, int, int]


@cython.no_gc
@cython.cclass
class Links:
    """Orders are named by their numbers, and zero means none."""

    __slots__ = (
        *("is_reduce_only", "min_fill", "partner", "is_paired", "is_second_leg"),
        *("take_profit", "stop_loss", "exits", "parent"),
    )

    def __init__(self) -> None:
        self.is_reduce_only = False
        self.min_fill = 0
        # The other leg of its `oco`. While they are paired, both have the same quantity left.
        self.partner = 0
        self.is_paired = False
        # The stop of a pair counts towards no limit and holds no funds, until it runs.
        self.is_second_leg = False
        # A bracket's prices, and the first of the exits that it opened last.
        self.take_profit: int | None = None
        self.stop_loss: int | None = None
        self.exits = 0
        self.parent = 0

    def is_bracket(self) -> bool:
        return self.take_profit is not None or self.stop_loss is not None

    def write(self, writer: JsonWriter) -> None:
        if self.is_reduce_only:
            writer.out.put(b',"reduce_only":true')
        if self.min_fill:
            writer.quantity(b',"min_fill_quantity":', self.min_fill)
        if self.take_profit is not None:
            writer.price(b',"take_profit_price":', self.take_profit)
        if self.stop_loss is not None:
            writer.price(b',"stop_loss_price":', self.stop_loss)
        if self.partner:
            writer.order_id(b',"linked_order_id":', self.partner)
        if self.parent:
            writer.order_id(b',"parent_order_id":', self.parent)

    def dump(self) -> LinksState:
        return (
            self.is_reduce_only,
            self.min_fill,
            self.partner,
            self.is_paired,
            self.is_second_leg,
            self.take_profit,
            self.stop_loss,
            self.exits,
            self.parent,
        )

    def restore(self, state: LinksState) -> None:
        self.is_reduce_only, self.min_fill, self.partner, self.is_paired, self.is_second_leg = state[:5]
        self.take_profit, self.stop_loss, self.exits, self.parent = state[5:]
