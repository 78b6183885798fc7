"""A unit's own account of c, the most that one window may take from it."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.control.ration import Ration

FAR_AHEAD_S = 6 * 3600
"""A window that opens this long after the present was entered on a wrong date."""


@dataclass
class Spent:
    """Discharge in the latest window, and apart from that, since it closed. Each may reach c.

    Recharging that the agent commanded and measured is taken off both, after losses. The `left`
    pair is as in `Ration`.
    """

    window_open_s: int = 0
    window_kwh: float = 0.0
    outside_kwh: float = 0.0
    left_open_s: int = 0
    left_kwh: float = 0.0


class Allowance:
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
        """`jumped` says that the clock did not run on to `utc_s`. Returns whether c was renewed."""
        spent, just_spent_kwh = self.spent, self._just_spent_kwh * self.in_window
        self.in_window = window_open_s is not None
        if window_open_s is None and jumped and spent.left_open_s <= utc_s < spent.window_open_s - FAR_AHEAD_S:
            window_open_s = spent.left_open_s
        if window_open_s is None or window_open_s == spent.window_open_s:
            return False
        ration = Ration(spent.window_open_s, spent.window_kwh, spent.left_open_s, spent.left_kwh)
        ration = ration.jumped(window_open_s, just_spent_kwh) if jumped else ration.renewed(window_open_s)
        self.spent = Spent(ration.turn, ration.used, 0.0, ration.left_turn, ration.left_used)
        self._just_spent_kwh = min(just_spent_kwh, ration.used)
        return ration.used == 0
