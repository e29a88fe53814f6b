"""A reentrant lock that costs next to nothing while only one thread wants it."""

import threading
import time

from ..protocol import intrinsics

_POLL_SECONDS = 0.0001


class EngineLock:
    """`with` takes a real lock. `try_begin` goes without one, and a thread that comes meanwhile polls."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        # How many hold the real lock or wait for it, and the thread that is having a turn without it.
        self._wanting = 0
        self._unlocked = 0

    def try_begin(self) -> bool:
        """If this is true, the turn lasts until `end`."""
        if not intrinsics.is_compiled() or self._wanting != 0 or self._unlocked != 0:
            return False
        self._unlocked = intrinsics.thread_id()
        return True

    def end(self) -> None:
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
