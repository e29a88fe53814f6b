"""Round trips of single orders of the mixed flow, one to a frame."""

import select
import time
from collections.abc import Iterable

import msgspec
from hdrh.histogram import HdrHistogram

from ...client.link import is_readable
from ..errors import Failure
from .flow import Flow, as_array, check_results, commands_of
from .pipeline import books_for, plain_socket

# The engine never refuses this many unread frames. An order held back by it still counts from its intended time.
_MAX_IN_FLIGHT = 1000
_STALL_S = 60


class Percentiles(msgspec.Struct):
    orders: int
    p50_us: int
    p90_us: int
    p99_us: int
    p99_9_us: int
    max_us: int


def percentiles(seconds: Iterable[float]) -> Percentiles:
    histogram = HdrHistogram(1, 3_600_000_000, 3)
    for each in seconds:
        histogram.record_value(max(1, round(each * 1e6)))
    return Percentiles(histogram.get_total_count(), *map(histogram.get_value_at_percentile, (50, 90, 99, 99.9, 100)))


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
    replies, took = [], []
    with books_for(flow, address) as (_, earlier_orders), plain_socket(address) as socket:
        for frame in _frames(flow):
            started = time.perf_counter()
            socket.send(frame)
            replies.append(socket.recv())
            took.append(time.perf_counter() - started)
        check_results(flow, "the engine", [as_array(replies)], earlier_orders)
    return percentiles(took)


def open_loop(flow: Flow, address: str, rate: int) -> Percentiles:
    """At a fixed rate, each order timed from when it was due, so that a stall counts against all that it delays."""
    frames, sent = _frames(flow), 0
    replies: list[bytes] = []
    took = []
    with books_for(flow, address) as (_, earlier_orders), plain_socket(address) as socket:
        started = time.perf_counter()
        while len(replies) < len(frames):
            may_send = sent < len(frames) and sent - len(replies) < _MAX_IN_FLIGHT
            wait_s = started + sent / rate - time.perf_counter() if may_send else _STALL_S
            if is_readable(socket):
                replies.append(socket.recv())
                took.append(time.perf_counter() - started - (len(replies) - 1) / rate)
            elif wait_s <= 0:
                socket.send(frames[sent])
                sent += 1
            # ZeroMQ's own poll counts whole milliseconds.
            elif not select.select([socket.fileno()], [], [], wait_s)[0] and not may_send:
                raise Failure("the engine stopped answering during the benchmark")
        check_results(flow, "the engine", [as_array(replies)], earlier_orders)
    return percentiles(took)


def _frames(flow: Flow) -> list[bytes]:
    return [msgspec.json.encode(command) for command in commands_of(flow.steps)]
