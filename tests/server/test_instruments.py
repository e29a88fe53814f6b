"""Instruments in the settings file."""

import os
import signal

import pytest
from harness import Engine

from shardbook.runtime.errors import Failure
from shardbook.server.settings import load

VENUE = """
[instruments.btc-usdt]
tick_size = 0.5
Taker-Fee-Rate = "0.001"
max_quantity = 100

[instruments."BRK.B"]
group = "BTC-USDT"
"""


def listed(engine):
    return {each["symbol"]: each for each in engine.ask({"op": "symbols"})["symbols"]}


def position(engine):
    return engine.ask({"op": "status"})["journal"]["position"]


def restart(engine, settings):
    engine.stop()
    (engine.data.parent / "settings.toml").write_text(settings)
    engine.start()


def test_they_are_applied_once_and_again_when_the_file_changes(tmp_path):
    with Engine(tmp_path, "--shards", 2, "--injectors", 1, settings=VENUE) as engine:
        first = listed(engine)
        assert (first["BTC-USDT"]["tick_size"], first["BTC-USDT"]["taker_fee_rate"]) == ("0.5", "0.001")
        assert first["BRK.B"]["group"] == "BTC-USDT"
        engine.ask({"op": "configure", "symbol": "BTC-USDT", "taker_fee_rate": "0.002"})
        engine.ask({"op": "new", "symbol": "BRK.B", "side": "buy", "quantity": 1, "price": 1})
        os.kill(engine.pids()["scheduler"], signal.SIGKILL)
        assert position(engine) == 3
        restart(engine, VENUE)
        assert (listed(engine)["BTC-USDT"]["taker_fee_rate"], position(engine)) == ("0.002", 3)

        edited = VENUE.replace("max_quantity = 100", "") + "tick_size = 1\n[instruments.NEW]\n"
        restart(engine, edited)
        second = listed(engine)
        assert (second["BTC-USDT"]["taker_fee_rate"], second["BTC-USDT"]["max_quantity"]) == ("0.001", None)
        assert second["BRK.B"] == first["BRK.B"]
        assert "NEW" in second
        assert "instrument BRK.B of the settings was not applied: tick_size and lot_size" in engine.log.read_text()

        engine.ask({"op": "cancel_all"})
        restart(engine, edited)
        assert listed(engine)["BRK.B"]["tick_size"] == "1"


def test_there_can_be_more_than_a_command_line_holds_and_no_journal(tmp_path):
    many = "".join(
        f'[[instruments]]\nsymbol = "SYMBOL-{each}"\ntick_size = 0.01\nlot_size = 1\n' for each in range(3000)
    )
    with Engine(tmp_path, "--shards", 1, "--injectors", 1, "--journal", "off", settings=many) as engine:
        assert len(listed(engine)) == 3000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[instruments.A]\ntick_sise = 1", "instrument 'A': unknown field 'tick_sise' .* did you mean tick_size"),
        ("[instruments.A]\ntick_size = 0", "instrument 'A': tick_size must be above zero"),
        ("[instruments.A]\nmin_quantity = 5\nmax_quantity = 1", "max_quantity 1 is below min_quantity 5"),
        ("[instruments.A]\nop = 'new'", "op is not a setting"),
        ("[instruments.A]\ntick_size = 1\ntick-size = 2", "tick_size is given twice"),
        ("[instruments.A]\n[instruments.a]", "instrument A is given twice"),
        ("[instruments.BRK.B]", "a symbol with a dot needs quotes"),
        ("[instruments.'A B']", "symbol must be"),
        ("[[instruments]]\ntick_size = 1", "instrument 1: symbol is required"),
        ("[instruments]\ntick_size = 1", "write each as a table"),
        ("instruments = 'A'", "write each as a table"),
        ("[history]\nenabled = true\n[store]\njournal = 'off'", "history.enabled needs the journal"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(tmp_path, text, cause):
    (tmp_path / "venue.toml").write_text(text)
    with pytest.raises(Failure, match=cause):
        load(tmp_path / "venue.toml", {})


def test_a_venue_is_one_file_and_a_delisted_symbol_stays_so(tmp_path):
    schedule = 'schedule = {time_zone = "Europe/Paris", open = 09:00:00, close = "17:30", holidays = [2030-12-25]}'
    settings = f"listed_only = true\n{VENUE}[instruments.TIMED]\n{schedule}\n"
    order = {"op": "new", "side": "buy", "quantity": 1, "price": 1}
    with Engine(tmp_path, "--shards", 1, "--injectors", 1, settings=settings) as engine:
        assert listed(engine)["TIMED"]["schedule"]["holidays"] == ["2030-12-25"]
        assert engine.ask(order | {"symbol": "BRK.B"})["ok"]
        assert engine.ask(order | {"symbol": "TYPO"})["code"] == "unknown_symbol"
        assert engine.ask({"op": "delist", "symbol": "BRK.B"})["ok"]
        restart(engine, settings)
        assert sorted(listed(engine)) == ["BTC-USDT", "TIMED"]
