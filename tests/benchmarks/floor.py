"""The floor: the engine's processes, hops and fsync, doing no work. Each frame comes back as its own reply.

    sender > gateway > injector > scheduler (append, fdatasync) > shard > scheduler > gateway > sender

It runs on the engine's own mesh, loop and files. It parses, numbers and checks nothing, and keeps nothing to resend.
"""

from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import zmq

from shardbook.cli.benchmark.children import answer_of, child
from shardbook.cli.benchmark.engines import scratch_folder
from shardbook.cli.benchmark.pipeline import MAX_IN_FLIGHT, exchange, plain_socket
from shardbook.cli.server_options import sockets_folder
from shardbook.protocol.zeromq import NOBLOCK, SNDMORE, has_input
from shardbook.runtime import loop
from shardbook.runtime.errors import Failure
from shardbook.runtime.mesh import Mesh
from shardbook.runtime.node import Node
from shardbook.storage.disk import LocalDisk

# A packet's first byte says which way it is going.
OUT, BACK = b">", b"<"
FRAMES_A_PACKET = 128


class Relay(Node):
    def __init__(self, name, mesh):
        super().__init__(name, mesh.incarnation, mesh.send)
        self.mesh = mesh

    def post(self, peer, message):
        """There is no supervisor to tell."""

    def flush(self):
        return False

    def serve(self):
        loop.run(self, self.mesh)


class Gateway(Relay):
    """It stands in for the loop's `background` too, which is how the loop comes to watch the order socket."""

    def __init__(self, name, mesh):
        super().__init__(name, mesh)
        self.endpoint = zmq.Context.instance().socket(zmq.ROUTER)
        self.endpoint.sndhwm = self.endpoint.rcvhwm = 2 * MAX_IN_FLIGHT
        self.endpoint.bind("tcp://127.0.0.1:0")
        self.wake_fd = self.endpoint.fileno()

    def serve(self):
        loop.run(self, self.mesh, background=self)

    def collect(self):
        """`flush` follows every wake-up."""

    def flush(self):
        endpoint = self.endpoint
        while has_input(endpoint):
            parts = [endpoint.recv(), endpoint.recv()]
            while len(parts) < 2 * FRAMES_A_PACKET and has_input(endpoint):
                parts += endpoint.recv(), endpoint.recv()
            self.mesh.send("injector", OUT + msgspec.msgpack.encode(parts))
        return False

    def receive(self, data):
        # Below pyzmq's own Python wrapper.
        send, endpoint = zmq.backend.Socket.send, self.endpoint
        parts = iter(msgspec.msgpack.decode(data[1:]))
        for route in parts:
            send(endpoint, route, SNDMORE | NOBLOCK)
            send(endpoint, next(parts), NOBLOCK)


class Injector(Relay):
    def receive(self, data):
        self.mesh.send("scheduler", bytes(data))


class Scheduler(Relay):
    """One sync covers all that has arrived. It waits for the shard's answers, so that none sits behind a sync."""

    def __init__(self, name, mesh, data):
        super().__init__(name, mesh)
        self.file = LocalDisk(data).open("journal/floor.log")
        self.waiting = []
        self.with_shard = 0

    def receive(self, data):
        if data[:1] == OUT:
            self.waiting.append(bytes(data))
        else:
            self.with_shard -= 1
            self.mesh.send("gateway", bytes(data))

    def flush(self):
        if self.waiting and not self.with_shard:
            self.file.append(b"".join(self.waiting))
            self.file.sync()
            for data in self.waiting:
                self.mesh.send("shard", data)
            self.with_shard, self.waiting = len(self.waiting), []
        return False


class Shard(Relay):
    def receive(self, data):
        self.mesh.send("scheduler", BACK + data[1:])


def play(parent, role, sockets, *arguments):
    name = role.__name__.lower()
    relay = role(name, Mesh(sockets, name), *arguments)
    parent.send(relay.endpoint.last_endpoint.decode() if role is Gateway else None)
    relay.serve()


@contextmanager
def running_floor(data=None):
    """Gives the address of its order socket."""
    with ExitStack() as stack:
        folder, sockets = (Path(stack.enter_context(each)) for each in (scratch_folder(data), sockets_folder()))
        roles = (Shard,), (Scheduler, folder), (Injector,), (Gateway,)
        pipes = [stack.enter_context(child(play, role, sockets, *arguments)) for role, *arguments in roles]
        *_, address = [answer_of("the floor", pipe) for pipe in pipes]
        yield address


def check_echoes(frames, replies):
    if replies != frames:
        raise Failure("the floor did not give every frame back in order, so no figure counts")


def pipelined(frames, address):
    with plain_socket(address) as socket:
        replies, seconds = exchange(socket, frames, MAX_IN_FLIGHT)
    check_echoes(frames, replies)
    return seconds


def on_floor(frames, address, loop):
    with plain_socket(address) as socket:
        trips = loop(socket, frames)
    check_echoes(frames, trips.replies)
    return trips
