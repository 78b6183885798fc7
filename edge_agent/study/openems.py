"""OpenEMS's peak-shaving rule, rebuilt from its published behaviour: a threshold on instantaneous power.

It runs each second through the default PID filter, on an inverter that obeys within that second.
It recharges by the agent's rule, so that only the discharging is compared.
"""

from __future__ import annotations

import math
from functools import cache
from statistics import fmean

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.policies.baselines import TUNING_WINDOWS, Threshold
from edge_agent.policies.planner import LevelPlanner
from edge_agent.study.case import Study, WindowLoad
from edge_agent.study.ideal_tracker import IdealTracker
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import Slot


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


def _lasting_level_kw(trace: Trace, window: WindowLoad, store: StorageRating, recharge: Recharge | None) -> float:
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


class OpenEmsTracker(IdealTracker):
    """Its level is tuned on the latest windows or, if it `sees_future`, on the billing period itself."""

    def __init__(self, study: Study, accounts: Accounts, energy_kwh: float, sees_future: bool) -> None:
        super().__init__(accounts, LevelPlanner(Threshold(lambda _: math.inf)), energy_kwh)
        self._study, self._sees_future = study, sees_future
        self._rule = OpenEms(study.trace, accounts.store)
        self._windows = {charge.name: study.windows_of(charge) for charge in study.tariff.charges}
        self._level_kw, self._best_level_kw = cache(self._tuned_level_kw), cache(self._window_level_kw)

    def _storage_kwh(self, slot: Slot, load_kw: float) -> float:
        if active := self._accounts.active(slot):
            level_kw = min(self._level_kw(ledger, own.window_open_s) for ledger, own in active)
            if kwh := self._rule.discharge_kwh((slot.start_s, slot.end_s), level_kw, self.energy_kwh):
                return kwh
        return super()._storage_kwh(slot, load_kw)

    def _tuned_level_kw(self, ledger: Ledger, open_s: int) -> float:
        firsts = [window[0][0] for window in self._windows[ledger.charge.name].values()]
        first = self._windows[ledger.charge.name][open_s][0][0]
        if self._sees_future:
            tuning = [each for each in firsts if each.period == first.period]
        else:
            tuning = [each for each in firsts if each.start_s < open_s][-TUNING_WINDOWS:]
        refills = self._accounts.recharges_in(first)
        levels_kw = [self._best_level_kw(ledger.charge.name, each.window_open_s, refills) for each in tuning]
        return max(levels_kw) if levels_kw else fmean(self._study.range_kw)

    def _window_level_kw(self, charge: str, open_s: int, refills: bool) -> float:
        window, recharge = self._windows[charge][open_s], self._accounts.recharge if refills else None
        return _lasting_level_kw(self._study.trace, window, self._accounts.store, recharge)
