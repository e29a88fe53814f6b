"""`position` and `symbols` with no symbol."""

from shardbook import Engine


def test_positions_are_listed_for_the_books_in_which_the_account_has_traded():
    engine = Engine()
    assert engine.position().positions == []
    for symbol, buyer in (("B", "ann"), ("A", "ann"), ("C", "bob")):
        engine.limit(symbol, "sell", 2, 10, account="maker")
        engine.market(symbol, "buy", 1, account=buyer)
    positions = engine.position(account="ann").positions
    assert [(each.symbol, each.quantity, each.average_price) for each in positions] == [("A", 1, 10), ("B", 1, 10)]
    assert positions[0] == engine.position("A", account="ann").position


def test_symbols_lists_each_book_with_its_settings_and_creates_none():
    engine = Engine()
    instrument = engine.configure("A", tick_size="0.5").instrument
    engine.phase("A", "halted")
    assert engine.execute({"op": "symbols", "symbol": "B"}).symbols == []
    assert engine.execute({"op": "symbols"}).symbols == [instrument | {"phase": "halted"}]
