"""Several meters at one point of connection, read as one."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence

from edge_agent.control.readings import MeterReading
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.meter import Meter

FROZEN_S = 90.0
"""Some meters update their counter only once a minute."""
_UNRELATED_KWH = 1e6


class MeterSum:
    """It has a reading only when every meter has one.

    What one meter exports and another imports never passes the point of connection, so the counters are netted.
    """

    def __init__(self, meters: Sequence[Meter]) -> None:
        self._meters = meters
        self._last_change: dict[int, MeterReading] = {}
        self._net_kwh: float | None = None
        self._import_kwh = self._export_kwh = 0.0

    async def read(self, monotonic_s: Callable[[], float]) -> MeterReading:
        results = await asyncio.gather(*(meter.read(monotonic_s) for meter in self._meters), return_exceptions=True)
        readings = []
        for index, result in enumerate(results):
            if isinstance(result, BaseException):
                raise result
            self._refuse_if_frozen(index, result)
            readings.append(result)
        power_kw = sum(reading.power_kw for reading in readings)
        step_kwh = sum(reading.import_step_kwh for reading in readings)
        import_kwh, export_kwh = self._count(readings, power_kw, step_kwh)
        step_kw = sum(reading.power_step_kw for reading in readings)
        has_counter = all(reading.has_counter for reading in readings)
        kvars = [reading.reactive_kvar for reading in readings if reading.reactive_kvar is not None]
        kvar = sum(kvars) if len(kvars) == len(readings) else None
        total = MeterReading(
            monotonic_s(), power_kw, import_kwh, step_kwh, None, step_kw, export_kwh, has_counter, kvar
        )
        return total._replace(has_grid=self._has_grid())

    def _has_grid(self) -> bool | None:
        """One feeder that is switched off is no power cut while another is live."""
        if all(meter.has_grid is None for meter in self._meters):
            return None
        return any(meter.has_grid or meter.carries_power for meter in self._meters)

    def _refuse_if_frozen(self, index: int, reading: MeterReading) -> None:
        """The others keep the sum moving, so the loop's own watch would miss it."""
        earlier = self._last_change.get(index)
        if earlier is None or earlier._replace(at_s=reading.at_s) != reading:
            self._last_change[index] = reading
            return
        unchanged_s = reading.at_s - earlier.at_s
        should_count = abs(reading.power_kw) * unchanged_s / 3600 > 3 * reading.import_step_kwh
        if unchanged_s > FROZEN_S and should_count and _live_counter_kwh(reading) is not None:
            points = self._meters[index].points
            points.note_fault()
            raise DeviceError(f"the values of {points} have frozen: restart it, or its gateway")

    def _count(
        self, readings: Sequence[MeterReading], power_kw: float, step_kwh: float
    ) -> tuple[float | None, float | None]:
        if any(_live_counter_kwh(reading) is None for reading in readings):
            return None, None
        net_kwh = sum((reading.import_kwh or 0.0) - (reading.export_kwh or 0.0) for reading in readings)
        before_kwh, self._net_kwh = self._net_kwh, net_kwh
        if power_kw < 0 and before_kwh is not None and net_kwh < before_kwh:
            # A restart forgets what was exported. The jump keeps the next run from filling its gap from this count.
            self._export_kwh += before_kwh - net_kwh + (0.0 if self._export_kwh else _UNRELATED_KWH)
        import_kwh = net_kwh + self._export_kwh
        # The counters do not tick together, so their sum can fall back by a step. More than that is a fault to pass on.
        if before_kwh is None or not -1e-9 <= self._import_kwh - import_kwh <= step_kwh + 1e-9:
            self._import_kwh = import_kwh
        return self._import_kwh, self._export_kwh


def _live_counter_kwh(reading: MeterReading) -> float | None:
    """The one that its power is moving. A meter that only ever goes one way may lack the other."""
    if reading.power_kw == 0 and reading.import_kwh is None:
        return reading.export_kwh
    return reading.import_kwh if reading.power_kw >= 0 else reading.export_kwh
