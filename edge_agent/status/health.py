"""The agent is always in one mode, and gives the reason for it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.cycle import Cycle
from edge_agent.control.rules.energy import TRADING
from edge_agent.control.state import SiteState, UnitState

Mode = Literal["starting", "idle", "shaving", "override", "degraded", "safe", "charging", "trading"]

WRONG_WAY = "the meter's reading rises when the storage discharges: check `invert` with edge-agent commission"


class Faults(NamedTuple):
    """This is what went wrong, outside the control step, in the latest poll. `storage` is keyed by the unit's name."""

    meter: str | None = None
    storage: Mapping[str, str] = {}
    solver: str | None = None
    step: str | None = None
    """This says why the poll itself failed."""


def unit_fault(unit: UnitState, faults: Faults) -> str | None:
    """Say why the unit cannot be commanded, if it cannot."""
    if fault := faults.storage.get(unit.spec.name):
        return fault
    if unit.reading is None:
        return "it does not answer"
    if unit.reading.problem or not unit.verdict.locked_out:
        return unit.reading.problem
    if unit.verdict.is_reversed:
        return "it went the opposite way to its setpoint: if that recurs, check its sign with edge-agent commission"
    power_kw, setpoint_kw = unit.verdict.seen_kw
    return f"it was at {power_kw:,.1f} kW when told {setpoint_kw:,.1f} kW: check whether something else commands it"


def power_cut_in_words(site: SiteState) -> str:
    return f"there is a power cut, so the storage is released until the grid is back: {site.grid_evidence}"


def mode_of(cycle: Cycle, accounts: Accounts, faults: Faults) -> tuple[Mode, str]:
    site, units = cycle.site, cycle.site.units
    if faults.step:
        return "safe", f"the control step failed, so nothing is discharged: {faults.step}"
    if cycle.time is None:
        return "starting", "the devices have not been read yet"
    if site.grid == "gone":
        return "safe", power_cut_in_words(site)
    if cycle.interval is None:
        return "safe", "the gateway's clock is not set, so the window is unknown: set it, or check NTP"
    down = [f"{unit.spec.name} cannot be commanded: {fault}" for unit in units if (fault := unit_fault(unit, faults))]
    meter_fault = faults.meter or site.trust.problem
    if site.grid == "unknown":
        released = "so the storage is released in case the grid is gone"
        if site.reading:
            return "degraded", f"the meter shows no power and gives no voltage, {released}"
        return "safe", f"the meter is lost, {released}: {meter_fault}"
    if site.meter is None:
        return "safe", f"the meter is lost, so nothing is discharged: {meter_fault}"
    if len(down) == len(units):
        return "safe", "; ".join(down)
    if site.trust.is_reversed:
        return "safe", WRONG_WAY
    if site.reading is None:
        return "degraded", f"the meter missed a reading, so the setpoint is held: {meter_fault}"
    if override := cycle.override:
        said = f"{override.who} said to {override}" + (f": {override.why}" if override.why else "")
        return "override", f"{said}; {_charging_state(cycle)}" if override.action == "charge" else said
    if down:
        return "degraded", "; ".join(down)
    if short := [unit.spec.name for unit in units if unit.verdict.most_discharge_kw is not None]:
        return "degraded", f"{' and '.join(short)} is not following its setpoint"
    if site.trust.power_is_faulty:
        return "degraded", "the meter's power is wrong, so its energy counter is used instead"
    if cycle.interval.slot.window_open_s is None:
        return _unbilled_mode(cycle, accounts)
    if not (cycle.plan and cycle.situation):
        return "idle", "only watching until one window has taught the demand bounds; set bounds_kw to start now"
    if faults.solver and not cycle.plan.is_solved:
        return "degraded", f"the solver failed, so the last level is held: {faults.solver}"
    if len(accounts.ledgers) > 1:
        names = [ledger.charge.name for ledger, _ in accounts.active(cycle.interval.slot)]
        return "shaving", f"billed now by {' and '.join(names)}"
    return "shaving", f"inside the {accounts.charge.window} window"


def _unbilled_mode(cycle: Cycle, accounts: Accounts) -> tuple[Mode, str]:
    outside = f"outside the {accounts.charge.window} window" if len(accounts.ledgers) == 1 else "no charge applies now"
    if any(request.source == TRADING and request.discharge_kw for request in cycle.requests):
        return "trading", f"{outside}; discharging, since energy is dear"
    if cycle.charge_ceiling_kw is not None:
        return "charging", f"{outside}; recharging, with the import under {cycle.charge_ceiling_kw:,.0f} kW"
    return "idle", outside + "; recharging waits for cheaper hours" * cycle.waits_to_charge


def _charging_state(cycle: Cycle) -> str:
    if cycle.charge_ceiling_kw is not None:
        return f"the import is kept under {cycle.charge_ceiling_kw:,.0f} kW, so that it sets no peak"
    if not any(unit.room_kwh for unit in cycle.site.units):
        return "the battery is full"
    if not cycle.site.room_kwh:
        return "the battery takes no charge"
    return "it cannot charge in billed hours until it has learned the load: set bounds_kw, or wait"
