"""A bounded quota that accounts share, and that none can fill alone."""

# An account, and the role of its keys.
Holder = tuple[bytes, str]


class Quota:
    """Each may hold as much as is still free of twice `limit`: one alone gets `limit`, the next half of that."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._free = 2 * limit
        self.held: dict[Holder, int] = {}

    def add(self, holder: Holder, amount: int) -> None:
        before = self.held.pop(holder, 0)
        if after := before + amount:
            self.held[holder] = after
        # A reply's size is known only after its frame was let in. Others do not pay for the excess.
        self._free -= min(after, self._limit) - min(before, self._limit)

    def is_full_for(self, holder: Holder) -> bool:
        return self.held.get(holder, 0) >= self._free

    def is_tight_for(self, holder: Holder) -> bool:
        """Whether it holds over half of what it could, if the others kept theirs."""
        return 3 * self.held.get(holder, 0) > self._free

    def tight_holders(self) -> list[Holder]:
        """Those that hold most come first."""
        if 2 * self._free >= 3 * self._limit:
            return []
        return sorted(filter(self.is_tight_for, self.held), key=self.held.__getitem__, reverse=True)
