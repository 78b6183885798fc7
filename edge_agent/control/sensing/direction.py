"""Checks that discharge lowers the meter's reading. If it raised it, the loop would run to its limit."""

from __future__ import annotations

import math
from collections import deque

from edge_agent.control.settings import Timing

STEP_SHARE = 0.1
"""Of the storage's power: the least step that is judged."""
RAMP_S = 12.0
TOLERANCE = 0.4


class DirectionCheck:
    """Judges steps in storage power until one has shown the right way.

    A rise in load also raises storage and grid together, so a wrong-looking step proves nothing.
    It only starts a pause, whose own step has no such cause and decides.
    """

    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.wrong = False
        self._steady_s = timing.max_lag_s + timing.poll_s
        self._step_kw = STEP_SHARE * rated_kw
        self._history: deque[tuple[float, float, float]] = deque()
        self._settled = False
        self._pause: tuple[float, float, float] | None = None

    @property
    def forbids_discharge(self) -> bool:
        return self.wrong or self._pause is not None

    def try_again(self) -> None:
        if self.wrong:
            self.wrong = self._settled = False

    def observe(self, now_s: float, grid_kw: float, storage_kw: float) -> None:
        if self._settled:
            return
        if self._pause:
            paused_s, grid_then_kw, storage_then_kw = self._pause
            if now_s - paused_s >= RAMP_S + self._steady_s:
                gain = self._gain(grid_kw - grid_then_kw, storage_kw - storage_then_kw)
                self.wrong, self._pause = abs(gain - 1) < TOLERANCE, None
                self._settled = self.wrong or abs(gain + 1) < TOLERANCE
            return
        history = self._history
        history.append((now_s, grid_kw, storage_kw))
        while now_s - history[0][0] > RAMP_S + 4 * self._steady_s:
            history.popleft()
        first_s, grid_then_kw, storage_then_kw = history[0]
        step_kw = storage_kw - storage_then_kw
        if abs(step_kw) < self._step_kw:
            return
        drifts_kw = [kw - storage_then_kw for time_s, _, kw in history if time_s <= first_s + self._steady_s]
        drifts_kw += [kw - storage_kw for time_s, _, kw in history if time_s >= now_s - self._steady_s]
        if max(map(abs, drifts_kw)) > TOLERANCE / 2 * abs(step_kw):
            return
        gain = self._gain(grid_kw - grid_then_kw, step_kw)
        self._settled = abs(gain + 1) < TOLERANCE
        if abs(gain - 1) < TOLERANCE and abs(storage_kw) >= self._step_kw:
            self._pause = history[-1]
            history.clear()

    def _gain(self, grid_step_kw: float, storage_step_kw: float) -> float:
        return grid_step_kw / storage_step_kw if abs(storage_step_kw) >= self._step_kw / 2 else math.nan
