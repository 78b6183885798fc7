"""The status shows a trading plan's day ahead."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from edge_agent.policies.plan import Schedule
from edge_agent.tariff.charge import DemandCharge


@lru_cache(maxsize=1)
def plan_status(schedule: Schedule, charge: DemandCharge) -> dict[str, Any]:
    def time(intervals: int) -> str:
        return charge.local(schedule.start_s + intervals * charge.interval_s).isoformat()

    return {
        "why": schedule.why,
        "price_per_kwh": schedule.price_per_kwh,
        "reserve_kwh": schedule.reserve_kwh,
        "steps": [
            {
                "start": time(step.first),
                "end": time(step.end),
                "action": step.action,
                "storage_kwh": step.storage_kwh,
                "value": step.value,
                "energy_left_kwh": step.energy_left_kwh,
            }
            for step in schedule.steps
        ],
    }
