"""The agent's mode, with its reason."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from edge_agent.control.controller import Controller
from edge_agent.control.units.supervisor import DISCHARGE
from edge_agent.control.units.unit import Unit

Mode = Literal["starting", "idle", "shaving", "override", "degraded", "safe", "charging", "trading"]

WRONG_WAY = "the meter's reading rises when the storage discharges: check `invert` with edge-agent commission"


class Faults(NamedTuple):
    """What went wrong, outside the control step, in the latest poll. `storage` is by unit name."""

    meter: str | None = None
    storage: Mapping[str, str] = {}
    solver: str | None = None
    step: str | None = None
    """Why the poll itself failed."""


def unit_fault(unit: Unit, faults: Faults) -> str | None:
    if fault := faults.storage.get(unit.spec.name):
        return fault
    if unit.reading is None:
        return "it does not answer"
    if unit.reading.problem or not unit.supervisor.locked_out:
        return unit.reading.problem
    if unit.supervisor.reversed:
        return "it went the opposite way to its setpoint: if that recurs, check its sign with edge-agent commission"
    power_kw, setpoint_kw = unit.supervisor.seen
    return f"it was at {power_kw:,.1f} kW when told {setpoint_kw:,.1f} kW: check whether something else commands it"


def _charging_state(controller: Controller) -> str:
    if (ceiling_kw := controller.charging.ceiling_kw) is not None:
        return f"the import is kept under {ceiling_kw:,.0f} kW, so that it sets no peak"
    if not any(unit.room_kwh for unit in controller.group.units):
        return "the battery is full"
    if controller.snapshot and not controller.group.room_kwh(controller.snapshot.monotonic_s):
        return "the battery takes no charge"
    return "it cannot charge in billed hours until it has learned the load: set bounds_kw, or wait"


def mode_of(controller: Controller, faults: Faults) -> tuple[Mode, str]:
    snapshot, plan, units = controller.snapshot, controller.plan, controller.group.units
    if faults.step:
        return "safe", f"the control step failed, so nothing is discharged: {faults.step}"
    if snapshot is None:
        return "starting", "the devices have not been read yet"
    if controller.intervals is None:
        return "safe", "the gateway's clock is not set, so the window is unknown: set it, or check NTP"
    down = [f"{unit.spec.name} cannot be commanded: {fault}" for unit in units if (fault := unit_fault(unit, faults))]
    meter_fault = faults.meter or controller.sensor.plausibility.problem
    if controller.sensor.meter is None:
        return "safe", f"the meter is lost, so nothing is discharged: {meter_fault}"
    if len(down) == len(units):
        return "safe", "; ".join(down)
    if controller.sensor.steps.is_reversed:
        return "safe", WRONG_WAY
    if snapshot.meter is None:
        return "degraded", f"the meter missed a reading, so the setpoint is held: {meter_fault}"
    if override := snapshot.override:
        said = f"{override.who} said to {override}" + (f": {override.why}" if override.why else "")
        return "override", f"{said}; {_charging_state(controller)}" if override.action == "charge" else said
    if down:
        return "degraded", "; ".join(down)
    if astray := [unit.spec.name for unit in units if DISCHARGE in unit.supervisor.restrictions]:
        return "degraded", f"{' and '.join(astray)} is not following its setpoint"
    if controller.sensor.counters.power_is_faulty:
        return "degraded", "the meter's power is wrong, so its energy counter is used instead"
    accounts, slot, charging = controller.accounts, controller.intervals.slot, controller.charging
    if slot.window_open_s is None:
        outside = (
            f"outside the {accounts.charge.window} window" if len(accounts.ledgers) == 1 else "no charge applies now"
        )
        if controller.trade.sell_kw:
            return "trading", f"{outside}; discharging, since energy is dear"
        if charging.ceiling_kw is not None:
            return "charging", f"{outside}; recharging, with the import under {charging.ceiling_kw:,.0f} kW"
        return "idle", outside + "; recharging waits for cheaper hours" * charging.waits
    if not plan or plan.in_force.situation is None:
        return (
            "idle",
            "only watching until one window has taught the demand bounds; set bounds_kw to start now",
        )
    if faults.solver and not plan.is_solved:
        return "degraded", f"the solver failed, so the last level is held: {faults.solver}"
    if len(accounts.ledgers) > 1:
        return "shaving", f"billed now by {' and '.join(ledger.charge.name for ledger, _ in accounts.active(slot))}"
    return "shaving", f"inside the {accounts.charge.window} window"
