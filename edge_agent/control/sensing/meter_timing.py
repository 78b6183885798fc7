"""How often the meter refreshes and how far it lags are measured against the storage's own steps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from edge_agent.control.readings import MeterReading
from edge_agent.control.settings import Timing
from edge_agent.tuning import loop as tuning


class MeterTiming:
    def __init__(self, timing: Timing, rated_kw: float) -> None:
        self.refresh_s = 0.0
        """This is zero unless the meter has been caught holding an old value."""
        self.lag_s = 0.0
        """This is zero unless it has been found to be beyond `max_lag_s`."""
        self.usual_gap_s = 0.0
        """It is normal for no value to change for this long."""
        self.is_hunting = False
        """This says whether the storage keeps swinging, with no swing in the load to answer."""
        self._timing, self._rated_kw = timing, rated_kw
        self._last: MeterReading | None = None
        self._changed_s = self._power_changed_s = self._fitted_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=2)
        self._delays_s: deque[float] = deque(maxlen=4)
        self._storage_then_kw = 0.0
        self._stepped_s = math.inf
        self._storage_s: deque[float] = deque()
        self._storage_kw: deque[float] = deque()
        self._meter: deque[tuple[float, float]] = deque()

    def age_s(self, now_s: float) -> float:
        """Return how long ago the meter may have taken the power that it shows, beyond its lag."""
        if now_s == self._changed_s and not self.refresh_s:
            return 0.0
        unchanged_s = min(now_s - self._changed_s, tuning.SLOWEST_REFRESH_S)
        return max(unchanged_s, min(now_s - self._power_changed_s, self.refresh_s))

    def observe(self, now_s: float, reading: MeterReading | None, storage_kw: float) -> None:
        last, self._last = self._last, reading
        self._storage_s.append(now_s)
        self._storage_kw.append(storage_kw)
        if reading and not last:
            self._changed_s = self._power_changed_s = now_s
            self._storage_then_kw, self._stepped_s = storage_kw, math.inf
            self._meter.clear()
        elif reading and last:
            self._time_the_refresh(now_s, last, reading, storage_kw)
            gap_s = min(self._gaps_s) if self._gaps_s else 0.0
            self.usual_gap_s = min(gap_s if gap_s > self.refresh_s else self.refresh_s, tuning.SLOWEST_REFRESH_S)
        if reading and (not last or reading.power_kw != last.power_kw):
            self._meter.append((now_s, reading.power_kw))
        if now_s - self._fitted_s >= tuning.LAG_FIT_EVERY_S:
            self._fitted_s = now_s
            self._fit_the_lag(now_s)

    def _time_the_refresh(self, now_s: float, last: MeterReading, reading: MeterReading, storage_kw: float) -> None:
        """A steady load also leaves values unchanged. Only a step of the storage that is slow to show is proof."""
        if reading.power_kw != last.power_kw or reading.import_kwh != last.import_kwh:
            self._gaps_s.append(now_s - self._changed_s)
            self._changed_s = now_s
        if reading.power_kw == last.power_kw:
            visible_kw = tuning.VISIBLE_STEP_SHARE * self._rated_kw + 3 * reading.power_step_kw
            if abs(storage_kw - self._storage_then_kw) > visible_kw:
                self._stepped_s = min(self._stepped_s, now_s)
            return
        prompt_s = max(self._timing.max_lag_s, self.lag_s) + self._timing.poll_s
        held_s, delay_s = now_s - self._power_changed_s, now_s - self._stepped_s
        self._power_changed_s, self._storage_then_kw, self._stepped_s = now_s, storage_kw, math.inf
        if held_s <= prompt_s:
            self._delays_s.clear()
        elif prompt_s < delay_s <= tuning.SLOWEST_REFRESH_S:
            self._delays_s.append(min(delay_s + self._timing.poll_s, held_s))
        gap_s = min(self._gaps_s)
        if self._delays_s and prompt_s < gap_s <= tuning.SLOWEST_REFRESH_S:
            self.refresh_s = gap_s
        else:  # Once may have been a freeze.
            self.refresh_s = max(self._delays_s) if len(self._delays_s) > 1 else 0.0

    def _fit_the_lag(self, now_s: float) -> None:
        """At the true lag, the storage's steps cancel out of meter plus storage, so that sum is smoothest."""
        storage_s, powers_kw, swing_kw = self._storage_s, self._storage_kw, tuning.LAG_FIT_SWING_SHARE * self._rated_kw
        while len(storage_s) > 1 and now_s - storage_s[1] > tuning.LAG_FIT_SPAN_S + tuning.LONGEST_LAG_S:
            storage_s.popleft()
            powers_kw.popleft()
        while len(self._meter) > 1 and now_s - self._meter[1][0] > tuning.LAG_FIT_SPAN_S:
            self._meter.popleft()
        self.is_hunting = False
        if len(self._meter) < 3 or not any(powers_kw) or max(powers_kw) - min(powers_kw) < swing_kw:
            return
        times_s, grid_kw = np.array(self._meter).T
        step_s = self._timing.poll_s
        lags_s = step_s * np.arange(-(tuning.LONGEST_LAG_S // step_s), tuning.LONGEST_LAG_S // step_s + 1)
        storage_kw = np.interp(times_s - lags_s[:, None], list(storage_s), list(powers_kw))
        roughness = np.square(np.diff(grid_kw + storage_kw)).sum(axis=1)
        # Of lags that fit nearly alike, as under a cycling load, the shortest.
        best = min(np.flatnonzero(roughness <= 1.1 * roughness.min() + 1e-9), key=lambda n: abs(lags_s[n]))
        is_explained = roughness[best] < np.square(np.diff(grid_kw)).sum() / 3
        allowed = np.abs(lags_s) < self._timing.max_lag_s + step_s
        turns = reversals(powers_kw, swing_kw)
        close_fit = min(turns * tuning.LAG_FIT_PER_REVERSAL, 1 / 3)
        if is_explained and allowed[best] and roughness[np.abs(lags_s) == self.lag_s].min() > 2 * roughness[best]:
            self.lag_s = 0.0
        elif is_explained and roughness[best] < roughness[allowed].min() * close_fit:
            self.lag_s = float(abs(lags_s[best]))
        is_unprovoked = roughness[best] < np.square(np.diff(storage_kw[best])).sum() / 4
        self.is_hunting = bool(is_unprovoked) and turns >= tuning.HUNTING_REVERSALS


def reversals(powers_kw: Iterable[float], least_kw: float) -> int:
    """Return how often the power turned, counting only swings of more than `least_kw`."""
    count, direction, extreme_kw = 0, 0, None
    for power_kw in powers_kw:
        if extreme_kw is None or (power_kw - extreme_kw) * direction > 0:
            extreme_kw = power_kw
        elif abs(power_kw - extreme_kw) > least_kw:
            count, direction, extreme_kw = count + bool(direction), 1 if power_kw > extreme_kw else -1, power_kw
    return count
