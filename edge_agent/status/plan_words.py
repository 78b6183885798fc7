"""This module puts a step of the plan in words. It imports little, so that `status` starts quickly."""

from __future__ import annotations

from typing import Any

from edge_agent.tariff.prices import money


def step_in_words(step: dict[str, Any], currency: str) -> str:
    hours, kwh = f"{step['start'][11:16]}-{step['end'][11:16]}", abs(step["storage_kwh"])
    if step["action"] == "hold":
        return f"{hours} hold {step['energy_left_kwh']:,.0f} kWh"
    worth = f"{'costs' if step['value'] < 0 else 'saves'} {money(abs(step['value']), currency, 2)}"
    doing = {"charge": "charge", "sell": "discharge", "shave": "shave a peak with"}[step["action"]]
    return f"{hours} {doing} {kwh:,.0f} kWh, which {worth} on energy"
