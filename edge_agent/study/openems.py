"""OpenEMS's peak-shaving rule, rebuilt from its published behaviour: a threshold on instantaneous power.

It runs each second through the default PID filter, on an inverter that obeys within that second.
It recharges by the agent's rule, so that only the discharging is compared.
"""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.study.case import WindowLoad
from edge_agent.study.trace import Trace


class PidFilter:
    """In watts. Its gains are per cycle."""

    def __init__(self) -> None:
        self._error_sum = 0.0
        self._last_measured: float | None = None

    def output(self, wish: float, measured: float, least: float, most: float) -> float:
        wish = min(max(wish, least), most)
        if (error := wish - measured) == 0:
            return wish
        change = 0.0 if self._last_measured is None else measured - self._last_measured
        output = 0.3 * error + 0.3 * self._error_sum - 0.1 * change
        limit = 10 * max(abs(least), abs(most))
        self._error_sum, self._last_measured = min(max(self._error_sum + error, -limit), limit), measured
        return min(max(round(output), least), most)


def lasting_level_kw(trace: Trace, window: WindowLoad, store: StorageRating, recharge: Recharge | None) -> float:
    """The level at which this rule gives that window its lowest instantaneous peak."""
    hours = trace.step_s / 3600
    demands = np.concatenate([trace.between(slot.start_s, slot.end_s) for slot, _ in window]) * hours
    refills = (recharge.power_kw * hours, recharge.efficiency) if recharge else ()
    return StorageModel(store.usable_kwh, store.power_kw * hours, *refills).lowest_level(demands) / hours


class OpenEms:
    def __init__(self, trace: Trace, store: StorageRating) -> None:
        self._trace = trace
        self._most_watts = 1000 * store.power_kw
        self._pid, self._watts, self._end_s = PidFilter(), 0.0, 0

    def discharge_kwh(self, span_s: tuple[int, int], level_kw: float, energy_kwh: float) -> float:
        if span_s[0] != self._end_s:
            self._pid, self._watts = PidFilter(), 0.0
        watts, left_ws = self._watts, energy_kwh * 3.6e6
        for load_kw in self._trace.between(*span_s).tolist():
            wish, seconds = max(round(1000 * (load_kw - level_kw)), 0), self._trace.step_s
            while seconds and (wish or watts):
                most = int(min(self._most_watts, left_ws))
                settled = min(wish, most) == watts
                watts = self._pid.output(wish, watts, 0, most)
                # Once it has settled, nothing changes until the load does or the store runs low.
                run_s = seconds if settled and (left_ws >= watts * (seconds + 1)) else 1
                left_ws, seconds = left_ws - watts * run_s, seconds - run_s
        self._watts, self._end_s = watts, span_s[1]
        return (energy_kwh * 3.6e6 - left_ws) / 3.6e6
