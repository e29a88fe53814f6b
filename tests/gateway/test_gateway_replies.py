"""The gateway's bookkeeping of connections, with no sockets."""

from shardbook.gateway.gateway import Gateway
from shardbook.gateway.routes import Blocked
from shardbook.runtime.clock import SystemClock
from shardbook.runtime.messages import SCHEDULER, Answer


class Socket(list):
    is_full = False

    def reply(self, route, frame):
        if self.is_full:
            raise Blocked
        self.append(frame)


def test_replies_keep_their_order_when_a_retry_empties_a_connection_that_was_due_to_be_drained():
    socket = Socket()
    gateway = Gateway(1, lambda *_: None, SystemClock(), socket, 1)

    def ask():
        gateway.request([b"sender"], b"[]")

    def answer(frame_id):
        gateway.handle(SCHEDULER, Answer(frame_id, b"%d" % frame_id))

    ask()
    ask()
    answer(1)
    socket.is_full = True
    gateway.flush()
    socket.is_full = False
    answer(2)
    gateway.retry_blocked()
    ask()
    gateway.flush()
    ask()
    answer(3)
    answer(4)
    gateway.flush()
    assert socket == [b"1", b"2", b"3", b"4"]
