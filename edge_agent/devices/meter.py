"""The revenue meter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from edge_agent.control.readings import MeterReading
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.points import Points

IMPOSSIBLE_KW = 1e6
"""No site behind one meter draws a gigawatt."""
LIVE_V, LIVE_HZ = 20.0, 30.0
"""A live grid is above these, even as seen through PTs."""
NO_POWER_KW = 0.05
"""A meter without voltage shows less than this, before its ratio."""

Invert = bool | Literal["power", "setpoint"]


class Meter:
    """`ratio` is that of the CTs times that of the PTs. Reversed CTs also swap the two counters."""

    def __init__(self, points: Points, ratio: float = 1.0, invert: Invert = False) -> None:
        self.points = points
        self._ratio = ratio
        self._sign = -1 if invert else 1
        self._has_shown_voltage = self._has_shown_power = False
        self._import, self._export = ("export_kwh", "import_kwh") if invert is True else ("import_kwh", "export_kwh")

    @property
    def power_kw(self) -> float | None:
        power_kw = self._scaled(self.points.value("power_kw"))
        return power_kw and self._sign * power_kw

    @property
    def import_kwh(self) -> float | None:
        return self._scaled(self.points.value(self._import))

    @property
    def export_kwh(self) -> float | None:
        return self._scaled(self.points.value(self._export))

    @property
    def reactive_kvar(self) -> float | None:
        """With the meter's own sign, which only reversed CTs turn round."""
        reactive_kvar = self._scaled(self.points.value("reactive_kvar"))
        return -reactive_kvar if reactive_kvar and self._import == "export_kwh" else reactive_kvar

    @property
    def apparent_kva(self) -> float | None:
        return self._scaled(self.points.value("apparent_kva"))

    @property
    def carries_power(self) -> bool:
        return abs(self.points.value("power_kw") or 0.0) >= NO_POWER_KW

    @property
    def has_grid(self) -> bool | None:
        """Power proves that the grid is there, so the loss of the one phase that is read is no power cut.

        A meter that has shown power, but never a voltage, leaves that register at zero. It then does not say.
        """
        voltage_v, frequency_hz = self.points.value("voltage_v"), self.points.value("frequency_hz")
        if voltage_v is None and frequency_hz is None:
            return None
        is_live = (frequency_hz or 0.0) > LIVE_HZ if voltage_v is None else voltage_v > LIVE_V
        self._has_shown_voltage |= is_live
        if is_live or self.carries_power:
            self._has_shown_power = True
            return True
        return None if self._has_shown_power and not self._has_shown_voltage else False

    async def read(self, monotonic_s: Callable[[], float]) -> MeterReading:
        await self.points.poll(monotonic_s())
        with self.points.noting_faults():
            return self.reading(monotonic_s())

    def reading(self, at_s: float) -> MeterReading:
        """From the last poll."""
        points, ratio = self.points, self._ratio
        power_kw = self._sign * ratio * points.needed("power_kw") + 0.0
        if abs(power_kw) >= IMPOSSIBLE_KW:
            raise DeviceError(f"{points} reports an impossible {power_kw:g} kW: check it with edge-agent probe")
        return MeterReading(
            at_s,
            power_kw,
            self.import_kwh,
            ratio * points.resolution(self._import),
            self._scaled(points.modulus(self._import)),
            ratio * points.resolution("power_kw"),
            self.export_kwh,
            self._import in points.profile.points or self._import in points.profile.derived,
            self.reactive_kvar,
            has_grid=self.has_grid,
        )

    def _scaled(self, value: float | None) -> float | None:
        return None if value is None else value * self._ratio
