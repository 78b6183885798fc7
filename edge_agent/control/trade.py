"""Turns a plan's energy targets into the powers that reach them by the interval's end."""

from __future__ import annotations

import math
from typing import NamedTuple

from edge_agent.policies.plan import PlanInForce

LEAST_SPREAD_S = 30.0
"""What is left to trade is spread over at least this long."""


class Trade(NamedTuple):
    """All powers are magnitudes.

    Attributes:
        export_kw: How far the sale may take the site into export.
        buy_kw: The most to charge from the grid. It is infinite where only the ceiling limits it.
        surplus_kw: What to charge from a surplus, whatever the ceiling.
        waits: Whether a plan that only refills leaves that to cheaper hours.
    """

    sell_kw: float = 0.0
    export_kw: float = 0.0
    buy_kw: float = 0.0
    surplus_kw: float = 0.0
    waits: bool = False


def trade_of(in_force: PlanInForce, energy_kwh: float, room_kwh: float, load_kw: float, remaining_s: float) -> Trade:
    """`energy_kwh` is what the storage can deliver now, and `room_kwh` is what it can take from the grid."""
    plan, hours = in_force.plan, in_force.accounts.charge.interval_h
    targets, storage = plan.energy, plan.storage
    if plan.charge_ceiling_kwh is None:
        return Trade()
    if not plan.trades:
        waits = room_kwh <= (storage.capacity - targets.fill_from_grid_kwh) / storage.efficiency
        return Trade(waits=room_kwh > 0) if waits else Trade(buy_kw=math.inf)

    left_h, export_kw = max(remaining_s, LEAST_SPREAD_S) / 3600, storage.export_rate / hours
    to_load_kw = min((energy_kwh - targets.sell_to_load_kwh) / left_h, load_kw - targets.least_import_kwh / hours)
    to_export_kw = min((energy_kwh - targets.sell_to_export_kwh) / left_h, load_kw + export_kw)
    if to_export_kw > max(to_load_kw, 0.0):
        return Trade(to_export_kw, export_kw)
    if to_load_kw > 0:
        return Trade(to_load_kw)

    def filling_kw(target_kwh: float) -> float:
        if target_kwh >= storage.capacity * (1 - 1e-9):  # The battery says when it is full.
            return math.inf
        return max(target_kwh - energy_kwh, 0.0) / storage.efficiency / left_h

    surplus_kw = min(filling_kw(targets.fill_from_surplus_kwh), max(-load_kw, 0.0))
    return Trade(buy_kw=filling_kw(targets.fill_from_grid_kwh), surplus_kw=surplus_kw)
