"""What the controller is doing and what it can promise, in kW. docs/operating.md lists the keys."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from edge_agent.control.controller import Controller
from edge_agent.control.limiter import Limit
from edge_agent.policies.base import Situation
from edge_agent.policies.guarantee import best_possible_kwh, bounds_breach, period_ratio

Mode = Literal["starting", "idle", "shaving", "degraded", "safe"]

DERATED_SHARE = 0.98
"""A device's limit under this share of the configured power is a real loss, not its rounding."""


class Faults(NamedTuple):
    """What went wrong, outside the control step, in the latest poll."""

    meter: str | None = None
    storage: str | None = None
    solver: str | None = None


@dataclass(frozen=True)
class Status:
    time: str
    mode: Mode
    reason: str
    grid_kw: float | None
    storage_kw: float | None
    load_kw: float | None
    setpoint_kw: float
    in_control: bool
    limited_by: Limit | None
    soc_pct: float | None
    energy_left_kwh: float | None
    level_kw: float | None
    window: str
    bounds_kw: tuple[float, float] | None
    period: str
    period_peak_kw: float
    hindsight_kw: float | None
    ratio: float | None
    ratio_reason: str


def status_of(controller: Controller, faults: Faults) -> Status:
    ledger, slot, snapshot = controller.ledger, controller.intervals.slot, controller.snapshot
    charge, storage = ledger.charge, snapshot.storage
    mode, reason = mode_of(controller, faults)
    level_kw = hindsight_kw = None
    if controller.asked:
        hindsight_kw = best_possible_kwh(ledger, slot, controller.asked.situation) / charge.interval_h
        if controller.projected_kwh is not None:
            level_kw = controller.level_kwh(controller.projected_kwh) / charge.interval_h
    ratio, ratio_reason = _guarantee(controller, mode, reason)
    in_control = controller.setpoint_kw is not None and not faults.storage
    return Status(
        time=charge.local(int(snapshot.utc_s)).isoformat(),
        mode=mode,
        reason=reason,
        grid_kw=snapshot.meter.power_kw if snapshot.meter else None,
        storage_kw=storage.power_kw if storage else None,
        load_kw=controller.load_kw if snapshot.meter and storage else None,
        setpoint_kw=(controller.setpoint_kw or 0.0) if in_control else 0.0,
        in_control=in_control,
        limited_by=controller.limited_by,
        soc_pct=storage.soc_pct if storage else None,
        energy_left_kwh=controller.energy_left_kwh,
        level_kw=level_kw,
        window=str(charge.window),
        bounds_kw=ledger.bounds_kw(slot),
        period=slot.period,
        period_peak_kw=ledger.peak_kwh(slot) / charge.interval_h,
        hindsight_kw=hindsight_kw,
        ratio=ratio,
        ratio_reason=ratio_reason,
    )


def mode_of(controller: Controller, faults: Faults) -> tuple[Mode, str]:
    snapshot, slot = controller.snapshot, controller.intervals.slot
    if faults.storage:
        return "safe", f"the storage cannot be commanded: {faults.storage}"
    if snapshot.storage is None:
        return "starting", "the devices have not been read yet"
    if snapshot.storage.problem:
        return "safe", f"the storage cannot be commanded: {snapshot.storage.problem}"
    if controller.meter is None:
        return "safe", f"the meter is lost, so nothing is discharged: {faults.meter}"
    if snapshot.meter is None:
        return "degraded", f"the meter missed a reading, so the setpoint is held: {faults.meter}"
    if slot.window_open_s is None:
        return "idle", f"outside the {controller.ledger.charge.window} window"
    if controller.asked is None:
        return (
            "idle",
            "only watching until one window has taught the demand bounds; set bounds_kw to start now",
        )
    if faults.solver and controller.plan is None:
        return "degraded", f"the solver failed, so the last level is held: {faults.solver}"
    return "shaving", f"inside the {controller.ledger.charge.window} window"


def _guarantee(controller: Controller, mode: Mode, reason: str) -> tuple[float | None, str]:
    if mode != "shaving":
        return None, reason
    assert controller.asked
    ledger, situation = controller.ledger, controller.asked.situation
    if lapse := _lapse(controller, situation):
        return None, lapse
    plan = controller.plan or controller.earlier_plan
    if plan is None:
        return None, "this interval's plan is still being solved"
    ratio = period_ratio(ledger, controller.intervals.slot, situation, plan.ratio or math.inf)
    if plan.ratio is None:
        return ratio, "from the upper demand bound alone: the policy proves no more just now"
    return ratio, "while demand stays within its bounds and the storage delivers"


def _lapse(controller: Controller, situation: Situation) -> str | None:
    ledger, storage = controller.ledger, controller.snapshot.storage
    hours, problem = ledger.charge.interval_h, situation.problem
    bounds = f"the bounds of {problem.low / hours:.0f} to {problem.high / hours:.0f} kW"
    if (breach_kwh := bounds_breach(problem, situation.past)) is not None:
        return f"it lapsed for this window when demand of {breach_kwh / hours:.0f} kW left {bounds}"
    projected_kwh = controller.projected_kwh
    if projected_kwh is not None and bounds_breach(problem, [projected_kwh]) is not None:
        return f"this interval is heading for {projected_kwh / hours:.0f} kW, outside {bounds}"
    if storage and storage.limit_kw is not None and storage.limit_kw < DERATED_SHARE * ledger.store.power_kw:
        return (
            f"the storage allows only {storage.limit_kw:.0f} of the {ledger.store.power_kw:g} kW in power_kw"
        )
    return None
