"""Packets between real sockets: whole and in order, however the kernel cuts them up."""

import contextlib
import os
import random
import resource

import pytest

from shardbook.runtime.mesh import Mesh
from shardbook.runtime.streams import QUEUED_PACKETS


class Ear(list):
    def receive(self, packet):
        self.append(bytes(packet))


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("m")


def hear(sender, receiver, last):
    ear = Ear()
    while ear[-1:] != [last]:
        sender.deliver(None)
        receiver.deliver(ear, 0.01)
    return ear


def test_packets_of_any_size_arrive_whole_and_in_order(folder):
    dice = random.Random(1)
    sizes = [0, 1, 7, 8, 9, 5000, 100_000, *range((256 << 10) - 17, (256 << 10) + 2), 3 << 20]
    packets = [*(dice.randbytes(dice.choice(sizes)) for _ in range(200)), b"end"]
    sender, receiver = Mesh(folder, "a"), Mesh(folder, "b")
    for packet in packets:
        sender.send("b", packet)
    assert hear(sender, receiver, b"end") == packets
    sender.close()
    receiver.close()


def test_a_bounded_number_of_packets_wait_for_a_peer_to_start(folder):
    sender = Mesh(folder, "a")
    packets = [b"%d" % number for number in range(QUEUED_PACKETS + 5)]
    for packet in packets:
        sender.send("b", packet)
    receiver = Mesh(folder, "b")
    assert hear(sender, receiver, packets[-6]) == packets[:-5]
    sender.send("b", b"end")
    assert hear(sender, receiver, b"end") == [b"end"]
    sender.close()
    receiver.close()


def test_a_successor_gets_all_of_a_packet_that_was_cut_off(folder):
    sender, first = Mesh(folder, "a"), Mesh(folder, "b")
    large = bytes(range(256)) * 50_000
    sender.send("b", large)
    first.deliver(Ear(), 1)
    first.close()
    second = Mesh(folder, "b")
    sender.send("b", b"end")
    assert hear(sender, second, b"end") == [large, b"end"]
    sender.close()
    second.close()


def test_half_a_packet_from_a_sender_that_died_is_dropped(folder):
    first, receiver = Mesh(folder, "a"), Mesh(folder, "b")
    first.send("b", bytes(12 << 20))
    first.close()
    second = Mesh(folder, "a")
    second.send("b", b"end")
    ear = hear(second, receiver, b"end")
    for _ in range(50):
        receiver.deliver(ear)
    assert ear == [b"end"]
    second.close()
    receiver.close()


@contextlib.contextmanager
def no_files_left():
    """As when connections come to an endpoint faster than they are turned away."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 1, limits[1]))
    with contextlib.ExitStack() as files:
        files.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        with contextlib.suppress(OSError):
            while True:
                files.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        yield


def test_a_packet_waits_while_its_sender_has_no_file_left(folder):
    sender, receiver = Mesh(folder, "a"), Mesh(folder, "b")
    with no_files_left():
        sender.send("b", b"end")
        sender.deliver(None)
    assert hear(sender, receiver, b"end") == [b"end"]
    sender.close()
    receiver.close()


def test_a_packet_waits_while_its_receiver_has_no_file_left(folder):
    sender, receiver = Mesh(folder, "a"), Mesh(folder, "b")
    sender.send("b", b"end")
    ear = Ear()
    with no_files_left():
        receiver.deliver(ear, 0.01)
    assert (ear or hear(sender, receiver, b"end")) == [b"end"]
    sender.close()
    receiver.close()
