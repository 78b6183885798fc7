"""OpenEMS's peak-shaving rule, rebuilt from its published behaviour: a threshold on instantaneous power.

It runs each second through the default PID filter, on an inverter that obeys within that second.
Its recharging is left out, since every back-test starts each window full.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from edge_agent.pmd import Problem, offline_peak
from edge_agent.policies.ledger import Store
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge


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


def lasting_level_kw(trace: Trace, spans_s: Iterable[tuple[int, int]], store: Store) -> float | None:
    """The level at which this rule gives those windows their lowest instantaneous peak; None without any."""
    hours, levels_kw = trace.step_s / 3600, []
    for span_s in spans_s:
        demands = (np.nan_to_num(trace.between(*span_s)) * hours).tolist()
        problem = Problem(len(demands), store.usable_kwh, store.power_kw * hours, 0, 0)
        levels_kw.append(offline_peak(problem, demands) / hours)
    return max(levels_kw, default=None)


def run_openems(
    trace: Trace, span_s: tuple[int, int], charge: DemandCharge, store: Store, level_kw: float
) -> dict[int, float]:
    """The kWh discharged, by interval start."""
    pid, watts, left_ws = PidFilter(), 0.0, store.usable_kwh * 3.6e6
    discharged_kwh = dict.fromkeys(range(*span_s, charge.interval_s), 0.0)
    for step, load_kw in enumerate(np.nan_to_num(trace.between(*span_s)).tolist()):
        wish, seconds, before_ws = max(round(1000 * (load_kw - level_kw)), 0), trace.step_s, left_ws
        while seconds and (wish or watts):
            most = int(min(1000 * store.power_kw, left_ws))
            settled = min(wish, most) == watts
            watts = pid.output(wish, watts, 0, most)
            # Once it has settled, nothing changes until the load does or the store runs low.
            run_s = seconds if settled and (left_ws >= watts * (seconds + 1)) else 1
            left_ws, seconds = left_ws - watts * run_s, seconds - run_s
        discharged_kwh[span_s[0] + step * trace.step_s // charge.interval_s * charge.interval_s] += (
            before_ws - left_ws
        ) / 3.6e6
    return discharged_kwh
