import pytest
from harness import PATIENCE_SECONDS

from shardbook.client import Client


@pytest.fixture
def client(engine):
    with Client(engine.orders, timeout=PATIENCE_SECONDS) as client:
        yield client
