"""The heap of stops and expiries, beside a sorted list."""

import random

import pytest

from shardbook.shard.book.heap import OrderHeap


@pytest.mark.parametrize("keys", [(0, 3), (-(10**18), 10**18)], ids=["many ties", "wide"])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_is_in_front_whatever_is_added_and_removed(seed, keys):
    dice, heap, rows = random.Random(seed), OrderHeap(), []
    free = list(range(1, 200))
    for step, number in enumerate(dice.sample(range(10**6), 4000)):
        # It fills and empties in turn.
        if free and (not rows or dice.random() < (0.3 if step // 500 % 2 else 0.7)):
            key, place = dice.randint(*keys), free.pop(dice.randrange(len(free)))
            heap.add(place, key, number)
            rows = sorted([*rows, (key, number, place)])
        else:
            free.append(rows.pop(dice.choice((0, dice.randrange(len(rows)))))[2])
            heap.remove(free[-1])
        assert heap.count == len(rows)
        assert not rows or (heap.first_key(), heap.first_number()) == rows[0][:2]


def test_an_order_cannot_be_removed_twice():
    heap = OrderHeap()
    for place in (1, 2):
        heap.add(place, place, place)
    heap.remove(1)
    with pytest.raises(LookupError):
        heap.remove(1)
    assert (heap.count, heap.first_number()) == (1, 2)
