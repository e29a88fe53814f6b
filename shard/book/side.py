"""One side of a book: its price levels, linked from best to worst.

A treap finds a new level's place in logarithmic time, however far it is from the touch. A small cache by price
spares most orders that search. Neither affects an outcome, so the treap's random seed need not be stored.
"""

from ...protocol import codes, intrinsics
from .hashing import scatter_well
from .records import (
    NULL,
    Block,
    PriceLevel,
    fetch_slot,
    level_at,
    level_block,
    level_in,
    set_slot,
    table_block,
    table_in,
)

_MAX_BLOCK_LEVELS = 512


class Side:
    def __init__(self, side: int) -> None:
        # A level's rank is its price times this, so that lower is better on both sides.
        self.sign = -1 if side == codes.BUY else 1
        self.best: PriceLevel | None = NULL
        self.count = 0
        # Hidden orders rest in a side of their own, so that what reads these levels cannot give them away.
        self.hidden: Side | None = None
        self._root: PriceLevel | None = NULL
        self._blocks: list[Block] = []
        # Spare records queue up through `worse`.
        self._spare: PriceLevel | None = NULL
        self._make_cache(3)

    def front(self, limit: int) -> PriceLevel | None:
        """The level, hidden or not, that an incoming order with this limit meets first."""
        level = self.best if self.hidden is None else _first_of(self.best, self.hidden.best)
        return level if level is not NULL and level.rank <= intrinsics.with_sign(limit, self.sign) else NULL

    def part(self, options: int) -> "Side":
        """Where an order with these options rests."""
        if not options & codes.HIDDEN:
            return self
        if self.hidden is None:
            self.hidden = Side(codes.BUY if self.sign < 0 else codes.SELL)
        return self.hidden

    def find(self, price: int) -> PriceLevel | None:
        slot = intrinsics.spread(price, self._bits)
        level = level_at(self._cache, slot)
        if level is not NULL and level.price == price:
            return level
        rank = intrinsics.with_sign(price, self.sign)
        level = self._root
        while level is not NULL:
            if level.rank == rank:
                set_slot(self._cache, slot, level)
                return level
            level = level.left if rank < level.rank else level.right
        return NULL

    def fetch_price(self, price: int) -> None:
        fetch_slot(self._cache, intrinsics.spread(price, self._bits))

    def likely_level(self, price: int) -> PriceLevel | None:
        return level_at(self._cache, intrinsics.spread(price, self._bits))

    def level_for(self, price: int) -> PriceLevel:
        """The level at this price, opened if need be."""
        level = self.find(price)
        return self._open(price) if level is NULL else level

    def close(self, level: PriceLevel) -> None:
        if level.better is NULL:
            self.best = level.worse
        else:
            level.better.worse = level.worse
        if level.worse is not NULL:
            level.worse.better = level.better
        self._root = _remove(self._root, level)
        self.count -= 1
        slot = intrinsics.spread(level.price, self._bits)
        if level_at(self._cache, slot) is level:
            set_slot(self._cache, slot, NULL)
        level.worse, self._spare = self._spare, level

    def shown_levels(self, most: int) -> list[tuple[int, int]]:
        """The price and quantity of the best levels that the public can see. Zero means all."""
        levels: list[tuple[int, int]] = []
        level = self.best
        while level is not NULL and (most == 0 or len(levels) < most):
            levels.append((level.price, level.shown))
            level = level.worse
        return levels

    def _open(self, price: int) -> PriceLevel:
        level = self._spare
        if level is NULL:
            level = self._add_block()
        self._spare = level.worse
        level.price, level.rank, level.weight = price, price * self.sign, scatter_well(0, price)
        level.better = level.worse = level.left = level.right = NULL
        self._root = _insert(self._root, level)
        self._link(level)
        self.count += 1
        if 8 * self.count > 1 << self._bits:
            self._make_cache(self._bits + 1)
        set_slot(self._cache, intrinsics.spread(price, self._bits), level)
        return level

    def _link(self, level: PriceLevel) -> None:
        if level.better is NULL:
            self.best = level
        else:
            level.better.worse = level
        if level.worse is not NULL:
            level.worse.better = level

    def _add_block(self) -> PriceLevel:
        """Returns the first of some new records, each with the next as its `worse`."""
        count = min(self.count // 4 + 1, _MAX_BLOCK_LEVELS)
        block = level_block(count)
        self._blocks.append(block)
        for index in range(1, count):
            level_in(block, index - 1).worse = level_in(block, index)
        return level_in(block, 0)

    def _make_cache(self, bits: int) -> None:
        self._bits, self._cache_block = bits, table_block(bits)
        self._cache = table_in(self._cache_block)


class Walk:
    """Steps through a side's levels within a limit, hidden ones too, in the order that they would trade."""

    def __init__(self, side: Side, limit: int) -> None:
        self._side = side
        self._displayed = self._side.best
        self._hidden: PriceLevel | None = NULL
        if self._side.hidden is not None:
            self._hidden = self._side.hidden.best
        self._last_rank = limit * side.sign

    def step(self) -> PriceLevel | None:
        level = _first_of(self._displayed, self._hidden)
        if level is NULL or level.rank > self._last_rank:
            return NULL
        if level is self._displayed:
            self._displayed = level.worse
        else:
            self._hidden = level.worse
        return level


def _first_of(displayed: PriceLevel | None, hidden: PriceLevel | None) -> PriceLevel | None:
    if displayed is NULL or (hidden is not NULL and hidden.rank < displayed.rank):
        return hidden
    return displayed


def _insert(node: PriceLevel | None, level: PriceLevel) -> PriceLevel:
    """Put the level under `node`, noting its neighbours on the way down. Returns the subtree's new top."""
    if node is NULL:
        return level
    if level.rank < node.rank:
        level.worse = node
        node.left = child = _insert(node.left, level)
        if child.weight > node.weight:
            node.left, child.right = child.right, node
            return child
    else:
        level.better = node
        node.right = child = _insert(node.right, level)
        if child.weight > node.weight:
            node.right, child.left = child.left, node
            return child
    return node


def _remove(node: PriceLevel | None, level: PriceLevel) -> PriceLevel | None:
    if node is NULL or node is level:
        return _join(level.left, level.right)
    if level.rank < node.rank:
        node.left = _remove(node.left, level)
    else:
        node.right = _remove(node.right, level)
    return node


def _join(left: PriceLevel | None, right: PriceLevel | None) -> PriceLevel | None:
    if left is NULL:
        return right
    if right is NULL:
        return left
    if left.weight > right.weight:
        left.right = _join(left.right, right)
        return left
    right.left = _join(left, right.left)
    return right
