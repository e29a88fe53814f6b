"""An exchange's order-by-order messages in one form, whichever feed they come from."""

from ..refusal import Refusal


class MessageReader:
    """A cursor: `step` puts the next message in its attributes. Each `kind` is the code of a letter.

    A   adds `order`, with a `side`, a `price` and a `size`
    M   gives it that price and size
    U   replaces it by `new_order`, on the same side
    X   takes `size` off it
    D   deletes it
    E   executes `size` of it, at its own price unless `has_price`
    C   the same, in a cross, which no incoming order set off
    R   clears the book
    N   changes no book; `cause` says what it is
    !   could not be read; `fault` says why
    """

    def __init__(self, scale: int) -> None:
        # A price has this many decimal places. A time is in microseconds.
        self.scale = scale
        self.kind = self.line = self.time = self.order = self.new_order = self.side = self.price = self.size = 0
        self.has_price = True
        self.symbol = self.cause = ""
        self.fault: Refusal | None = None
        # Whether each execution is followed by a message that takes the same quantity off its order.
        self.repeats_executions = False
        # Whether the messages are a whole day's, to which no earlier order belongs.
        self.starts_empty = False
        # The settings of a book that these messages create.
        self.settings: dict[str, str] = {}

    def step(self) -> bool:
        """False at the end."""
        raise NotImplementedError

    def skip(self, cause: str) -> None:
        self.kind, self.cause = ord("N"), cause

    def fail(self, fault: Refusal) -> None:
        self.kind, self.fault = ord("!"), fault
