"""Why a unit cannot be commanded, judged by its last poll."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from edge_agent.devices.points import Points
from edge_agent.devices.profile import BMS
from edge_agent.devices.profile_control import Control, Write


def why_unsupported(points: Points, control: Control, needs_timer: bool, reactive: bool = False) -> str | None:
    """What `take` needs and the device does not implement. Unlike a fault, that will not pass."""
    writes = [write for write in control.take if write.is_needed or (reactive and write.when == "reactive")]
    reasons = {each.point: each.reason for each in control.blockers if each.is_missing and points.meets(each)}
    for write, reason in _unusable(points, writes):
        if write.value != "revert_s":
            reasons.setdefault(write.point, f"{reason}, so it cannot be given a setpoint")
        elif needs_timer:
            reasons.setdefault(write.point, f"{reason}, and without that timer it needs allow_no_watchdog = true")
    return "; ".join(reasons.values()) or None


def why_blocked(points: Points, control: Control) -> str | None:
    if points.bms and (fault := points.bms.reason_among(points.bms.profile.faults)):
        return fault
    if reason := points.reason_among(control.blockers):
        return reason
    if control.percent_of and (points.value(control.percent_of) or 0) <= 0:
        return f"it gives no {points.label(control.percent_of)}, of which its setpoint is a percentage"
    if control.setpoint_adds and points.value(control.setpoint_adds) is None:
        return f"it gives no {points.label(control.setpoint_adds)}, which its setpoint has to include"
    for write in control.take + control.every_poll:
        name = None if write.if_known else write.reading
        if name and write.is_needed and points.value(name) is None and (points.bms or not name.startswith(BMS)):
            return f"there is no value of {name} to pass on to it: check that with edge-agent probe"
    return None


def unknown_limits(points: Points, control: Control) -> list[str]:
    """Return the optional readings that have no value, and so keep the `if_known` writes from being made."""
    return [name for name in control.optional_readings if points.value(name) is None]


def unwritten_limits(control: Control, unknown: Iterable[str]) -> str:
    """Warn of what follows from the `unknown` readings."""
    names = " or ".join(name.removeprefix(BMS) for name in unknown)
    unwritten = ", ".join(dict.fromkeys(write.point for write in control.writes if write.if_known))
    return (
        f"its BMS gives no {names}, so the agent does not write {unwritten} to the converter: set those at the "
        "converter to suit the battery"
    )


def why_charging_is_blocked(points: Points, control: Control) -> str | None:
    writes = [write for write in control.take if write.when == "charging" and not write.optional]
    return points.reason_among(control.charge_blockers) or next((why for _, why in _unusable(points, writes)), None)


def _unusable(points: Points, writes: Iterable[Write]) -> Iterator[tuple[Write, str]]:
    for write in writes:
        if points.is_unimplemented(write.point):
            yield write, f"its {points.label(write.point)} reads as not implemented"
        elif points.scale(write.point) is None:
            yield write, f"it has no scale factor for {points.label(write.point)}"
