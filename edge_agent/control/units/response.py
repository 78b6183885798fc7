"""How soon and how fast a unit follows its setpoint is measured as it runs."""

from __future__ import annotations

import math
from collections import deque

from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.tuning import loop as tuning


class Response:
    """It holds the latest measurements.

    Attributes:
        ramp_kw_per_s: It is infinite until the ramp has been seen to hold a setpoint back.
        dead_time_s: This is the lesser of the last two, so that one hesitation does not count.
        response_s: The unit takes at most this long to go from rated power to zero.
        is_slow: It is slower than the loop usually allows for.
        run_on_s: A setpoint can go on for this long if the agent dies just after sending it.
        timeout_s: The unit may stand still short of its setpoint for this long.
    """

    def __init__(self, spec: UnitSpec, timing: Timing) -> None:
        self._spec, self._timing = spec, timing
        self._moved_kw = tuning.MOVED_SHARE * spec.store.power_kw
        self._dead_times_s = deque([0.0, 0.0], maxlen=2)
        self._before: tuple[float, float] | None = None
        self._resting: tuple[float, float] | None = None
        self._ramping_from: tuple[float, float] | None = None
        self._fastest_kw_per_s = 0.0
        self._set_ramp(math.inf)

    def reach_kw(self, power_kw: float) -> float:
        """Return the setpoint that keeps it ramping as fast as it can, from `power_kw`."""
        ahead_s = self.dead_time_s + self._timing.max_lag_s + self._timing.poll_s
        return max(power_kw, 0.0) + self.ramp_kw_per_s * ahead_s

    def assume(self, ramp_kw_per_s: float, dead_time_s: float) -> None:
        """Start from an earlier measurement."""
        self._dead_times_s.extend([dead_time_s, dead_time_s])
        self._set_ramp(ramp_kw_per_s)

    def lose_track(self) -> None:
        self._before = self._resting = self._ramping_from = None

    def observe(self, now_s: float, power_kw: float, setpoint_kw: float) -> None:
        """`setpoint_kw` has been in force since the last poll."""
        before, self._before = self._before, (now_s, power_kw)
        if before and now_s > before[0]:
            self._time_the_start(before[0], power_kw, setpoint_kw)
            self._time_the_ramp(now_s, (power_kw - before[1]) / (now_s - before[0]), setpoint_kw - power_kw)
        is_still = before is None or abs(power_kw - before[1]) < self._moved_kw
        if is_still and abs(setpoint_kw - power_kw) < 2 * self._moved_kw:
            self._resting = (now_s, power_kw)

    def _set_ramp(self, ramp_kw_per_s: float) -> None:
        """Work out again all that follows from the ramp and the dead times."""
        spec = self._spec
        self.ramp_kw_per_s, self.dead_time_s = ramp_kw_per_s, min(self._dead_times_s)
        self.response_s = max(spec.response_s, self.dead_time_s + spec.store.power_kw / ramp_kw_per_s)
        self.is_slow = self.response_s > spec.response_s or self.dead_time_s > self._timing.max_lag_s
        self.run_on_s = spec.revert_s + self.response_s
        self.timeout_s = max(spec.response_s, 1.5 * max(self._dead_times_s)) + self._timing.max_lag_s

    def _time_the_start(self, before_s: float, power_kw: float, setpoint_kw: float) -> None:
        if not self._resting or abs(power_kw - self._resting[1]) < self._moved_kw:
            return
        (rested_s, rested_kw), self._resting = self._resting, None
        was_told_to = (setpoint_kw - rested_kw) * (power_kw - rested_kw) > 0
        dead_time_s = before_s - rested_s - self._moved_kw / self.ramp_kw_per_s
        if was_told_to and dead_time_s <= tuning.LONGEST_DEAD_TIME_S:
            self._dead_times_s.append(max(dead_time_s, 0.0))
            self._set_ramp(self.ramp_kw_per_s)

    def _time_the_ramp(self, now_s: float, slope_kw_per_s: float, gap_kw: float) -> None:
        """Only a unit that is further behind than its delays explain shows its own ramp."""
        speed_kw_per_s, delay_s = abs(slope_kw_per_s), self._timing.max_lag_s + self._timing.poll_s
        if speed_kw_per_s > self.ramp_kw_per_s and speed_kw_per_s * self._timing.poll_s >= self._moved_kw:
            self._set_ramp(speed_kw_per_s)
        is_behind = abs(gap_kw) >= 5 * self._moved_kw and abs(gap_kw) >= speed_kw_per_s * (self.dead_time_s + delay_s)
        if not (is_behind and slope_kw_per_s * gap_kw > 0):
            self._ramping_from = None
            return
        assert self._before
        if self._ramping_from is None:
            self._ramping_from, self._fastest_kw_per_s = self._before, 0.0
        self._fastest_kw_per_s = max(self._fastest_kw_per_s, speed_kw_per_s)
        from_s, from_kw = self._ramping_from
        if now_s - from_s >= delay_s and abs(self._before[1] - from_kw) >= self._moved_kw:
            self._set_ramp(self._fastest_kw_per_s)
