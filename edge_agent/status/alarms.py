"""Each alarm names something that endangers the period's peak, and says what to do about it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.cycle import Cycle
from edge_agent.control.state import UnitState
from edge_agent.status.alarm_kinds import Alarm, alarm
from edge_agent.status.health import WRONG_WAY, Faults, power_cut_in_words, unit_fault
from edge_agent.tuning import loop as tuning

PASSING_S = 20.0
"""A device's hiccup is over within this time, and needs no alarm."""
LASTING_S = 300.0
"""A load that blocks recharging for less than this needs no alarm."""
DERATED_SHARE = 0.75
"""A unit that allows less than this share of `power_kw` is derated."""
TAPER_PCT = 5.0
"""Within this much of its reserve, a battery may rightly allow less power."""
READY_SHARE = 0.75
"""A battery with less than this share of its usable energy when the window opens is not ready."""
WARNING_S = 7200.0
"""A battery that will not be ready is reported at least this long ahead."""


Named = Iterator[tuple[str, Alarm]]


def alarms_of(cycle: Cycle, accounts: Accounts, faults: Faults) -> dict[str, Alarm]:
    """Return the alarms that hold, by name. A single missed reading is not an alarm."""
    if faults.step:
        message = f"the control step failed, so the storage is made safe until it works again: {faults.step}"
        return dict([alarm("control_step", f"{message}; if it lasts, restart the agent and report its log")])
    if cycle.time is None:
        return {}
    if cycle.site.grid == "gone":
        return dict([*_of_power_cut(cycle, faults), *_of_agent(cycle, accounts, faults)])
    alarms = dict(
        [*_of_meter(cycle, accounts, faults), *_of_energy(cycle, accounts), *_of_agent(cycle, accounts, faults)]
    )
    for unit in cycle.site.units:
        missed_a_poll = unit.reading is None and unit.is_present
        fault = None if missed_a_poll and not unit.verdict.locked_out else unit_fault(unit, faults)
        alarms.update(_of_unit(unit, fault, cycle.site.grid != "present"))
    return alarms


def notes_of(cycle: Cycle) -> dict[str, str]:
    """Return what the loop has measured and adapted to, by name. None of it needs anyone to act."""
    trust, notes = cycle.site.trust, {}
    if trust.refresh_s:
        notes["meter_refresh"] = f"the meter refreshes only every {trust.refresh_s:.0f} s, so the loop waits for it"
    if trust.lag_s:
        notes["meter_lag"] = f"the meter and the storage are {trust.lag_s:.0f} s apart, so the loop waits that long"
    for unit in cycle.site.units:
        name = unit.spec.name
        if unit.is_slow:
            notes[f"slow:{name}"] = f"{name} takes up to {unit.response_s:.0f} s to respond, so the loop allows that"
        if unit.refresh_s:
            notes[f"refresh:{name}"] = (
                f"{name} shows an old power for up to {unit.refresh_s:.0f} s, so its setpoint stands in meanwhile"
            )
        if unit.draw_kw:
            notes[f"draw:{name}"] = f"{name} draws {unit.draw_kw:,.1f} kW whatever it is told, which is counted as load"
        if unit.has_shown_pv:
            notes[f"pv:{name}"] = f"{name} gives power when left alone, which is taken for PV and is not curtailed"
        if (cutoff_pct := unit.cutoff_pct) is not None:
            notes[f"cutoff:{name}"] = f"{name} stopped giving at {cutoff_pct:.0f}%, so no energy under that is planned"
    return notes


def _of_power_cut(cycle: Cycle, faults: Faults) -> Named:
    """The power cut explains whatever else the devices show. But a unit that is out of reach may not be released."""
    fix = "check the site's supply, or if the site has power, the meter's voltage fuses"
    yield alarm("power_cut", f"{power_cut_in_words(cycle.site)}; {fix}")
    for name, fault in faults.storage.items():
        yield alarm("unavailable", f"{name}: {fault}", PASSING_S, unit=name)


def _of_agent(cycle: Cycle, accounts: Accounts, faults: Faults) -> Named:
    assert cycle.time
    if cycle.interval is None:
        yield alarm("clock", "the gateway's clock is not set: set it, or check NTP")
    if not cycle.trades and any(call.end_s > cycle.time.utc_s for call in accounts.calls):
        message = 'an event is called, and only name = "economic" under [policy] answers it: set that, or cancel it'
        yield alarm("call_ignored", message)
    if cycle.reactive and cycle.reactive.is_reversed:
        message = (
            "the meter's reactive power rises when the storage is told to cancel it, so none is supplied: correct the "
            "sign of kvar in one of their profiles, or remove rating_kva; edge-agent override clear tries again"
        )
        yield alarm("reactive_direction", message)
    if faults.solver:
        yield alarm("solver", f"the solver failed: {faults.solver}; if it lasts, report the agent's log")


def _of_meter(cycle: Cycle, accounts: Accounts, faults: Faults) -> Named:
    site, trust, interval = cycle.site, cycle.site.trust, cycle.interval
    if site.meter is None:
        yield alarm("meter_lost", f"the meter is lost: {faults.meter or trust.problem}")
    charge = accounts.tariff.reactive_charge
    if charge and site.meter and site.meter.reactive_kvar is None and not charge.measure.quantity.power_factor:
        message = (
            f"the meter gives no reactive power, so the peak of {charge.name} counts only real power and is too low: "
            "check it with edge-agent probe, or state the load's power_factor under [tariff]"
        )
        yield alarm("meter_reactive", message, PASSING_S)
    if trust.power_is_faulty:
        message = (
            "the meter's power disagrees with its energy counter, which is used instead, and nothing is recharged: "
            "check the power register's type, scale and sign with edge-agent probe"
        )
        yield alarm("meter_power", message)
    elif (
        interval and interval.counter_in_doubt and (not site.meter or site.meter.has_counter)
    ) or trust.mismatches > 1:
        message = (
            "the meter's energy counter is missing or disagrees with its power, so power is integrated: "
            "check `invert`, and the profile with edge-agent probe"
        )
        yield alarm("meter_counter", message, PASSING_S)
    if trust.is_reversed:
        yield alarm("meter_direction", WRONG_WAY)
    elif (gain := trust.wrong_gain) is not None:
        message = (
            f"the meter shows {abs(gain):.0%} of each step of the storage, so nothing is recharged: "
            "check its CTs, its voltage fuses and ct_ratio, and then run edge-agent commission"
        )
        yield alarm("meter_scale", message)
    if trust.is_hunting:
        message = "the storage swings to and fro under a steady load: raise max_lag_s, and look for another controller"
        yield alarm("hunting", message, tuning.LAG_FIT_SPAN_S)
    situation, load_kw = cycle.situation, site.load_kw or 0.0
    if situation and 0 < situation.problem.low < -load_kw * accounts.charge.interval_h:
        message = (
            "the meter shows export, at a site whose bounds say that it always imports, so nothing is shaved: "
            "check its CTs and `invert`, or if the site does export, bounds_kw"
        )
        yield alarm("meter_export", message, 3 * PASSING_S)


def _of_unit(unit: UnitState, fault: str | None, grid_is_in_doubt: bool) -> Named:
    name, store, verdict = unit.spec.name, unit.spec.store, unit.verdict
    level_pct, allowed_kw = unit.soc_pct, unit.reading.limit_kw if unit.reading else None
    above_pct = math.inf if level_pct is None else level_pct - store.reserve_pct
    fix = "check its own limits and mode, and whether something else commands it"
    if grid_is_in_doubt:
        fix = f"the meter shows no power either, so check the grid supply; or else {fix}"
    elif unit.gives_nothing and (cutoff_pct := unit.cutoff_pct) is not None:
        fix = f"it stopped at {cutoff_pct:.0f}%: if that is its own cut-off, raise reserve_pct above it; or else {fix}"
    if fault:
        is_locked_out = verdict.locked_out and unit.usable
        kind = "unavailable" if not is_locked_out else "wrong_direction" if verdict.is_reversed else "not_delivering"
        yield alarm(kind, f"{name}: {fault}", unit=name)
    elif verdict.most_discharge_kw is not None:
        shortfall = f"gives {verdict.most_discharge_kw:,.1f} kW when told {verdict.seen_kw[1]:,.1f} kW"
        if unit.spec.fuel_cell and unit.reading and not unit.reading.running:
            shortfall = "did not start, or gave too little when it last ran"
        yield alarm("not_delivering", f"{name} {shortfall}: {fix}", PASSING_S, unit=name)
    elif allowed_kw == 0 and above_pct > 1 and unit.reading and unit.reading.running:
        yield alarm("no_discharge", f"{name} allows no discharge: {fix}", PASSING_S, unit=name)
    elif allowed_kw and allowed_kw < DERATED_SHARE * store.power_kw and above_pct > TAPER_PCT:
        message = f"{name} allows only {allowed_kw:,.1f} of its {store.power_kw:g} kW: check it, or lower power_kw"
        yield alarm("derated", message, PASSING_S, unit=name)
    if unit.refuses_charge and (level_pct or 0.0) < tuning.NEARLY_FULL_PCT:
        fix = "check the grid supply; or else allow" if grid_is_in_doubt else "allow"
        fix = (unit.reading and unit.reading.charge_problem) or f"{fix} charging from the grid in the device"
        message = f"{name} takes no charge: {fix}, or set its charge_kw = 0"
        yield alarm("not_charging", message, PASSING_S, unit=name)
    if unit.soc_doubt:
        what = {"stuck": "does not follow the energy that flows", "rose": "jumped up", "fell": "fell suddenly"}
        message = (
            f"the state of charge of {name} {what[unit.soc_doubt]}: it shows {unit.reported_soc_pct:.0f}%, and the "
            f"agent plans on {level_pct:.0f}%. Check its BMS and energy_kwh; edge-agent override clear believes the "
            "gauge again"
        )
        yield alarm("gauge", message, worse=above_pct <= 1, unit=name)


def _of_energy(cycle: Cycle, accounts: Accounts) -> Named:
    site, interval, next_open_s = cycle.site, cycle.interval, cycle.calendar.next_open_s
    batteries = [unit for unit in site.units if unit.soc_pct is not None and unit.usable]
    if not (cycle.time and interval and batteries):
        return
    short_kwh = sum(map(_short_kwh, batteries))
    if short_kwh <= 0:
        return
    trust, recharge, load_kw = site.trust, accounts.recharge, site.load_kw or 0.0
    is_barred = trust.power_is_faulty or trust.wrong_gain is not None
    if recharge and accounts.recharges_in(interval.slot):
        if is_barred:
            message = "the battery is low, and is not recharged while the meter is in doubt: mend the meter"
            yield alarm("recharge_blocked", message, PASSING_S, worse=True)
        elif load_kw >= (recharge.max_import_kw or math.inf) and interval.slot.window_open_s is None:
            message = "the battery is low, and the load alone is above max_import_kw: raise that, if the supply allows"
            yield alarm("recharge_blocked", message, LASTING_S)
    if interval.slot.window_open_s is not None or next_open_s is None:
        return
    if cycle.trades and not (is_barred or cycle.override):  # Its plan knows how much the window needs.
        return
    left_s = next_open_s - cycle.time.utc_s
    charge_kw = sum(unit.spec.charge_kw for unit in batteries if not unit.refuses_charge)
    if left_s > max(WARNING_S, 2 * 3600 * short_kwh / charge_kw if charge_kw else 0.0):
        return
    if not recharge or cycle.override or is_barred or cycle.charge_ceiling_kw is None:
        charge_kw = charge_kw if cycle.waits_to_charge else 0.0
    else:
        charge_kw = min(charge_kw, max(cycle.charge_ceiling_kw - load_kw, 0.0))
    charge_kw = max(charge_kw, -site.storage_kw)
    if charge_kw * (recharge.efficiency if recharge else 1.0) * left_s / 3600 < short_kwh:
        opens = f"{accounts.charge.local(next_open_s):%H:%M}"
        fix = (
            "clear any override, and check charge_kw and max_import_kw" if recharge else "have its own schedule fill it"
        )
        message = f"the battery will be less than {READY_SHARE:.0%} full when the window opens at {opens}: {fix}"
        yield alarm("not_ready", message, 3 * PASSING_S)


def _short_kwh(unit: UnitState) -> float:
    """Return what the battery lacks to be ready."""
    store = unit.spec.store
    held_kwh = store.energy_kwh * ((unit.soc_pct or 0.0) - store.reserve_pct) / 100 * store.efficiency
    return READY_SHARE * store.usable_kwh - held_kwh
