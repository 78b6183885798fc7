"""A unit's setpoint as it is written, and what that makes of each write in its profile."""

from __future__ import annotations

import math
from collections.abc import Mapping

from edge_agent.devices.points import Points
from edge_agent.devices.profile_control import SETPOINT_VARIABLES, Control, Write
from edge_agent.devices.storage_settings import StorageSettings

HEARTBEAT_MODULUS = 0x7FFF


class Setpoint:
    def __init__(self, points: Points, control: Control) -> None:
        self._points = points
        self._control = control
        self._kw = self._kvar = 0.0
        self._heartbeats = 0

    def set(self, kw: float, reactive_kvar: float) -> bool:
        """Returns whether that changes the setpoint."""
        # What rounds to zero is idle, for which some devices need writes of their own.
        return self._store(kw if abs(kw) >= self._percent_step_kw() else 0.0, reactive_kvar)

    def zero(self) -> bool:
        return self._store(0.0, 0.0)

    def is_due(self, write: Write, settings: StorageSettings) -> bool:
        if write.only_if and not self._points.meets(write.only_if):
            return False
        if write.when == "reactive":
            return settings.reactive_kvar is not None
        return write.applies("discharging" if self._kw > 0 else "charging" if self._kw < 0 else "idle")

    def value_for(self, write: Write, settings: StorageSettings, saved: Mapping[str, float]) -> float:
        is_restored = write.restore and write.point in saved
        value = saved[write.point] if is_restored else self._requested_value(write, settings) * write.factor
        most = self._points.value(write.at_most) if isinstance(write.at_most, str) else write.at_most
        return value if most is None else min(value, most)

    def _store(self, kw: float, kvar: float) -> bool:
        is_new = (kw, kvar) != (self._kw, self._kvar)
        self._kw, self._kvar = kw, kvar
        return is_new

    def _percent_step_kw(self) -> float:
        points = self._points
        write = next(write for write in self._control.update if write.value in SETPOINT_VARIABLES)
        if write.value != "setpoint_pct" or "float" in points.profile.points[write.point][0].type:
            return 0.0
        step_pct = abs((points.scale(write.point) or 0.0) / write.factor)
        return step_pct / 100 * (points.value(self._control.percent_of or "") or 0.0)

    def _requested_value(self, write: Write, settings: StorageSettings) -> float:
        setpoint_kw = self._kw * (-1 if settings.invert in (True, "setpoint") else 1)
        pattern = self._control.watchdog.pattern
        match write.value:
            case None:
                return self._points.needed(write.reading or "")
            case "setpoint_kw":
                return setpoint_kw
            case "magnitude_kw":
                return abs(setpoint_kw)
            case "setpoint_pct":
                return 100 * setpoint_kw / (self._points.value(self._control.percent_of or "") or math.inf)
            case "reactive_kvar":
                return self._kvar
            case "power_kw":
                return settings.power_kw
            case "revert_s":
                return settings.revert_s
            case "heartbeat":
                self._heartbeats += 1
                modulus = self._points.profile.points[write.point][0].modulus or HEARTBEAT_MODULUS
                return pattern[(self._heartbeats - 1) % len(pattern)] if pattern else self._heartbeats % modulus
            case number:
                return number
