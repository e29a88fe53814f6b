import pytest
from nodes import Nats


@pytest.fixture(scope="module")
def three_servers(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats")) as servers:
        yield servers


@pytest.fixture
def nats(three_servers):
    """With any server that an earlier test killed running again."""
    three_servers.start_missing()
    return three_servers
