"""Each unit has a budget for each window, which is its usable energy. The paper calls that energy c."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.control.quota import Quota
from edge_agent.tuning import loop as tuning


@dataclass
class Spent:
    """This is the discharge in the latest window and, apart from that, since it closed. Each may reach c.

    Recharging that the agent commanded and measured is taken off both, after losses. The `left`
    pair is the `former` pair of `Quota`.
    """

    window_open_s: int = 0
    window_kwh: float = 0.0
    outside_kwh: float = 0.0
    left_open_s: int = 0
    left_kwh: float = 0.0


class EnergyBudget:
    def __init__(self) -> None:
        self.spent = Spent()
        self.in_window = False
        self._just_spent_kwh = 0.0

    @property
    def spent_kwh(self) -> float:
        return self.spent.window_kwh if self.in_window else self.spent.outside_kwh

    def spend(self, discharged_kwh: float) -> None:
        if self.in_window:
            self.spent.window_kwh += discharged_kwh
            self._just_spent_kwh += discharged_kwh
        else:
            self.spent.outside_kwh += discharged_kwh

    def refund(self, gained_kwh: float) -> None:
        self.spent.window_kwh = max(self.spent.window_kwh - gained_kwh, 0.0)
        self.spent.outside_kwh = max(self.spent.outside_kwh - gained_kwh, 0.0)

    def follow(self, utc_s: float, window_open_s: int | None, jumped: bool) -> bool:
        """`jumped` says that the clock did not run on to `utc_s`. Return whether c was renewed."""
        spent, just_spent_kwh = self.spent, self._just_spent_kwh * self.in_window
        self.in_window = window_open_s is not None
        if window_open_s is None and jumped and spent.left_open_s <= utc_s < spent.window_open_s - tuning.FAR_AHEAD_S:
            window_open_s = spent.left_open_s
        if window_open_s is None or window_open_s == spent.window_open_s:
            return False
        quota = Quota(spent.window_open_s, spent.window_kwh, spent.left_open_s, spent.left_kwh)
        quota = quota.jumped(window_open_s, just_spent_kwh) if jumped else quota.renewed(window_open_s)
        self.spent = Spent(quota.number, quota.used, 0.0, quota.former_number, quota.former_used)
        self._just_spent_kwh = min(just_spent_kwh, quota.used)
        return quota.used == 0
