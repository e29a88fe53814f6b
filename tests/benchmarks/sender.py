"""Sends frames that are already packed to a running engine, in a session, and reads its processes' memory."""

import secrets
from contextlib import contextmanager
from itertools import count

import psutil

from shardbook.cli.benchmark.engines import process_ids
from shardbook.cli.benchmark.pipeline import exchange, plain_socket
from shardbook.client import Client
from shardbook.client.batch import BATCH_COMMANDS
from shardbook.client.session import WINDOW_COMMANDS
from shardbook.protocol import codes
from shardbook.protocol.envelope import Envelope
from shardbook.protocol.packed.frame import is_packed, pack_frame, unpack_sections
from shardbook.runtime.errors import Failure


@contextmanager
def packed_sender(address):
    """Gives a function from frames to their sections of results, and the seconds until the last had come."""
    name, seqs = secrets.token_hex(8), count(1)

    def send(frames):
        sealed = [pack_frame(frame, Envelope(name, next(seqs))) for frame in frames]
        replies, seconds = exchange(socket, sealed, WINDOW_COMMANDS // BATCH_COMMANDS)
        if refusal := next((reply for reply in replies if not is_packed(reply)), None):
            raise Failure(f"the engine refused a frame, so no figure counts: {refusal.decode()}")
        return (section for reply in replies for section in unpack_sections(reply, codes.RESULT_SIZE)), seconds

    with plain_socket(address) as socket:
        yield send


def resident_bytes(address):
    """By stage."""
    with Client(address) as client:
        stages = process_ids(client)
    return {stage: sum(psutil.Process(pid).memory_info().rss for pid in pids) for stage, pids in stages.items()}
