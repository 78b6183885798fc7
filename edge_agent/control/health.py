"""The agent's mode and its alarms, each with its reason."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from edge_agent.control.controller import Controller
from edge_agent.control.units.unit import Unit

Mode = Literal["starting", "idle", "shaving", "override", "degraded", "safe", "charging"]

_WRONG_WAY = "the meter's reading rises when the storage discharges: check `invert` with edge-agent commission"


class Faults(NamedTuple):
    """What went wrong, outside the control step, in the latest poll. `storage` is by unit name."""

    meter: str | None = None
    storage: Mapping[str, str] = {}
    solver: str | None = None


def unit_fault(unit: Unit, faults: Faults) -> str | None:
    return faults.storage.get(unit.spec.name) or unit.problem or (None if unit.reading else "it does not answer")


def mode_of(controller: Controller, faults: Faults) -> tuple[Mode, str]:
    snapshot, planner, units = controller.snapshot, controller.planner, controller.fleet.units
    if snapshot is None:
        return "starting", "the devices have not been read yet"
    if controller.intervals is None:
        return "safe", "the gateway's clock is not set, so the window is unknown: set it, or check NTP"
    down = [f"{unit.spec.name} cannot be commanded: {fault}" for unit in units if (fault := unit_fault(unit, faults))]
    meter_fault = faults.meter or controller.watch.problem
    if controller.meter is None:
        return "safe", f"the meter is lost, so nothing is discharged: {meter_fault}"
    if len(down) == len(units):
        return "safe", "; ".join(down)
    if controller.direction.wrong:
        return "safe", _WRONG_WAY
    if snapshot.meter is None:
        return "degraded", f"the meter missed a reading, so the setpoint is held: {meter_fault}"
    if override := snapshot.override:
        return "override", f"{override.who} said to {override}" + (f": {override.why}" if override.why else "")
    if down:
        return "degraded", "; ".join(down)
    if astray := [unit.spec.name for unit in units if unit.astray]:
        return "degraded", f"{' and '.join(astray)} is not following its setpoint"
    accounts, slot, charging = controller.accounts, controller.intervals.slot, controller.charging
    if slot.window_open_s is None:
        outside = (
            f"outside the {accounts.charge.window} window" if len(accounts.ledgers) == 1 else "no charge applies now"
        )
        if charging.ceiling_kw is not None:
            return "charging", f"{outside}; recharging, with the import under {charging.ceiling_kw:,.0f} kW"
        return "idle", outside + "; recharging waits for cheaper hours" * charging.waits
    if not planner or planner.asked is None:
        return (
            "idle",
            "only watching until one window has taught the demand bounds; set bounds_kw to start now",
        )
    if faults.solver and planner.plan is None:
        return "degraded", f"the solver failed, so the last level is held: {faults.solver}"
    if len(accounts.ledgers) > 1:
        return "shaving", f"billed now by {' and '.join(ledger.charge.name for ledger, _ in accounts.active(slot))}"
    return "shaving", f"inside the {accounts.charge.window} window"


def alarms_of(controller: Controller, faults: Faults) -> dict[str, str]:
    """By name. A single missed reading is not an alarm."""
    alarms: dict[str, str] = {}
    if controller.snapshot is None:
        return alarms
    if controller.intervals is None:
        alarms["clock"] = "the gateway's clock is not set"
    elif controller.intervals.counter_in_doubt:
        alarms["meter_counter"] = (
            "the meter's energy counter is missing or disagrees with its power, so power is integrated: "
            "check `invert`, and the profile with edge-agent probe"
        )
    if controller.meter is None:
        alarms["meter_lost"] = f"the meter is lost: {faults.meter or controller.watch.problem}"
    if controller.direction.wrong:
        alarms["meter_direction"] = _WRONG_WAY
    if faults.solver:
        alarms["solver"] = f"the solver failed: {faults.solver}"
    for unit in controller.fleet.units:
        name = unit.spec.name
        missed_a_poll = unit.reading is None and unit.counts(controller.snapshot.monotonic_s)
        if (fault := unit_fault(unit, faults)) and not missed_a_poll:
            alarms[f"{'wrong_direction' if unit.reversed else 'unavailable'}:{name}"] = f"{name}: {fault}"
        elif unit.astray:
            alarms[f"not_delivering:{name}"] = (
                f"{name} gives {unit.power_kw:,.1f} kW when told {unit.sent_kw:,.1f} kW: "
                "check its own limits and mode, and whether something else commands it"
            )
        if unit.refuses_charge:
            alarms[f"not_charging:{name}"] = (
                f"{name} takes no charge: allow charging from the grid in the device, or set its charge_kw = 0"
            )
    return alarms
