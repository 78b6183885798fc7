"""These values tell the control step what it must know about the equipment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from edge_agent.accounts.ratings import StorageRating


@dataclass(frozen=True)
class Timing:
    """This is the pace of the poll loop and of its devices.

    Attributes:
        poll_s: The time between steps.
        max_lag_s: The most by which the meter's and an inverter's readings can differ in age.
        grace_s: The last meter reading stands in for missing ones this long. Then discharge stops.
    """

    poll_s: float = 1.0
    max_lag_s: float = 3.0
    grace_s: float = 20.0
    longest_step_s: float = 0.0
    """A simulation may leave out polls for this long. The daemon never does."""

    @cached_property
    def longest_poll_s(self) -> float:
        """Readings further apart than this say nothing of the time between them."""
        return max(self.grace_s, 3 * self.poll_s, self.longest_step_s)


@dataclass(frozen=True)
class FuelCellSpec:
    """This is what a fuel cell needs, beyond what a battery does."""

    startup_s: float
    min_power_kw: float
    ramp_up_kw_per_s: float
    ramp_down_kw_per_s: float
    min_run_s: float
    min_rest_s: float


@dataclass(frozen=True)
class UnitSpec:
    """This is one storage unit. `revert_s` is how long it keeps a setpoint that is not renewed."""

    name: str
    store: StorageRating
    revert_s: float = 15.0
    fuel_cell: FuelCellSpec | None = None
    charge_kw: float = 0.0
    """This is zero for a unit that is never charged."""
    may_have_pv: bool = False
    """This says whether its power and its setpoint are at AC terminals that PV may also feed."""
    start_s: float = 0.0
    """This is how long a battery's converter may take to start."""

    @property
    def startup_s(self) -> float:
        return self.fuel_cell.startup_s if self.fuel_cell else self.start_s

    @property
    def response_s(self) -> float:
        """This is the most that it should take to go from rated power to zero."""
        return 10.0 + (self.store.power_kw / self.fuel_cell.ramp_down_kw_per_s if self.fuel_cell else 0.0)

    @property
    def run_on_s(self) -> float:
        """This is how long a setpoint can go on if the agent dies just after sending it."""
        return self.revert_s + self.response_s
