"""What the agent has learned of a unit, in a form that outlives a restart."""

from __future__ import annotations

import math

from edge_agent.control.memory import UnitMemory
from edge_agent.database.checkpoint import Checkpoint
from edge_agent.database.formats import SavedUnit

LONGEST_UNSAVED_S = 3600.0
"""The state is saved at least once an interval, so a crash came within this long of the last save."""


def saved_unit(unit: UnitMemory, utc_s: float, monotonic_s: float, stopping: bool) -> SavedUnit:
    stopped_by_s = None
    if unit.fuel_cell_on:  # After a crash, its watchdog stops it.
        stopped_by_s = utc_s + (0.0 if stopping else LONGEST_UNSAVED_S + unit.spec.revert_s)
    elif math.isfinite(unit.fuel_cell_stopped_s):
        stopped_by_s = utc_s + unit.fuel_cell_stopped_s - monotonic_s
    return SavedUnit(unit.soc, unit.pv, stopped_by_s)


def restored_unit(unit: UnitMemory, checkpoint: Checkpoint, utc_s: float, monotonic_s: float) -> UnitMemory:
    """Return `unit` with whatever `checkpoint` holds of it."""
    unit = unit._replace(spent=checkpoint.spent.get(unit.spec.name, unit.spent))
    if saved := checkpoint.units.get(unit.spec.name):
        unit = unit._replace(soc=saved.soc, pv=saved.pv)
        if saved.stopped_by_s is not None:
            unit = unit._replace(fuel_cell_stopped_s=monotonic_s - max(utc_s - saved.stopped_by_s, 0.0))
    return unit
