"""How much of the slot-level saving survives in closed loop."""

from __future__ import annotations

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ratings import StorageRating
from edge_agent.policies.registry import planner_named
from edge_agent.study.case import WindowLoad, group_windows
from edge_agent.study.closed_loop import run_window
from edge_agent.study.replay import run_slots
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window
from sim_devices.demo.day import POWER_SHARE, STORE_HOURS
from sim_devices.rig import Rig


def share_kept(trace: Trace, window: Window, rig: Rig, days: int = 14) -> float:
    """The cut in daily peak on `rig`, over the cut with each slot known in advance.

    It sums the highest `days`, with the demo's store and with bounds from the whole trace.
    """
    charge, policy = DemandCharge(window, billing="day"), planner_named("anytime")
    windows = group_windows(trace.intervals(charge))
    loads_kw = [load_kw for day in windows for _, load_kw in day]
    bounds_kw = (max(min(loads_kw), 0.0), max(loads_kw))
    store = StorageRating(POWER_SHARE * bounds_kw[1], STORE_HOURS * POWER_SHARE * bounds_kw[1])

    def peak_kw(day: WindowLoad, discharged_kwh: dict[int, float]) -> float:
        return max(kw - discharged_kwh.get(slot.start_s, 0.0) / charge.interval_h for slot, kw in day)

    ideal_kw = kept_kw = 0.0
    for day in sorted(windows, key=lambda day: -peak_kw(day, {}))[:days]:
        span_s = (day[0][0].start_s, day[-1][0].end_s)
        ideal = run_slots(day, Accounts(Tariff((charge,)), store, bounds_kw), policy)
        real = run_window(trace, span_s, Accounts(Tariff((charge,)), store, bounds_kw), policy, rig).storage_kwh
        ideal_kw += peak_kw(day, {}) - peak_kw(day, ideal)
        kept_kw += peak_kw(day, {}) - peak_kw(day, real)
    return kept_kw / ideal_kw
