"""The gateway's bookkeeping of connections, with no sockets."""

import json

from shardbook.gateway.connection import MAX_UNREAD_FRAMES
from shardbook.gateway.gateway import Gateway
from shardbook.gateway.routes import Blocked
from shardbook.runtime.clock import SystemClock
from shardbook.runtime.messages import SCHEDULER, Answer, Publication, Publish, Watching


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


def test_a_watcher_of_many_accounts_gets_few_frames_and_is_not_cut_off():
    socket, accounts = Socket(), [b"%d" % number for number in range(1000)]
    gateway = Gateway(1, lambda *_: None, SystemClock(), socket, 1)
    for frame_id, account in enumerate(accounts, 1):
        gateway.request([b"watcher"], b"{}")
        gateway.handle(SCHEDULER, Watching(frame_id, account, []))
        gateway.handle(SCHEDULER, Answer(frame_id, b"{}"))
    gateway.flush()
    socket.clear()
    socket.is_full, seqs = True, range(1, 3 * MAX_UNREAD_FRAMES // len(accounts))
    for seq in seqs:
        reports = {account: b"[%d,%b]" % (seq, account) for account in accounts}
        gateway.handle(SCHEDULER, Publish(-1, [Publication("A", seq, {}, reports)]))
        gateway.flush()
    socket.is_full = False
    gateway.retry_blocked()
    heard = [report for frame in socket for report in json.loads(frame)["reports"]]
    assert heard == [[seq, int(account)] for seq in seqs for account in accounts]
    assert 1 < len(socket) < 10 and max(map(len, socket)) < 256 << 10
