"""These rules move the stored energy toward the plan's targets by the end of the interval."""

from __future__ import annotations

import math

from edge_agent.control.request import Request
from edge_agent.control.rules.charging import Charging
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.tuning import loop as tuning

TRADING, RECHARGING = "trading", "recharging"


class Trading:
    """This rule follows a plan whose targets were set by prices. Only the batteries trade."""

    def __init__(self, charging: Charging) -> None:
        self._charging = charging

    def request(self, inputs: RuleInputs) -> Request | None:
        plan, accounts, _ = inputs.in_force
        if not plan.trades or plan.charge_ceiling_kwh is None or inputs.site.trust.is_reversed:
            return None
        targets, storage, hours = plan.energy, plan.storage, accounts.charge.interval_h
        energy_kwh, load_kw = inputs.site.battery_kwh, inputs.load_kw
        left_h = max(inputs.interval.remaining_s, tuning.LEAST_TRADE_SPREAD_S) / 3600

        export_kw = storage.export_rate / hours
        to_load_kw = min((energy_kwh - targets.sell_to_load_kwh) / left_h, load_kw - targets.least_import_kwh / hours)
        to_export_kw = min((energy_kwh - targets.sell_to_export_kwh) / left_h, load_kw + export_kw)
        if to_export_kw > 0 and to_export_kw > to_load_kw:
            return Request(TRADING, discharge_kw=to_export_kw, export_kw=export_kw, batteries_only=True)
        if to_load_kw > 0:
            return Request(TRADING, discharge_kw=to_load_kw, batteries_only=True)
        if not self._charging.is_possible(inputs):
            return None

        def filling_kw(target_kwh: float) -> float:
            if target_kwh >= storage.capacity * (1 - 1e-9):  # The battery says when it is full.
                return math.inf
            return max(target_kwh - energy_kwh, 0.0) / storage.efficiency / left_h

        buy_kw = filling_kw(targets.fill_from_grid_kwh)
        surplus_kw = min(filling_kw(targets.fill_from_surplus_kwh), -load_kw) if load_kw < 0 else 0.0
        if not (buy_kw or surplus_kw):
            return None
        level_kw = plan.charge_ceiling_kwh / hours
        charge_kw, ceiling_kw = self._charging.power_kw(
            inputs, level_kw, buy_kw, surplus_kw, is_planned=plan.counts_on_headroom
        )
        return Request(TRADING, charge_kw=charge_kw, charge_ceiling_kw=ceiling_kw)


class Recharging:
    """This rule refills the batteries under a plan that does not trade, as fast as the headroom allows."""

    def __init__(self, charging: Charging) -> None:
        self._charging = charging

    def request(self, inputs: RuleInputs) -> Request | None:
        plan, accounts, _ = inputs.in_force
        if plan.trades or plan.charge_ceiling_kwh is None or not self._charging.is_possible(inputs):
            return None
        left_for_later_kwh = (plan.storage.capacity - plan.energy.fill_from_grid_kwh) / plan.storage.efficiency
        if inputs.site.room_kwh <= left_for_later_kwh:
            return Request(RECHARGING, waits=True)
        level_kw = plan.charge_ceiling_kwh / accounts.charge.interval_h
        charge_kw, ceiling_kw = self._charging.power_kw(inputs, level_kw, math.inf, is_planned=plan.counts_on_headroom)
        return Request(RECHARGING, charge_kw=charge_kw, charge_ceiling_kw=ceiling_kw)
