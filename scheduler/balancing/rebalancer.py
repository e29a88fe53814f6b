"""Decides when the automatic mode acts. Pure: the time and the loads in, a plan or nothing out."""

from collections.abc import Mapping, Sequence

from ..settings import RebalanceSettings
from .planner import MovePlan, plan, standing


class Rebalancer:
    """Any plan fits the noise that it was made from, so one is first tried on paper for a whole window."""

    def __init__(self, settings: RebalanceSettings) -> None:
        self._settings = settings
        self._not_before = 0.0
        self._trial: dict[str, int] = {}
        self._trial_ends_at = 0.0

    def cool_down(self, now: float) -> None:
        self._not_before = now + self._settings.cooldown_seconds
        self._trial = {}

    def decide(
        self, now: float, loads: Mapping[str, float], owners: Mapping[str, int], shards: Sequence[int]
    ) -> MovePlan | None:
        settings, current = self._settings, standing(loads, owners, shards)
        peak = max(current.before.values())
        if current.imbalance(current.before) <= settings.threshold or peak < settings.min_load:
            self._trial = {}
            return None
        if not self._trial and now >= self._trial_ends_at:
            self._trial, self._trial_ends_at = plan(loads, owners, shards).moves, now + settings.window_seconds
        tried = standing(loads, {**owners, **self._trial}, shards)
        if max(tried.before.values()) * (1 + settings.threshold) / 2 > peak:
            self._trial = {}
        if not self._trial or now < max(self._trial_ends_at, self._not_before):
            return None
        chosen = plan(loads, owners, shards)
        self.cool_down(now)
        return chosen if chosen.moves else None
