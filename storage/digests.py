"""Checks a replay against the outcomes that the journal recorded the first time."""

from ..runtime.errors import Fatal

_MASK = (1 << 62) - 1
GO_BACK = (
    "If Shardbook was upgraded, start the earlier version, stop it with Ctrl-C (which leaves nothing to replay),"
    " then upgrade again"
)


def combine(total: int, digests: bytes) -> int:
    """An entry's digest is the sum of its sections', so it does not matter which shard answers first."""
    return sum(memoryview(digests).cast("q"), total) & _MASK


def divergence(what: str) -> Fatal:
    return Fatal(f"replaying {what} gave other results than the first time, so history would change. {GO_BACK}")


class DigestCheck:
    """A digest is recorded some entries after its own, so either side of a pair may come first."""

    def __init__(self, after: int) -> None:
        self._after = after
        self._recorded: dict[int, int] = {}
        self._replayed: dict[int, int] = {}

    def recorded(self, position: int, digest: int) -> None:
        if position > self._after:
            self._pair(position, digest, self._recorded, self._replayed)

    def replayed(self, position: int, digest: int) -> None:
        self._pair(position, digest, self._replayed, self._recorded)

    def unrecorded(self) -> list[tuple[int, int]]:
        """The replayed outcomes that a crash kept out of the journal."""
        return list(self._replayed.items())

    @staticmethod
    def _pair(position: int, digest: int, own: dict[int, int], other: dict[int, int]) -> None:
        if position not in other:
            own[position] = digest
        elif other.pop(position) != digest:
            raise divergence(f"entry {position} of the journal")
