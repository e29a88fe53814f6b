import pytest
from fix_peer import fix_engine, unique


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with fix_engine(tmp_path_factory.mktemp("fix"), "--shards", 1) as engine:
        yield engine
    assert "Traceback" not in engine.log.read_text()


@pytest.fixture(scope="module")
def connected(engine, tmp_path_factory):
    # Only the tests that use QuickFIX are skipped without it.
    from fix_trader import Trader

    with Trader(engine, tmp_path_factory.mktemp("client")) as trader:
        yield trader


@pytest.fixture
def trader(connected):
    connected.symbol = unique("QF")
    return connected
