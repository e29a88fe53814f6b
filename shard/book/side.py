"""One side of a book: its price levels, linked from best to worst.

A treap finds a new level's place in logarithmic time, however far it is from the touch. A small cache by price
spares most orders that search. Neither affects an outcome, so the treap's random seed need not be stored.
"""

import secrets

from ...protocol import codes, words
from .order import Level

_SEED = secrets.randbits(62)


class Side:
    def __init__(self, side: int) -> None:
        # A level's rank is its price times this, so that lower is better on both sides.
        self.sign = -1 if side == codes.BUY else 1
        self.best: Level | None = None
        self.count = 0
        # Hidden orders rest in a side of their own, so that what reads these levels cannot give them away.
        self.hidden: Side | None = None
        self._root: Level | None = None
        self._cache: list[Level | None] = [None] * 8

    def front(self, limit: int) -> Level | None:
        """The level, hidden or not, that an incoming order with this limit meets first."""
        level = self.best if self.hidden is None else _first_of(self.best, self.hidden.best)
        return level if level is not None and level.rank <= limit * self.sign else None

    def part(self, options: int) -> "Side":
        """Where an order with these options rests."""
        if not options & codes.HIDDEN:
            return self
        if self.hidden is None:
            self.hidden = Side(codes.BUY if self.sign < 0 else codes.SELL)
        return self.hidden

    def find(self, price: int) -> Level | None:
        slot = self._slot(price)
        level = self._cache[slot]
        if level is not None and level.price == price:
            return level
        rank = price * self.sign
        level = self._root
        while level is not None:
            if level.rank == rank:
                self._cache[slot] = level
                return level
            level = level.left if rank < level.rank else level.right
        return None

    def level_at(self, price: int) -> Level:
        """The level at this price, opened if need be."""
        level = self.find(price)
        if level is None:
            level = Level(price, price * self.sign, words.mix(words.mix(_SEED, price), _SEED))
            self._root = _insert(self._root, level)
            if level.better is None:
                self.best = level
            else:
                level.better.worse = level
            if level.worse is not None:
                level.worse.better = level
            self.count += 1
            if 8 * self.count > len(self._cache):
                self._cache = [None] * (2 * len(self._cache))
            self._cache[self._slot(price)] = level
        return level

    def close(self, level: Level) -> None:
        if level.better is None:
            self.best = level.worse
        else:
            level.better.worse = level.worse
        if level.worse is not None:
            level.worse.better = level.better
        self._root = _remove(self._root, level)
        level.better = level.worse = level.left = level.right = None
        self.count -= 1
        slot = self._slot(level.price)
        if self._cache[slot] is level:
            self._cache[slot] = None

    def best_shown(self) -> Level | None:
        """The best level that the public can see."""
        return self.best

    def shown_levels(self, most: int) -> list[Level]:
        """The best levels that the public can see. Zero means all."""
        levels: list[Level] = []
        level = self.best
        while level is not None and (most == 0 or len(levels) < most):
            levels.append(level)
            level = level.worse
        return levels

    def dismantle(self) -> None:
        if self.hidden is not None:
            self.hidden.dismantle()
        level = self.best
        while level is not None:
            worse = level.worse
            level.first = level.last = level.better = level.worse = None
            level = worse

    def _slot(self, price: int) -> int:
        return words.spread(price, len(self._cache))


class Walk:
    """Steps through a side's levels within a limit, hidden ones too, in the order that they would trade."""

    def __init__(self, side: Side, limit: int) -> None:
        self._displayed = side.best
        self._hidden = None if side.hidden is None else side.hidden.best
        self._last_rank = limit * side.sign

    def step(self) -> Level | None:
        level = _first_of(self._displayed, self._hidden)
        if level is None or level.rank > self._last_rank:
            return None
        if level is self._displayed:
            self._displayed = level.worse
        else:
            self._hidden = level.worse
        return level


def _first_of(displayed: Level | None, hidden: Level | None) -> Level | None:
    if displayed is None or (hidden is not None and hidden.rank < displayed.rank):
        return hidden
    return displayed


def _insert(node: Level | None, level: Level) -> Level:
    """Put the level under `node`, noting its neighbours on the way down. Returns the subtree's new top."""
    if node is None:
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


def _remove(node: Level | None, level: Level) -> Level | None:
    if node is None or node is level:
        return _join(level.left, level.right)
    if level.rank < node.rank:
        node.left = _remove(node.left, level)
    else:
        node.right = _remove(node.right, level)
    return node


def _join(left: Level | None, right: Level | None) -> Level | None:
    if left is None:
        return right
    if right is None:
        return left
    if left.weight > right.weight:
        left.right = _join(left.right, right)
        return left
    right.left = _join(left, right.left)
    return right
