"""The physics behind the simulated devices: a load, a battery inverter and a lagging meter.

Time advances in segments within which the load is constant and the inverter's power is linear,
so energies are exact at any step size. Import and discharge are positive.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from sim_devices.load import Load


@dataclass(frozen=True)
class Battery:
    """`efficiency` is one way. The inverter acts on a command after `delay_s`, and then ramps."""

    power_kw: float
    energy_kwh: float
    efficiency: float = 0.95
    ramp_pct_per_s: float = 50.0
    delay_s: float = 0.5


class MeterValues(NamedTuple):
    power_kw: float
    import_kwh: float
    export_kwh: float


class _Segment(NamedTuple):
    start_s: float
    at_start: MeterValues
    slope_kw_per_s: float

    def at(self, time_s: float) -> MeterValues:
        elapsed_s = max(time_s - self.start_s, 0.0)
        first_kw, import_kwh, export_kwh = self.at_start
        last_kw = first_kw + self.slope_kw_per_s * elapsed_s
        imported, exported = _split_kwh(first_kw, last_kw, elapsed_s)
        return MeterValues(last_kw, import_kwh + imported, export_kwh + exported)


class Plant:
    def __init__(
        self, load: Load, battery: Battery, start_s: float, meter_lag_s: float = 1.0, soc_pct: float = 100.0
    ) -> None:
        self.load = load
        self.battery = battery
        self.meter_lag_s = meter_lag_s
        self.time_s = start_s
        self.limit_kw = battery.power_kw
        """The live discharge limit. Lower it to derate the battery."""
        self.stored_kwh = battery.energy_kwh * soc_pct / 100
        self.storage_kw = 0.0
        self.discharged_kwh = 0.0
        self.charged_kwh = 0.0
        self.revert_at_s = math.inf
        self._revert_kw = 0.0
        self._target_kw = 0.0
        self._commands: deque[tuple[float, float]] = deque()
        # A meter in service never reads zero, which SunSpec reserves for "not implemented".
        self.grid = MeterValues(load.at(start_s)[0], 123_456.0, 789.0)
        """The truth at the point of connection, without the meter's lag."""
        self._segments = deque([_Segment(start_s, self.grid, 0.0)])

    @property
    def soc_pct(self) -> float:
        return 100 * self.stored_kwh / self.battery.energy_kwh

    def meter(self) -> MeterValues:
        """What the meter shows: the truth of `meter_lag_s` ago."""
        shown_s = self.time_s - self.meter_lag_s
        while len(self._segments) > 1 and self._segments[1].start_s <= shown_s:
            self._segments.popleft()
        return self._segments[0].at(shown_s)

    def command(self, setpoint_kw: float) -> None:
        self._commands.append((self.time_s + self.battery.delay_s, setpoint_kw))

    def arm_reversion(self, timeout_s: float, revert_kw: float = 0.0) -> None:
        """Go to `revert_kw` after `timeout_s`, unless armed again first."""
        self.revert_at_s, self._revert_kw = self.time_s + timeout_s, revert_kw

    def advance(self, to_s: float) -> None:
        while self.time_s < to_s:
            if self.revert_at_s <= self.time_s:
                self.revert_at_s = math.inf
                self.command(self._revert_kw)
            while self._commands and self._commands[0][0] <= self.time_s:
                self._target_kw = self._commands.popleft()[1]
            load_kw, load_changes_s = self.load.at(self.time_s)
            next_command_s = self._commands[0][0] if self._commands else math.inf
            self._run_segment(load_kw, min(to_s, load_changes_s, next_command_s, self.revert_at_s))
            while len(self._segments) > 1 and self._segments[1].start_s <= self.time_s - self.meter_lag_s:
                self._segments.popleft()

    def _run_segment(self, load_kw: float, end_s: float) -> None:
        battery = self.battery
        can_discharge_kw = min(battery.power_kw, self.limit_kw) if self.stored_kwh > 0 else 0.0
        can_charge_kw = battery.power_kw if self.stored_kwh < battery.energy_kwh else 0.0
        target_kw = min(max(self._target_kw, -can_charge_kw), can_discharge_kw)
        first_kw = min(max(self.storage_kw, -can_charge_kw), can_discharge_kw)

        ramp_kw_per_s = battery.power_kw * battery.ramp_pct_per_s / 100
        ramp_s = abs(target_kw - first_kw) / ramp_kw_per_s
        if ramp_s < 1e-3:
            first_kw, slope = target_kw, 0.0
        else:
            end_s, slope = (
                min(end_s, self.time_s + ramp_s),
                math.copysign(ramp_kw_per_s, target_kw - first_kw),
            )
        # Approach empty or full in short segments, so as to stop within a millisecond of it.
        if (fastest_kw := max(first_kw, target_kw)) > 0:
            end_s = min(end_s, self.time_s + 1e-3 + 3600 * self.stored_kwh * battery.efficiency / fastest_kw)
        if (fastest_kw := -min(first_kw, target_kw)) > 0:
            room_kwh = (battery.energy_kwh - self.stored_kwh) / battery.efficiency
            end_s = min(end_s, self.time_s + 1e-3 + 3600 * room_kwh / fastest_kw)

        elapsed_s = end_s - self.time_s
        self.storage_kw = first_kw + slope * elapsed_s
        discharged, charged = _split_kwh(first_kw, self.storage_kw, elapsed_s)
        discharged = min(discharged, self.stored_kwh * battery.efficiency + charged)
        stored_kwh = self.stored_kwh - discharged / battery.efficiency + charged * battery.efficiency
        self.stored_kwh = 0.0 if stored_kwh < 1e-12 else min(stored_kwh, battery.energy_kwh)
        self.discharged_kwh += discharged
        self.charged_kwh += charged

        segment = _Segment(self.time_s, MeterValues(load_kw - first_kw, self.grid[1], self.grid[2]), -slope)
        self._segments.append(segment)
        self.grid = segment.at(end_s)
        self.time_s = end_s


def _split_kwh(first_kw: float, last_kw: float, elapsed_s: float) -> tuple[float, float]:
    """The positive and the negative energy of a linear change in power."""
    net_kwh = (first_kw + last_kw) * elapsed_s / 7200
    if first_kw * last_kw >= 0:
        return (net_kwh, 0.0) if net_kwh >= 0 else (0.0, -net_kwh)
    positive_kwh = max(first_kw, last_kw) ** 2 / abs(first_kw - last_kw) * elapsed_s / 7200
    return positive_kwh, positive_kwh - net_kwh
