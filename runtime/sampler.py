"""The choice of which events to time."""

_SAMPLES_A_STRIDE = 16


class Sampler:
    """Picks every event while there are few, and ever fewer as they multiply, so timing costs the same at any rate."""

    def __init__(self) -> None:
        self._stride = 1
        self._passed = self._picked = 0

    def pick(self) -> int:
        """Zero to let this event pass, or else how many events it stands for."""
        self._passed += 1
        if self._passed < self._stride:
            return 0
        weight, self._passed = self._passed, 0
        self._picked += 1
        if self._picked % _SAMPLES_A_STRIDE == 0:
            # An odd stride does not fall into step with senders that take turns.
            self._stride = 2 * self._stride + 1
        return weight

    def tick(self) -> None:
        if self._picked < _SAMPLES_A_STRIDE:
            self._stride = self._stride // 2 | 1 if self._picked else 1
        self._picked = 0
