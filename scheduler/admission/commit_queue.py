"""Holds frames and answers back, in order, until the journal has made safe all that they could tell of."""

from collections import deque

from ...runtime.messages import Answer, BalanceChanges
from ...storage.journal import Journal
from ..monitoring.monitor import Monitor
from ..routing.dispatch import Dispatch
from ..routing.frame import Frame


class CommitQueue:
    def __init__(self, journal: Journal, dispatch: Dispatch, monitor: Monitor) -> None:
        self._journal = journal
        self._dispatch = dispatch
        self._monitor = monitor
        # Frames, and bare answers, each with the position that must be safe before it goes on and its gateway.
        self._held: deque[Frame | tuple[int, int, Answer | BalanceChanges]] = deque()
        self._sampler = monitor.sampler

    def hold_frame(self, frame: Frame) -> None:
        if weight := self._sampler.pick():
            frame.stamp = self._monitor.stamp(weight)
        self._held.append(frame)

    def hold_answer(self, gateway: int, answer: Answer | BalanceChanges) -> None:
        """Even a refusal tells of the frames before it, through `next_seq`, so it waits for them."""
        self._held.append((self._journal.last, gateway, answer))

    def release(self) -> None:
        while self._held:
            held = self._held[0]
            if isinstance(held, Frame):
                frame = held
                if frame.position > self._journal.safe:
                    return
                self._held.popleft()
                if frame.stamp is not None and frame.is_journaled:
                    self._monitor.time("fsync", frame.stamp)
                if not frame.is_started:
                    self._start(frame)
            elif held[0] <= self._journal.safe:
                self._held.popleft()
                self._dispatch.answer(held[1], held[2])
            else:
                return

    def run_ahead(self) -> None:
        """Start frames before they are safe. The caller must take in no shard's results until they are.

        Only frames for named books go, since any other may be answered without a shard.
        """
        for held in self._held:
            if isinstance(held, Frame) and held.is_started:
                continue
            if not isinstance(held, Frame) or not held.works or None in held.works:
                return
            self._start(held)

    def _start(self, frame: Frame) -> None:
        stamp = frame.stamp and self._monitor.restart(frame.stamp)
        self._dispatch.start(frame)
        if stamp is not None:
            self._monitor.time("route", stamp)
