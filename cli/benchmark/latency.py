"""Round trips of single orders of the mixed flow, one to a frame."""

import select
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import msgspec

from ...client.connection import Socket
from ...protocol.zeromq import has_input
from ...runtime.errors import Failure
from ...runtime.measures import weighted_percentiles
from .flow import Flow, as_array, check_results, commands_of
from .pipeline import MAX_IN_FLIGHT, books_for, plain_socket, single_frames

_STALL_S = 60


class Trips(NamedTuple):
    replies: list[bytes]
    # Seconds: each round trip, and in an open loop how much of it passed before the order was sent.
    took: list[float]
    late: list[float]


class Percentiles(msgspec.Struct):
    orders: int
    p50_us: int
    p90_us: int
    p99_us: int
    p99_9_us: int
    max_us: int


def percentiles(seconds: Iterable[float]) -> Percentiles:
    samples = [(max(1, round(each * 1e6)), 1) for each in seconds]
    return Percentiles(len(samples), *weighted_percentiles(samples or [(0, 1)], (50, 90, 99, 99.9, 100)))


def closed_loop_client(flow: Flow, address: str) -> Percentiles:
    """Through the Python client, in its session. Each order waits for the result before it."""
    replies, took = [], []
    with books_for(flow, address) as (client, earlier_orders):
        for command in commands_of(flow.steps):
            started = time.perf_counter()
            replies.append(client.execute_json(command))
            took.append(time.perf_counter() - started)
        check_results(flow, "the engine", [as_array(replies)], earlier_orders)
    return percentiles(took)


def closed_loop(flow: Flow, address: str) -> Percentiles:
    return percentiles(on_engine(flow, address, one_by_one).took)


def open_loop(flow: Flow, address: str, rate: int) -> Percentiles:
    return percentiles(on_engine(flow, address, partial(at_rate, rate)).took)


def on_engine(flow: Flow, address: str, loop: Callable[[Socket, Sequence[bytes]], Trips]) -> Trips:
    frames = single_frames(flow)
    with books_for(flow, address) as (_, earlier_orders), plain_socket(address) as socket:
        trips = loop(socket, frames)
        check_results(flow, "the engine", [as_array(trips.replies)], earlier_orders)
    return trips


def one_by_one(socket: Socket, frames: Sequence[bytes]) -> Trips:
    trips = Trips([], [], [])
    for frame in frames:
        started = time.perf_counter()
        socket.send(frame)
        trips.replies.append(socket.recv())
        trips.took.append(time.perf_counter() - started)
    return trips


def at_rate(rate: int, socket: Socket, frames: Sequence[bytes]) -> Trips:
    """Each order is timed from when it was due, so that a stall counts against all that it delays."""
    replies, took, late = trips = Trips([], [], [])
    descriptors = [socket.fileno()]
    started = time.perf_counter()
    while len(replies) < len(frames):
        sent = len(late)
        may_send = sent < len(frames) and sent - len(replies) < MAX_IN_FLIGHT
        wait_s = started + sent / rate - time.perf_counter() if may_send else _STALL_S
        if wait_s <= 0:
            socket.send(frames[sent])
            late.append(-wait_s)
        elif has_input(socket):
            replies.append(socket.recv())
            took.append(time.perf_counter() - started - len(took) / rate)
        # ZeroMQ's own poll counts whole milliseconds.
        elif not select.select(descriptors, [], [], wait_s)[0] and not may_send:
            raise Failure("the engine stopped answering during the benchmark")
    return trips
