"""These rules hold the import to the plan's level, and have the units ready to do so."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.request import Request
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.rules.steering import Steering
from edge_agent.control.settings import UnitSpec
from edge_agent.tuning import loop as tuning

SOURCE = "peak shaving"
AT_RISK = Request("readiness", at_risk=True)


class Readiness:
    """This rule starts slow units ahead of billed hours, and says when the period's peak is at risk."""

    def __init__(self, accounts: Accounts, specs: Sequence[UnitSpec]) -> None:
        self._accounts, self._hours = accounts, accounts.charge.interval_h
        # A battery's converter burns no fuel, so it is started ahead however quick it is.
        slow_s = tuning.SLOW_START_SHARE * accounts.charge.interval_s
        self._slow = [spec for spec in specs if spec.startup_s > (slow_s if spec.fuel_cell else 0.0)]

    def request(self, inputs: RuleInputs) -> Request | None:
        level = inputs.in_force.plan.level
        at_risk = level is not None and inputs.load_kw * self._hours > level.situation.least_peak
        if not self._slow:
            return AT_RISK if at_risk else None
        utc_s = inputs.time.utc_s
        is_billed = self._is_billed(utc_s)
        names = tuple(spec.name for spec in self._slow if is_billed or self._is_billed(utc_s + spec.startup_s))
        return Request(AT_RISK.source, keep_warm=names, at_risk=at_risk)

    def _is_billed(self, utc_s: float) -> bool:
        slot = self._accounts.charge.slot_at(utc_s)
        return slot.window_open_s is not None and self._accounts.bounds_kw(slot) is not None


class PeakShaving:
    def __init__(self, accounts: Accounts, steering: Steering) -> None:
        self._accounts, self._steering, self._hours = accounts, steering, accounts.charge.interval_h
        self._level_kw: float | None = None
        """The latest level from before the clock was set."""

    def request(self, inputs: RuleInputs) -> Request | None:
        in_force, plan = inputs.in_force, inputs.in_force.plan
        if plan.level is None:
            return self._hold_former_level(inputs) if inputs.former else None

        # Where the policy wants no discharge, this interval's charging may stand as far as `free_kwh`.
        margin = tuning.PLANNED_GIVE_BACK_SHARE if plan.counts_on_headroom else tuning.GIVE_BACK_SHARE
        free_kwh = (plan.charge_ceiling_kwh or 0.0) * (1 - margin)
        free_kwh = min(free_kwh, self._accounts.allowed_kwh(in_force.slot, free_kwh))

        def due_kwh(demand_kwh: float) -> float:
            kwh = in_force.shaving_kwh(demand_kwh)
            return kwh if kwh > 0 else min(demand_kwh - free_kwh, 0.0)

        def guarded_kwh(demand_kwh: float, rise_kwh: float) -> float:
            if (kwh := in_force.guarded_kwh(demand_kwh, rise_kwh)) > 0:
                return kwh
            if not plan.counts_on_headroom or inputs.interval.storage_kwh >= 0:
                return min(demand_kwh + rise_kwh - free_kwh, 0.0)
            # A plan's own ceiling is guarded against part of the rise, and the load's own peak against all of it.
            bare_kwh = self._accounts.charging_limit_kwh(in_force.slot, math.inf, demand_kwh) * (1 - margin)
            likely_kwh = demand_kwh + tuning.PLANNED_CHARGE_RISE_SHARE * rise_kwh
            return min(max(likely_kwh - free_kwh, demand_kwh + rise_kwh - bare_kwh), 0.0)

        high_kw = plan.level.situation.problem.high / self._hours
        request = self._steering.request(SOURCE, inputs, high_kw, due_kwh, guarded_kwh)
        if request.projected_kwh is not None and not inputs.former:
            self._level_kw = in_force.level_kwh(request.projected_kwh) / self._hours
        return request

    def _hold_former_level(self, inputs: RuleInputs) -> Request | None:
        """The clock may have been set out of a window by mistake, so that window's level is held for a while."""
        former = inputs.former
        was_billed = former and former.slot.window_open_s is not None and former.since_s < tuning.FORMER_LEVEL_S
        if not was_billed or self._level_kw is None or inputs.site.trust.is_reversed:
            return None
        return Request(SOURCE, discharge_kw=self._steering.hold(inputs.load_kw - self._level_kw))
