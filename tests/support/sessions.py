"""A session over a plain socket, which resends until every frame is answered."""

import time

from flows import timeless
from harness import PATIENCE_SECONDS

WINDOW = 16


def run_session(wire, name, frames, meanwhile=lambda answered: None, first_seq=1):
    """All the results in order, without their times. `meanwhile` is called as the count of answered frames rises."""
    results = {}
    oldest = sent = 0
    progress_at = time.monotonic()
    while oldest < len(frames):
        while sent < min(len(frames), oldest + WINDOW):
            wire.send({"session": name, "seq": first_seq + sent, "commands": frames[sent]})
            sent += 1
        assert time.monotonic() - progress_at < PATIENCE_SECONDS, f"frame {oldest} was never answered"
        if not wire.socket.poll(500):
            sent = oldest
            continue
        reply = wire.receive()
        if "results" not in reply:
            assert reply["code"] == "sequence_gap" and reply["next_seq"] >= first_seq + oldest, reply
            continue
        assert results.setdefault(reply["seq"] - first_seq, reply["results"]) == reply["results"]
        while oldest in results:
            oldest += 1
            meanwhile(oldest)
            progress_at = time.monotonic()
        sent = max(sent, oldest)
    return [timeless(result) for index in range(len(frames)) for result in results[index]]
