"""A book for people to read: the prices run down the middle, with bids to their left and asks to their right."""

from decimal import Decimal
from html import escape

from ..protocol.decimals import places, plain
from ..protocol.typed import Depth

# See-through, so that they suit a light page and a dark one.
_BID_BAR, _ASK_BAR = "to left, rgba(0,160,90,.3)", "to right, rgba(220,50,50,.3)"


def ladder(depth: Depth, levels: int) -> str:
    title, rows = _lay_out(depth, levels)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([title, *("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)])


def html_ladder(depth: Depth, levels: int) -> str:
    """For a notebook. Each quantity has a bar."""
    title, rows = _lay_out(depth, levels)
    largest = max((level.quantity for level in depth.bids[:levels] + depth.asks[:levels]), default=Decimal(1))

    def quantity(text: str, bar: str) -> str:
        share = f"{Decimal(text or 0) / largest:.0%}"
        return f'<td style="min-width:6em;background:linear-gradient({bar} {share}, transparent {share})">{text}</td>'

    lines = ["".join(f"<th>{name}</th>" for name in row) for row in rows[:1]]
    lines += [f"{quantity(bid, _BID_BAR)}<td>{price}</td>{quantity(ask, _ASK_BAR)}" for bid, price, ask in rows[1:]]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table style="text-align:right"><caption>{escape(title)}</caption>{body}</table>'


def _lay_out(depth: Depth, levels: int) -> tuple[str, list[tuple[str, str, str]]]:
    """The title and the rows. Dots stand for the levels beyond the best `levels` of a side."""
    bids, asks = depth.bids[:levels], depth.asks[:levels]
    title = depth.symbol if depth.phase == "open" else f"{depth.symbol} ({depth.phase})"
    if not bids and not asks:
        return f"{title}: empty", []
    if depth.spread is not None and depth.mid_price is not None:
        title += f": spread {plain(depth.spread)}, mid {plain(depth.mid_price)}"
    price = f".{max(places(level.price) for level in bids + asks)}f"
    quantity = f".{max(places(level.quantity) for level in bids + asks)}f"
    more = [("", "...", "")]
    rows = [("bid", "price", "ask"), *(more if len(depth.asks) > levels else ())]
    rows += [("", format(level.price, price), format(level.quantity, quantity)) for level in reversed(asks)]
    rows += [(format(level.quantity, quantity), format(level.price, price), "") for level in bids]
    rows += more if len(depth.bids) > levels else ()
    return title, rows
