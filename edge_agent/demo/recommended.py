"""What the policy that `init` would install does with the demo's day."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.demo.day import DemoDay
from edge_agent.study.case import Case, Study
from edge_agent.study.choice import choose
from edge_agent.study.simulate import simulate
from edge_agent.tariff.tariff import Tariff
from sim_devices.load import DAY_S
from sim_devices.rig import Rig

LEARNING_DAYS = 14
"""More would keep a new user waiting."""


class Recommended(NamedTuple):
    policy: str
    earlier_days: int
    peak_kw: float


def recommended_day(demo: DemoDay) -> Recommended | None:
    """Chosen and taught on earlier days alone, then run in the live loop without sockets. None without such days."""
    charge, tariff = demo.charge, Tariff((demo.charge,))
    open_s, close_s = charge.window_on(demo.day)
    from_s = open_s - LEARNING_DAYS * DAY_S
    earlier = Study(demo.trace.part(from_s, open_s), tariff, demo.bounds_kw)
    if all(slot.window_open_s is None for slot, _ in earlier.intervals):
        return None
    case = choose(earlier, Case("anytime", demo.store)).case
    study = Study(demo.trace.part(from_s, close_s), tariff, demo.bounds_kw, Rig())
    storage_kwh = simulate(study, case, (open_s, close_s)).storage_kwh
    grids_kw = [kw - storage_kwh[slot.start_s] / charge.interval_h for slot, kw in study.windows[-1]]
    return Recommended(case.policy, len(earlier.windows), max(0.0, *grids_kw))
