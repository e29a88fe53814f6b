"""A limit of a book that is quicker to restore than to reach."""

import json

from shardbook.embedded.runner import Runner
from shardbook.shard.book import state
from shardbook.shard.book.book import MAX_UNITS_VERSIONS
from shardbook.shard.book.stored import decode_state, encode_state


def test_sets_of_fee_rates():
    def codes(*rates):
        commands = [{"op": "configure", "symbol": "A", "maker_fee_rate": rate} for rate in rates]
        return [json.loads(result).get("code") for result in runner.run(commands)]

    runner = Runner()
    codes("0.1")
    stored = decode_state(state.dump(runner.book_set.release("A")))
    stored.eras += stored.eras[:1] * (MAX_UNITS_VERSIONS - 1 - len(stored.eras))
    runner.book_set.adopt(encode_state(stored))
    assert codes("0.2", "0.3", "0.1") == [None, "too_large", None]
