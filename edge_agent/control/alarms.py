"""What endangers the period's peak, each with what to do about it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from edge_agent.control import tuning
from edge_agent.control.alarm_kinds import Alarm, alarm
from edge_agent.control.controller import Controller
from edge_agent.control.health import WRONG_WAY, Faults, unit_fault
from edge_agent.control.units.supervisor import DISCHARGE
from edge_agent.control.units.unit import Unit

PASSING_S = 20.0
"""A device's hiccup is over within this time, and needs no alarm."""
LASTING_S = 300.0
DERATED_SHARE = 0.75
"""Of `power_kw`."""
TAPER_PCT = 5.0
"""Within this much of its reserve, a battery may rightly allow less power."""
READY_SHARE = 0.75
"""Of the usable energy: a battery with less when the window opens is not ready."""
WARNING_S = 7200.0
"""That is foreseen at least this long ahead."""


Named = Iterator[tuple[str, Alarm]]


def alarms_of(controller: Controller, faults: Faults) -> dict[str, Alarm]:
    """By name. A single missed reading is not an alarm."""
    if faults.step:
        message = f"the control step failed, so the storage is made safe until it works again: {faults.step}"
        return dict([alarm("control_step", f"{message}; if it lasts, restart the agent and report its log")])
    if controller.snapshot is None:
        return {}
    alarms = dict([*_of_meter(controller, faults), *_of_store(controller), *_of_agent(controller, faults)])
    for unit in controller.group.units:
        missed_a_poll = unit.reading is None and unit.counts(controller.snapshot.monotonic_s)
        fault = None if missed_a_poll and not unit.supervisor.locked_out else unit_fault(unit, faults)
        alarms.update(_of_unit(unit, fault, controller.sensor.grid_is_down))
    return alarms


def notes_of(controller: Controller) -> dict[str, str]:
    """What the loop has measured and adapted to, by name. None of it needs anyone to act."""
    meter_timing, notes = controller.sensor.meter_timing, {}
    if meter_timing.refresh_s:
        notes["meter_refresh"] = (
            f"the meter refreshes only every {meter_timing.refresh_s:.0f} s, so the loop waits for it"
        )
    if meter_timing.lag_s:
        notes["meter_lag"] = (
            f"the meter and the storage are {meter_timing.lag_s:.0f} s apart, so the loop waits that long"
        )
    for unit in controller.group.units:
        name, response = unit.spec.name, unit.response
        if response.response_s > unit.spec.response_s or response.dead_time_s > controller.timing.max_lag_s:
            notes[f"slow:{name}"] = (
                f"{name} takes up to {response.response_s:.0f} s to respond, so the loop allows that"
            )
        if unit.pv_kw or (unit.hybrid and unit.hybrid.highest_kw):
            notes[f"pv:{name}"] = f"{name} gives power when left alone, which is taken for PV and is not curtailed"
        if (cutoff_pct := unit.soc.count.cutoff_pct) is not None:
            notes[f"cutoff:{name}"] = f"{name} stopped giving at {cutoff_pct:.0f}%, so no energy under that is planned"
    return notes


def _of_agent(controller: Controller, faults: Faults) -> Named:
    assert controller.snapshot
    if controller.intervals is None:
        yield alarm("clock", "the gateway's clock is not set: set it, or check NTP")
    trades = controller.scheduler and controller.scheduler.planner.trades
    if not trades and any(call.end_s > controller.snapshot.utc_s for call in controller.accounts.calls):
        message = 'an event is called, and only name = "economic" under [policy] answers it: set that, or cancel it'
        yield alarm("call_ignored", message)
    if controller.compensator and controller.compensator.is_reversed:
        message = (
            "the meter's reactive power rises when the storage is told to cancel it, so none is supplied: correct the "
            "sign of kvar in one of their profiles, or remove rating_kva; edge-agent override clear tries again"
        )
        yield alarm("reactive_direction", message)
    if faults.solver:
        yield alarm("solver", f"the solver failed: {faults.solver}; if it lasts, report the agent's log")


def _of_meter(controller: Controller, faults: Faults) -> Named:
    sensor, intervals = controller.sensor, controller.intervals
    if sensor.meter is None:
        yield alarm("meter_lost", f"the meter is lost: {faults.meter or sensor.plausibility.problem}")
    charge = controller.accounts.tariff.reactive_charge
    if charge and sensor.meter and sensor.meter.reactive_kvar is None and not charge.measure.quantity.power_factor:
        message = (
            f"the meter gives no reactive power, so the peak of {charge.name} counts only real power and is too low: "
            "check it with edge-agent probe, or state the load's power_factor under [tariff]"
        )
        yield alarm("meter_reactive", message, PASSING_S)
    if sensor.counters.power_is_faulty:
        message = (
            "the meter's power disagrees with its energy counter, which is used instead, and nothing is recharged: "
            "check the power register's type, scale and sign with edge-agent probe"
        )
        yield alarm("meter_power", message)
    elif (
        intervals and intervals.counter_in_doubt and (not sensor.meter or sensor.meter.has_counter)
    ) or sensor.counters.mismatches > 1:
        message = (
            "the meter's energy counter is missing or disagrees with its power, so power is integrated: "
            "check `invert`, and the profile with edge-agent probe"
        )
        yield alarm("meter_counter", message, PASSING_S)
    if sensor.steps.is_reversed:
        yield alarm("meter_direction", WRONG_WAY)
    elif (gain := sensor.steps.wrong_gain) is not None:
        message = (
            f"the meter shows {abs(gain):.0%} of each step of the storage, so nothing is recharged: "
            "check its CTs, its voltage fuses and ct_ratio, and then run edge-agent commission"
        )
        yield alarm("meter_scale", message)
    if sensor.meter_timing.hunts:
        message = "the storage swings to and fro under a steady load: raise max_lag_s, and look for another controller"
        yield alarm("hunting", message, tuning.LAG_FIT_SPAN_S)
    situation, load_kw = controller.plan.in_force.situation if controller.plan else None, sensor.load_kw or 0.0
    if situation and 0 < situation.problem.low < -load_kw * controller.accounts.charge.interval_h:
        message = (
            "the meter shows export, at a site whose bounds say that it always imports, so nothing is shaved: "
            "check its CTs and `invert`, or if the site does export, bounds_kw"
        )
        yield alarm("meter_export", message, 3 * PASSING_S)


def _of_unit(unit: Unit, fault: str | None, grid_is_down: bool) -> Named:
    name, store, supervisor, gauge = unit.spec.name, unit.spec.store, unit.supervisor, unit.soc
    level_pct, allowed_kw = gauge.estimated_pct, unit.reading.limit_kw if unit.reading else None
    above_pct = math.inf if level_pct is None else level_pct - store.reserve_pct
    fix = "check its own limits and mode, and whether something else commands it"
    if grid_is_down:
        fix = f"the meter shows no power either, so check the grid supply; or else {fix}"
    elif unit.gives_nothing and (cutoff_pct := gauge.count.cutoff_pct) is not None:
        fix = f"it stopped at {cutoff_pct:.0f}%: if that is its own cut-off, raise reserve_pct above it; or else {fix}"
    if fault:
        is_benched = supervisor.locked_out and unit.usable
        kind = "unavailable" if not is_benched else "wrong_direction" if supervisor.reversed else "not_delivering"
        yield alarm(kind, f"{name}: {fault}", unit=name)
    elif DISCHARGE in supervisor.restrictions:
        shortfall = f"gives {supervisor.most_kw(DISCHARGE):,.1f} kW when told {supervisor.seen[1]:,.1f} kW"
        if unit.fuel_cell and unit.reading and not unit.reading.running:
            shortfall = "did not start, or gave too little when it last ran"
        yield alarm("not_delivering", f"{name} {shortfall}: {fix}", PASSING_S, unit=name)
    elif allowed_kw == 0 and above_pct > 1 and unit.reading and unit.reading.running:
        yield alarm("no_discharge", f"{name} allows no discharge: {fix}", PASSING_S, unit=name)
    elif allowed_kw and allowed_kw < DERATED_SHARE * store.power_kw and above_pct > TAPER_PCT:
        message = f"{name} allows only {allowed_kw:,.1f} of its {store.power_kw:g} kW: check it, or lower power_kw"
        yield alarm("derated", message, PASSING_S, unit=name)
    if unit.refuses_charge and not unit.is_nearly_full:
        fix = "check the grid supply; or else allow" if grid_is_down else "allow"
        fix = (unit.reading and unit.reading.charge_problem) or f"{fix} charging from the grid in the device"
        message = f"{name} takes no charge: {fix}, or set its charge_kw = 0"
        yield alarm("not_charging", message, PASSING_S, unit=name)
    if gauge.doubt:
        what = {"stuck": "does not follow the energy that flows", "rose": "jumped up", "fell": "fell suddenly"}
        message = (
            f"the state of charge of {name} {what[gauge.doubt]}: it shows {gauge.reported_pct:.0f}%, and the agent "
            f"plans on {level_pct:.0f}%. Check its BMS and energy_kwh; edge-agent override clear believes the gauge "
            "again"
        )
        yield alarm("gauge", message, worse=above_pct <= 1, unit=name)


def _of_store(controller: Controller) -> Named:
    snapshot, intervals, accounts = controller.snapshot, controller.intervals, controller.accounts
    batteries = [unit for unit in controller.group.units if unit.soc.estimated_pct is not None and unit.usable]
    if not (snapshot and intervals and batteries):
        return
    short_kwh = sum(map(_short_kwh, batteries))
    if short_kwh <= 0:
        return
    sensor, recharge, load_kw = controller.sensor, accounts.recharge, controller.sensor.load_kw or 0.0
    is_barred = sensor.counters.power_is_faulty or sensor.steps.wrong_gain is not None
    if recharge and accounts.recharges_in(intervals.slot):
        if is_barred:
            message = "the battery is low, and is not recharged while the meter is in doubt: mend the meter"
            yield alarm("recharge_blocked", message, PASSING_S, worse=True)
        elif load_kw >= (recharge.max_import_kw or math.inf) and intervals.slot.window_open_s is None:
            message = "the battery is low, and the load alone is above max_import_kw: raise that, if the supply allows"
            yield alarm("recharge_blocked", message, LASTING_S)
    if intervals.slot.window_open_s is not None or controller.next_open_s is None:
        return
    trades = controller.scheduler and controller.scheduler.planner.trades
    if trades and not (is_barred or snapshot.override):  # Its plan knows how much the window needs.
        return
    left_s = controller.next_open_s - snapshot.utc_s
    charge_kw = sum(unit.spec.charge_kw for unit in batteries if not unit.refuses_charge)
    if left_s > max(WARNING_S, 2 * 3600 * short_kwh / charge_kw if charge_kw else 0.0):
        return
    if not recharge or snapshot.override or is_barred or controller.charging.ceiling_kw is None:
        charge_kw = charge_kw if controller.charging.waits else 0.0
    else:
        charge_kw = min(charge_kw, max(controller.charging.ceiling_kw - load_kw, 0.0))
    charge_kw = max(charge_kw, -controller.group.power_kw)
    if charge_kw * (recharge.efficiency if recharge else 1.0) * left_s / 3600 < short_kwh:
        opens = f"{accounts.charge.local(controller.next_open_s):%H:%M}"
        fix = (
            "clear any override, and check charge_kw and max_import_kw" if recharge else "have its own schedule fill it"
        )
        message = f"the battery will be less than {READY_SHARE:.0%} full when the window opens at {opens}: {fix}"
        yield alarm("not_ready", message, 3 * PASSING_S)


def _short_kwh(unit: Unit) -> float:
    """What it lacks to be ready."""
    store = unit.spec.store
    held_kwh = store.energy_kwh * ((unit.soc.estimated_pct or 0.0) - store.reserve_pct) / 100 * store.efficiency
    return READY_SHARE * store.usable_kwh - held_kwh
