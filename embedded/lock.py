"""A reentrant lock that costs next to nothing while only one thread wants it."""

import threading
import time

from ..protocol import intrinsics

_POLL_SECONDS = 0.0001


class EngineLock:
    """`with` takes a real lock. `begin` goes without one if it can, for a turn that is short and waits for nothing."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        # How many hold the real lock or wait for it, and the thread that is having a turn without it.
        self._wanting = 0
        self._unlocked = 0

    def begin(self) -> bool:
        """Give what this returns to `end`."""
        if intrinsics.is_uninterrupted() and self._wanting == 0 and self._unlocked == 0:
            self._unlocked = intrinsics.thread_id()
            return False
        self.__enter__()
        return True

    def end(self, is_locked: bool) -> None:
        if is_locked:
            self.__exit__()
        else:
            self._unlocked = 0

    def __enter__(self) -> None:
        self._wanting += 1
        try:
            while self._unlocked != 0 and self._unlocked != intrinsics.thread_id():
                time.sleep(_POLL_SECONDS)
            self._lock.acquire()
        except BaseException:
            self._wanting -= 1
            raise

    def __exit__(self, *_: object) -> None:
        self._lock.release()
        self._wanting -= 1
