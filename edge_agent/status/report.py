"""The status says what the agent is doing and what it can promise, in kW. docs/operating.md lists the keys."""

from __future__ import annotations

import math
from typing import Any

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.control.cycle import Cycle
from edge_agent.forecast.usage import hidden_per_kw
from edge_agent.policies.guarantee import best_possible_kwh
from edge_agent.status.alarms import notes_of
from edge_agent.status.guarantee import Guarantee, guarantee_of
from edge_agent.status.health import Faults, mode_of, unit_fault
from edge_agent.status.plan_status import plan_status
from edge_agent.tariff.charge import DemandCharge


def status_of(cycle: Cycle, accounts: Accounts, faults: Faults) -> dict[str, Any]:
    time, plan, override, meter = cycle.time, cycle.plan, cycle.override, cycle.site.reading
    ledger, slot = accounts.lead(cycle.interval.slot) if cycle.interval else (accounts.ledgers[0], None)
    charge, hours = ledger.charge, ledger.charge.interval_h
    charges = [_charge_status(accounts, each, slot.start_s) for each in accounts.ledgers] if slot else []
    mode, reason = mode_of(cycle, accounts, faults)
    level_kw = hindsight_kw = None
    if slot and plan and (situation := plan.in_force.situation):
        if situation.is_lead and not accounts.tariff.unproved:
            hindsight_kw = best_possible_kwh(ledger, slot, situation) / hours
        if cycle.projected_kwh is not None:
            level_kw = plan.in_force.level_kwh(cycle.projected_kwh) / hours
    if override:
        level_kw = override.kw if override.action == "limit" else None
    ratio_reason, ratio, worst_kw = guarantee_of(cycle, accounts) if mode == "shaving" else Guarantee(reason)
    schedule = plan.in_force.plan.schedule if plan and mode not in ("safe", "override") else None
    units = [_unit_status(cycle, index, faults) for index in range(len(cycle.site.units))]
    gauged = [
        (unit.spec.store.energy_kwh, unit.reading.soc_pct)
        for unit in cycle.site.units
        if unit.reading and unit.reading.soc_pct is not None
    ]
    return {
        "time": charge.local(int(time.utc_s)).isoformat() if time else None,
        "mode": mode,
        "reason": reason,
        "grid_kw": meter.power_kw if meter else None,
        "storage_kw": _total(units, "storage_kw"),
        "load_kw": cycle.site.load_kw if meter else None,
        "setpoint_kw": _total(units, "setpoint_kw"),
        "supplied_kvar": cycle.reactive.supplied_kvar if cycle.reactive else None,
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
        "charge_ceiling_kw": cycle.charge_ceiling_kw,
        "interval": _interval_status(cycle, accounts.charge),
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
            if not time or call.end_s > time.utc_s
        ],
        "units": units,
        "plan": plan_status(schedule(), accounts.charge) if schedule else None,
        "notes": list(notes_of(cycle).values()),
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


def _interval_status(cycle: Cycle, charge: DemandCharge) -> dict[str, Any] | None:
    if not (interval := cycle.interval):
        return None
    heading_kw = None
    if meter := cycle.site.reading:
        import_kw = max(meter.power_kw, 0.0)
        heading_kw = (interval.import_kwh(import_kw) + import_kw * interval.remaining_s / 3600) / charge.interval_h
    return {
        "start": charge.local(interval.slot.start_s).isoformat(),
        "length_s": charge.interval_s,
        "remaining_s": interval.remaining_s,
        "billed": interval.slot.window_open_s is not None,
        "heading_kw": heading_kw,
    }


def _unit_status(cycle: Cycle, index: int, faults: Faults) -> dict[str, Any]:
    unit, setpoint = cycle.site.units[index], cycle.setpoints[index]
    reading, fault, ramp_kw_per_s = unit.reading, unit_fault(unit, faults), unit.ramp_kw_per_s
    command = None if unit.spec.name in faults.storage or faults.step else cycle.commands[index]
    return {
        "name": unit.spec.name,
        "storage_kw": unit.power_kw if reading else None,
        "setpoint_kw": setpoint.kw if command else 0.0,
        "in_control": command is not None,
        "limited_by": setpoint.limited_by,
        "soc_pct": reading.soc_pct if reading else None,
        "energy_left_kwh": unit.energy_left_kwh if reading else None,
        "running": reading.running if reading else None,
        "starting": bool(reading and not reading.running and command and command.run),
        "problem": fault,
        "state": unit.verdict.state if unit.usable else "absent",
        "available_kw": unit.available_kw if unit.usable else 0.0,
        "pv_kw": unit.pv_kw if reading else None,
        "ramp_kw_per_s": ramp_kw_per_s if math.isfinite(ramp_kw_per_s) else None,
        "dead_time_s": unit.dead_time_s,
    }


def _total(units: list[dict[str, Any]], key: str) -> float | None:
    known = [unit[key] for unit in units if unit[key] is not None]
    return math.fsum(known) if known else None
