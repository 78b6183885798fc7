"""Some inverters refresh their power register only now and then. Until it catches up, the setpoint stands in for it."""

from __future__ import annotations

import math
from collections import deque

from edge_agent.control.settings import Timing
from edge_agent.tuning import loop as tuning


class PowerRefresh:
    """A unit that is slow to act also leaves its power unchanged. Only a step that the meter shows first is proof."""

    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.refresh_s = 0.0
        """This is zero unless the register has been caught holding an old value."""
        self.patience_s = 0.0
        """The register may go on holding its present value for this long after a step."""
        self.is_stale = False
        """This says whether the register has yet to show a step that the unit is believed to have made."""
        self._prompt_s, self._moved_kw = timing.max_lag_s + timing.poll_s, tuning.MOVED_SHARE * rated_kw
        self._register_kw = self._told_kw = 0.0
        self._changed_s = self._told_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=4)
        self._delays_s: deque[float] = deque(maxlen=4)
        self._stepped_s = self._proved_s = math.inf
        self._grid_kw: float | None = None
        self._grid_then_kw: float | None = None

    def observe(self, now_s: float, register_kw: float, power_kw: float, told_kw: float, grid_kw: float | None) -> None:
        """`power_kw` is the battery's part of `register_kw`. `told_kw` has been in force since the last poll."""
        grid_before_kw, self._grid_kw = self._grid_kw, grid_kw
        if abs(told_kw - self._told_kw) > self._moved_kw / 2:
            self._told_kw, self._told_s = told_kw, now_s
        if register_kw != self._register_kw:
            self._register_kw = register_kw
            self._time_the_refresh(now_s)
            return
        unshown_kw = told_kw - power_kw
        if abs(unshown_kw) < self._moved_kw / 2 or self._told_s < self._changed_s - self._prompt_s:
            self._stepped_s, self._proved_s, self.is_stale, self.patience_s = math.inf, math.inf, False, self.refresh_s
            return
        if now_s < self._stepped_s:
            self._stepped_s, self._grid_then_kw = now_s, grid_before_kw
        is_telling = abs(unshown_kw) > 2 * self._moved_kw and now_s - self._told_s <= self._prompt_s
        if is_telling and grid_kw is not None and self._grid_then_kw is not None:
            gain = (self._grid_then_kw - grid_kw) / unshown_kw
            if tuning.RIGHT_GAINS[0] <= gain <= tuning.RIGHT_GAINS[1]:
                self._proved_s, self.patience_s = min(self._proved_s, now_s), tuning.SLOWEST_REFRESH_S
        self.is_stale = now_s - self._stepped_s < self.patience_s

    def _time_the_refresh(self, now_s: float) -> None:
        held_s, self._changed_s = now_s - self._changed_s, now_s
        self._gaps_s.append(held_s)
        if held_s <= self._prompt_s:
            self._delays_s.clear()
        elif self._prompt_s < now_s - self._proved_s and now_s - self._stepped_s <= tuning.SLOWEST_REFRESH_S:
            self._delays_s.append(now_s - self._stepped_s)
        self.refresh_s = 0.0
        if self._delays_s:  # A steady power leaves long gaps too, so a long gap says nothing.
            gap_s = min(self._gaps_s)
            self.refresh_s = gap_s if self._prompt_s < gap_s <= tuning.SLOWEST_REFRESH_S else max(self._delays_s)
        self._stepped_s, self._proved_s, self.is_stale, self.patience_s = math.inf, math.inf, False, self.refresh_s
