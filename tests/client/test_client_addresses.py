"""A client that is given several addresses."""

import time

import pytest
import zmq

from shardbook.client import Client, Timeout
from shardbook.client.connection import BadAddress, ClientConnection, wait_for


@pytest.fixture
def endpoints():
    """Two sockets that take connections and never answer."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as one, context.socket(zmq.ROUTER) as other:
        for socket in (one, other):
            socket.linger = 0
            socket.bind("tcp://127.0.0.1:0")
        yield one, other


def address_of(*sockets):
    return ",".join(socket.last_endpoint.decode() for socket in sockets)


def test_a_mistake_in_a_later_address_shows_at_once(endpoints):
    with pytest.raises(BadAddress, match="nonsense"):
        Client(f"{address_of(endpoints[0])},nonsense")


def test_a_port_that_zeromq_would_wrap_round_is_refused(endpoints):
    host, _, port = address_of(endpoints[0]).rpartition(":")
    with pytest.raises(BadAddress, match="above 65535"):
        Client(f"{host}:{int(port) + 65536}")


def test_a_silent_engine_is_not_left_while_no_other_is_open(endpoints):
    address = address_of(*endpoints)
    endpoints[1].close()
    with Client(address, timeout=3, session=False) as client, pytest.raises(Timeout, match="no reply"):
        client.status()


def test_an_idle_link_does_not_go_back_to_the_engine_that_it_left(endpoints):
    link = ClientConnection(address_of(*endpoints), time.monotonic())

    def leaves(seconds, is_waiting):
        give_up_at = time.monotonic() + seconds
        while time.monotonic() < give_up_at:
            assert not link.has_broken(time.monotonic())
            if link.is_superseded(time.monotonic() + 3, is_waiting=is_waiting):
                link.drop(time.monotonic())
                return True
            wait_for(link.sockets, 0.02)
        return False

    assert [leaves(60, False), leaves(1, False), leaves(60, True)] == [True, False, True]
    link.close()
