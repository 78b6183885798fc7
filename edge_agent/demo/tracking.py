"""How much of the cut that ideal tracking makes survives in closed loop, with the demo's battery."""

from __future__ import annotations

from dataclasses import replace

from edge_agent.accounts.ratings import StorageRating
from edge_agent.demo.day import POWER_SHARE, STORE_HOURS
from edge_agent.study.case import Case, Study, WindowLoad, group_windows, span_s
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window
from sim_devices.rig import Rig


def share_kept(trace: Trace, window: Window, rig: Rig, days: int = 14) -> float:
    """Return the cut in daily peak on `rig`, over the cut with each interval known in advance.

    It sums the highest `days` under `anytime`, with bounds from the whole trace, and leaves out no poll.
    """
    charge = DemandCharge(window, billing="day")
    windows = group_windows(trace.intervals(charge))
    loads_kw = [load_kw for day in windows for _, load_kw in day]
    bounds_kw = (max(min(loads_kw), 0.0), max(loads_kw))
    case = Case("anytime", StorageRating(POWER_SHARE * bounds_kw[1], STORE_HOURS * POWER_SHARE * bounds_kw[1]))

    def cut_kw(day: WindowLoad, on_rig: Rig | None) -> float:
        study = Study(trace.part(*span_s(day)), Tariff((charge,)), bounds_kw, on_rig)
        storage_kwh = simulate(study, case).storage_kwh
        return max(kw for _, kw in day) - max(kw - storage_kwh[slot.start_s] / charge.interval_h for slot, kw in day)

    highest = sorted(windows, key=lambda day: -max(kw for _, kw in day))[:days]
    full_rig = replace(rig, polls_in_full=True)
    return sum(cut_kw(day, full_rig) for day in highest) / sum(cut_kw(day, None) for day in highest)
