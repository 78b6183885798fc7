"""What the agent has learned of a unit, in a form that outlives a restart."""

from __future__ import annotations

import math

from edge_agent.control.units.unit import Unit
from edge_agent.database.formats import PvState, UnitState

LONGEST_UNSAVED_S = 3600.0
"""The state is saved at least once an interval, so a crash came within this long of the last save."""


def unit_state(unit: Unit, utc_s: float, monotonic_s: float, stopping: bool) -> UnitState:
    pv = PvState(unit.hybrid.highest_kw, unit.hybrid.drains) if unit.hybrid else None
    stopped_by_s = None
    if unit.fuel_cell and unit.fuel_cell.on:  # After a crash, its watchdog stops it.
        stopped_by_s = utc_s + (0.0 if stopping else LONGEST_UNSAVED_S + unit.spec.revert_s)
    elif unit.fuel_cell and math.isfinite(unit.fuel_cell.stopped_s):
        stopped_by_s = utc_s + unit.fuel_cell.stopped_s - monotonic_s
    return UnitState(unit.soc.count, pv, stopped_by_s)


def restore_unit(unit: Unit, saved: UnitState, utc_s: float, monotonic_s: float) -> None:
    unit.soc.count = saved.soc
    if unit.hybrid and saved.pv:
        unit.hybrid.highest_kw, unit.hybrid.drains = saved.pv
    if unit.fuel_cell and saved.stopped_by_s is not None:
        unit.fuel_cell.stopped_s = monotonic_s - max(utc_s - saved.stopped_by_s, 0.0)
