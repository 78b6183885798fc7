"""The status shows what the agent can promise of the period's peak, or why it can promise nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.cycle import Cycle
from edge_agent.control.state import UnitState
from edge_agent.policies.base import Situation
from edge_agent.policies.guarantee import best_possible_kwh, bounds_breach, period_ratio, worst_peak_kwh

DERATED_SHARE = 0.98
"""A device's limit under this share of the configured power is a real loss, and not its rounding."""
ALIKE_SHARE = 0.95
"""Units whose hours at full power agree this well act as the paper's single store."""


class Guarantee(NamedTuple):
    reason: str
    ratio: float | None = None
    worst_kw: float | None = None


def guarantee_of(cycle: Cycle, accounts: Accounts) -> Guarantee:
    """Call this only while the interval is being shaved."""
    situation, interval = cycle.situation, cycle.interval
    assert cycle.plan and situation and interval  # noqa: PT018
    ledger, slot = accounts.lead(interval.slot)
    if unproved := accounts.tariff.unproved:
        return Guarantee(unproved)
    if not situation.has_history and accounts.calls_ahead(interval.slot):
        return Guarantee("a called event may take the energy that the bound needs, while there is too little history")
    if not situation.is_lead:
        return Guarantee(f"the bound covers {ledger.charge.name}, and is shown in that charge's hours")
    hours = accounts.charge.interval_h
    if lapse := _unproved_storage(cycle.site.units) or _left_bounds(situation, cycle.projected_kwh, hours):
        return Guarantee(lapse)
    if (curve := cycle.plan.proved) is None:
        return Guarantee("this interval's plan is still being solved")
    ratio = period_ratio(ledger, slot, situation, curve.ratio or math.inf)
    worst_kw = worst_peak_kwh(ledger, slot, situation, curve.ratio or math.inf) / ledger.charge.interval_h
    if curve.ratio is None:
        return Guarantee("from the upper demand bound alone: the policy proves no more just now", ratio, worst_kw)
    # No foresight can take more than the rate limit off the load's own peak.
    if ratio >= (1 + situation.problem.rate / best_possible_kwh(ledger, slot, situation)) * (1 - 1e-9):
        return Guarantee(
            "which promises no cut: on the load so far, a site with no battery keeps it too", ratio, worst_kw
        )
    one_fill = ", with perfect foresight given one full battery a day" * accounts.recharges_in(interval.slot)
    return Guarantee(f"while demand stays within its bounds and the storage delivers{one_fill}", ratio, worst_kw)


def _unproved_storage(units: Sequence[UnitState]) -> str | None:
    if any(unit.spec.fuel_cell for unit in units):
        return "the proof does not cover a fuel cell's start-up, ramp and minimum output"
    hours = [unit.energy_left_kwh / unit.spec.store.power_kw for unit in units]
    if min(hours) < ALIKE_SHARE * max(hours):
        return "the proof is for one battery, and one of these units would empty before the others"
    for unit in units:
        limit_kw, rated_kw = unit.reading.limit_kw if unit.reading else None, unit.spec.store.power_kw
        if limit_kw is not None and limit_kw < DERATED_SHARE * rated_kw:
            return f"{unit.spec.name} allows only {limit_kw:.0f} of the {rated_kw:g} kW in power_kw"
        if unit.response_s > unit.spec.response_s:
            return f"the proof does not cover the slow response of {unit.spec.name}"
        if unit.pv_kw:
            return f"the PV of {unit.spec.name} is not measured while it discharges, so the demand is not known exactly"
    return None


def _left_bounds(situation: Situation, projected_kwh: float | None, hours: float) -> str | None:
    problem = situation.problem
    bounds = f"the bounds of {problem.low / hours:.0f} to {problem.high / hours:.0f} kW"
    if (breach_kwh := bounds_breach(problem, situation.past)) is not None:
        return f"it lapsed for this window when demand of {breach_kwh / hours:.0f} kW left {bounds}"
    if projected_kwh is not None and bounds_breach(problem, [projected_kwh]) is not None:
        return f"this interval is heading for {projected_kwh / hours:.0f} kW, outside {bounds}"
    return None
