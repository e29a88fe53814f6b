"""Rate limits. The scheduler is the first place that sees every endpoint's frames and counts their commands."""

from ...protocol.commands.parsed_frame import ParsedFrame
from ...protocol.refusal import Refusal

# Heartbeats must not use up a low limit, yet each is journaled.
_EMPTY_FRAME_COST = 0.1


class RateLimits:
    """Each key saves up at most one second's worth. A frame larger than that needs it all, and leaves a debt."""

    def __init__(self) -> None:
        # For each key, the commands that it had left, and when. The key store bounds their number.
        self._left: dict[str, tuple[float, float]] = {}

    def spend(self, key_id: str, rate: int, batch: ParsedFrame, now: float) -> Refusal | None:
        cost = sum(part.count for part in batch.parts) or _EMPTY_FRAME_COST
        left, then = self._left.get(key_id, (rate, now))
        left = min(left + (now - then) * rate, rate)
        if (lacking := min(cost, rate) - left) > 0:
            wait = f"send this again in {int(lacking / rate * 1000) + 1} ms"
            return Refusal("rate_limited", f"this key may send {rate} commands a second; {wait}")
        self._left[key_id] = left - cost, now
        return None
