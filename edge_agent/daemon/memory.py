"""What the agent has learned of a unit, in a form that outlives a restart."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from edge_agent.control.controller import Snapshot
from edge_agent.control.units.gauge import Count
from edge_agent.control.units.unit import Unit

LONGEST_UNSAVED_S = 3600.0
"""The state is saved at least once an interval, so a crash came within this long of the last save."""


def memory_of(unit: Unit, snapshot: Snapshot, stopping: bool) -> dict[str, Any]:
    memory: dict[str, Any] = {"gauge": asdict(unit.gauge.count)}
    if unit.hybrid:
        memory["pv"] = {"highest_kw": unit.hybrid.highest_kw, "drains": unit.hybrid.drains}
    if unit.stack and unit.stack.on:  # After a crash, its watchdog stops it.
        memory["stopped_by_s"] = snapshot.utc_s + (0.0 if stopping else LONGEST_UNSAVED_S + unit.spec.revert_s)
    elif unit.stack and math.isfinite(unit.stack.stopped_s):
        memory["stopped_by_s"] = snapshot.utc_s + unit.stack.stopped_s - snapshot.monotonic_s
    return memory


def recall(unit: Unit, memory: dict[str, Any], utc_s: float, monotonic_s: float) -> None:
    unit.gauge.count = Count(**memory["gauge"])
    if unit.hybrid and "pv" in memory:
        unit.hybrid.highest_kw, unit.hybrid.drains = memory["pv"]["highest_kw"], memory["pv"]["drains"]
    if unit.stack and "stopped_by_s" in memory:
        unit.stack.stopped_s = monotonic_s - max(utc_s - memory["stopped_by_s"], 0.0)
