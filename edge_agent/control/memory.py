"""A controller must remember these values across a restart. They are copied only when asked for."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.control.sensing.interval_meter import ResumePoint
from edge_agent.control.settings import UnitSpec
from edge_agent.control.units.energy_budget import Spent
from edge_agent.control.units.soc_estimator import SocCount


class PvState(NamedTuple):
    """This is what is known of the PV on a hybrid inverter. The fields are as in `Hybrid`."""

    highest_kw: float
    drains: bool


class UnitMemory(NamedTuple):
    spec: UnitSpec
    spent: Spent
    in_window: bool
    soc: SocCount
    pv: PvState | None
    fuel_cell_on: bool
    fuel_cell_stopped_s: float
    """This is when the fuel cell last stopped, on the monotonic clock. It is minus infinity if that is not known."""
    is_discharging: bool
    """This says whether the command in force is to discharge."""
    run_on_kw: float
    """This is the discharge that would go on until the watchdog expired, if the agent died now."""
    response_s: float

    @property
    def run_on_s(self) -> float:
        return self.spec.revert_s + self.response_s


class Memory(NamedTuple):
    units: tuple[UnitMemory, ...]
    resume_point: ResumePoint | None
    open_interval: Interval | None = None
