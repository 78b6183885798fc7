"""What the controller is doing and what it can promise, in kW. docs/operating.md lists the keys."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.alarms import notes_of
from edge_agent.control.controller import Controller
from edge_agent.control.health import Faults, mode_of, unit_fault
from edge_agent.control.plan_status import plan_status
from edge_agent.control.units.unit import Unit
from edge_agent.forecast.usage import hidden_per_kw
from edge_agent.policies.base import Situation
from edge_agent.policies.guarantee import best_possible_kwh, bounds_breach, period_ratio, worst_peak_kwh

DERATED_SHARE = 0.98
"""A device's limit under this share of the configured power is a real loss, not its rounding."""
ALIKE_SHARE = 0.95
"""Units whose hours at full power agree this well act as the paper's single store."""


class _Guarantee(NamedTuple):
    reason: str
    ratio: float | None = None
    worst_kw: float | None = None


def status_of(controller: Controller, faults: Faults) -> dict[str, Any]:
    accounts, snapshot, plan = controller.accounts, controller.snapshot, controller.plan
    ledger, slot = accounts.lead(controller.intervals.slot) if controller.intervals else (accounts.ledgers[0], None)
    charge, hours = ledger.charge, ledger.charge.interval_h
    charges = [_charge_status(accounts, each, slot.start_s) for each in accounts.ledgers] if slot else []
    mode, reason = mode_of(controller, faults)
    override, meter = (snapshot.override, snapshot.meter) if snapshot else (None, None)
    level_kw = hindsight_kw = None
    if slot and plan and (situation := plan.in_force.situation):
        if situation.is_lead and not accounts.tariff.unproved:
            hindsight_kw = best_possible_kwh(ledger, slot, situation) / hours
        if controller.projected_kwh is not None:
            level_kw = plan.in_force.level_kwh(controller.projected_kwh) / hours
    if override:
        level_kw = override.kw if override.action == "limit" else None
    ratio_reason, ratio, worst_kw = _guarantee(controller) if mode == "shaving" else _Guarantee(reason)
    schedule = plan.in_force.plan.schedule if plan and mode not in ("safe", "override") else None
    units = [_unit_status(unit, faults) for unit in controller.group.units]
    gauged = [
        (unit.spec.store.energy_kwh, row["soc_pct"]) for unit, row in zip(controller.group.units, units, strict=True)
    ]
    gauged = [(kwh, soc_pct) for kwh, soc_pct in gauged if soc_pct is not None]
    return {
        "time": charge.local(int(snapshot.utc_s)).isoformat() if snapshot else None,
        "mode": mode,
        "reason": reason,
        "grid_kw": meter.power_kw if meter else None,
        "storage_kw": _total(units, "storage_kw"),
        "load_kw": controller.sensor.load_kw if meter else None,
        "setpoint_kw": _total(units, "setpoint_kw"),
        "supplied_kvar": controller.compensator.supplied_kvar if controller.compensator else None,
        "in_control": any(unit["in_control"] for unit in units),
        "limited_by": next((unit["limited_by"] for unit in units if unit["limited_by"]), None),
        "soc_pct": sum(kwh * pct for kwh, pct in gauged) / sum(kwh for kwh, _ in gauged) if gauged else None,
        "energy_left_kwh": _total(units, "energy_left_kwh"),
        "level_kw": level_kw,
        "window": str(charge.window),
        "bounds_kw": ledger.bounds_kw(slot) if slot else None,
        "period": slot.period if slot else None,
        "period_peak_kw": ledger.peak_kwh(slot) / hours if slot else None,
        "period_peak_without_kw": ledger.peak_without_kwh(slot) / hours if slot else None,
        "period_saving": math.fsum(each["saving"] for each in charges) if slot and accounts.tariff.is_priced else None,
        "currency": accounts.tariff.currency,
        "charge": charge.name,
        "charges": charges,
        "charge_ceiling_kw": controller.charging.ceiling_kw,
        "interval": _interval_status(controller),
        "hindsight_kw": hindsight_kw,
        "ratio": ratio,
        "bound_kw": ratio and hindsight_kw and ratio * hindsight_kw,
        "worst_kw": worst_kw,
        "ratio_reason": ratio_reason,
        "override": override
        and {
            "action": override.action,
            "kw": override.kw,
            "until": charge.local(int(override.until_s)).isoformat(),
            "who": override.who,
            "why": override.why,
        },
        "calls": [
            {
                "start": charge.local(call.start_s).isoformat(),
                "end": charge.local(call.end_s).isoformat(),
                "price_per_kw": call.price_per_kw,
                "under_kw": call.under_kw,
            }
            for call in accounts.calls
            if not snapshot or call.end_s > snapshot.utc_s
        ],
        "units": units,
        "plan": plan_status(schedule(), accounts.charge) if schedule else None,
        "notes": list(notes_of(controller).values()),
    }


def _charge_status(accounts: Accounts, ledger: Ledger, start_s: int) -> dict[str, Any]:
    charge, slot = ledger.charge, ledger.charge.slot_at(start_s)
    period, is_priced = charge.period_at(start_s), charge.price.is_known
    peak_kw, without_kw, floor_kw = (
        kwh / charge.interval_h
        for kwh in (ledger.peak_kwh(slot), ledger.peak_without_kwh(slot), ledger.floor_kwh(slot))
    )
    hidden = hidden_per_kw(accounts, ledger, start_s)
    costs = [charge.price.cost(max(kw, floor_kw), period) + hidden * max(kw, floor_kw) for kw in (without_kw, peak_kw)]
    return {
        "name": charge.name,
        "window": str(charge.window),
        "unit": charge.unit,
        "form": charge.form,
        "active": slot.window_open_s is not None,
        "period": slot.period,
        "peak_kw": peak_kw,
        "peak_without_kw": without_kw,
        "floor_kw": floor_kw,
        "price_per_kw": ledger.price(slot) + hidden if is_priced else None,
        "saving": costs[0] - costs[1] if is_priced else None,
    }


def _interval_status(controller: Controller) -> dict[str, Any] | None:
    if not (intervals := controller.intervals):
        return None
    charge, meter = controller.accounts.charge, controller.snapshot and controller.snapshot.meter
    heading_kw = None
    if meter:
        import_kw = max(meter.power_kw, 0.0)
        heading_kw = (intervals.import_kwh(import_kw) + import_kw * intervals.remaining_s / 3600) / charge.interval_h
    return {
        "start": charge.local(intervals.slot.start_s).isoformat(),
        "length_s": charge.interval_s,
        "remaining_s": intervals.remaining_s,
        "billed": intervals.slot.window_open_s is not None,
        "heading_kw": heading_kw,
    }


def _unit_status(unit: Unit, faults: Faults) -> dict[str, Any]:
    reading, fault = unit.reading, unit_fault(unit, faults)
    command = None if unit.spec.name in faults.storage or faults.step or not unit.usable else unit.command
    ramp_kw_per_s = unit.response.ramp_kw_per_s
    return {
        "name": unit.spec.name,
        "storage_kw": unit.power_kw if reading else None,
        "setpoint_kw": unit.sent_kw if command else 0.0,
        "in_control": command is not None,
        "limited_by": unit.limited_by,
        "soc_pct": reading.soc_pct if reading else None,
        "energy_left_kwh": unit.energy_left_kwh if reading else None,
        "running": reading.running if reading else None,
        "starting": bool(reading and not reading.running and command and command.run),
        "problem": fault,
        "state": unit.supervisor.state if unit.usable else "absent",
        "available_kw": unit.available_kw if unit.usable else 0.0,
        "pv_kw": unit.pv_kw if reading else None,
        "ramp_kw_per_s": ramp_kw_per_s if math.isfinite(ramp_kw_per_s) else None,
        "dead_time_s": unit.response.dead_time_s,
    }


def _total(units: list[dict[str, Any]], key: str) -> float | None:
    known = [unit[key] for unit in units if unit[key] is not None]
    return math.fsum(known) if known else None


def _guarantee(controller: Controller) -> _Guarantee:
    state, intervals = controller.plan, controller.intervals
    assert state and state.in_force.situation and intervals  # noqa: PT018
    situation, (ledger, slot) = state.in_force.situation, controller.accounts.lead(intervals.slot)
    if unproved := controller.accounts.tariff.unproved:
        return _Guarantee(unproved)
    if not situation.has_history and controller.accounts.calls_ahead(intervals.slot):
        return _Guarantee("a called event may take the energy that the bound needs, while there is too little history")
    if not situation.is_lead:
        return _Guarantee(f"the bound covers {ledger.charge.name}, and is shown in that charge's hours")
    if lapse := _unproved_store(controller.group.units) or _left_bounds(controller, situation):
        return _Guarantee(lapse)
    if (plan := state.proved) is None:
        return _Guarantee("this interval's plan is still being solved")
    ratio = period_ratio(ledger, slot, situation, plan.ratio or math.inf)
    worst_kw = worst_peak_kwh(ledger, slot, situation, plan.ratio or math.inf) / ledger.charge.interval_h
    if plan.ratio is None:
        return _Guarantee("from the upper demand bound alone: the policy proves no more just now", ratio, worst_kw)
    one_fill = ", with perfect foresight given one full battery a day" * controller.accounts.recharges_in(
        intervals.slot
    )
    return _Guarantee(f"while demand stays within its bounds and the storage delivers{one_fill}", ratio, worst_kw)


def _unproved_store(units: list[Unit]) -> str | None:
    if any(unit.fuel_cell for unit in units):
        return "the proof does not cover a fuel cell's start-up, ramp and minimum output"
    hours = [unit.energy_left_kwh / unit.spec.store.power_kw for unit in units]
    if min(hours) < ALIKE_SHARE * max(hours):
        return "the proof is for one battery, and one of these units would empty before the others"
    for unit in units:
        limit_kw, rated_kw = unit.reading.limit_kw if unit.reading else None, unit.spec.store.power_kw
        if limit_kw is not None and limit_kw < DERATED_SHARE * rated_kw:
            return f"{unit.spec.name} allows only {limit_kw:.0f} of the {rated_kw:g} kW in power_kw"
        if unit.response.response_s > unit.spec.response_s:
            return f"the proof does not cover the slow response of {unit.spec.name}"
        if unit.pv_kw:
            return f"the PV of {unit.spec.name} is not measured while it discharges, so the demand is not known exactly"
    return None


def _left_bounds(controller: Controller, situation: Situation) -> str | None:
    hours, problem = controller.accounts.charge.interval_h, situation.problem
    bounds = f"the bounds of {problem.low / hours:.0f} to {problem.high / hours:.0f} kW"
    if (breach_kwh := bounds_breach(problem, situation.past)) is not None:
        return f"it lapsed for this window when demand of {breach_kwh / hours:.0f} kW left {bounds}"
    projected_kwh = controller.projected_kwh
    if projected_kwh is not None and bounds_breach(problem, [projected_kwh]) is not None:
        return f"this interval is heading for {projected_kwh / hours:.0f} kW, outside {bounds}"
    return None
