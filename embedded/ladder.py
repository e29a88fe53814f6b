"""A book as text: the prices run down the middle, with bids to their left and asks to their right."""

from ..protocol.decimals import places, plain
from ..protocol.typed import Depth


def ladder(depth: Depth, levels: int) -> str:
    """Dots stand for the levels beyond the best `levels` of a side."""
    bids, asks = depth.bids[:levels], depth.asks[:levels]
    title = depth.symbol if depth.phase == "open" else f"{depth.symbol} ({depth.phase})"
    if not bids and not asks:
        return f"{title}: empty"
    if depth.spread is not None and depth.mid_price is not None:
        title += f": spread {plain(depth.spread)}, mid {plain(depth.mid_price)}"
    price = f".{max(places(level.price) for level in bids + asks)}f"
    quantity = f".{max(places(level.quantity) for level in bids + asks)}f"
    more = [("", "...", "")]
    rows = [("bid", "price", "ask"), *(more if len(depth.asks) > levels else ())]
    rows += [("", format(level.price, price), format(level.quantity, quantity)) for level in reversed(asks)]
    rows += [(format(level.quantity, quantity), format(level.price, price), "") for level in bids]
    rows += more if len(depth.bids) > levels else ()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([title, *("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)])
