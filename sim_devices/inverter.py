"""A simulated battery inverter or fuel cell. Discharge is positive."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass


@dataclass(frozen=True)
class Battery:
    """`efficiency` is one way. The inverter acts on a command after `delay_s`, and then ramps."""

    power_kw: float
    energy_kwh: float
    efficiency: float = 0.95
    ramp_pct_per_s: float = 50.0
    delay_s: float = 0.5


@dataclass(frozen=True)
class FuelCell(Battery):
    """It never charges. It gives nothing until `startup_s` after a start, and then at least its minimum."""

    efficiency: float = 1.0
    ramp_pct_per_s: float = 2.0
    startup_s: float = 60.0
    min_power_kw: float = 0.0


class Inverter:
    """`power_kw` is at its AC terminals. With `pv_kw`, that and the setpoint both include the PV."""

    def __init__(self, model: Battery, soc_pct: float = 100.0) -> None:
        self.model = model
        self.limit_kw = model.power_kw
        """The live discharge limit. Lower it to derate the unit."""
        self.gain = 1.0
        """What it makes of a setpoint: 0 ignores it, and -1 answers the wrong way."""
        self.has_timer = True
        """False makes its watchdog one that reads back as set, but never expires."""
        self.hidden_limit_kw = math.inf
        """A discharge limit that it does not report."""
        self.slowest_pct_per_s = math.inf
        self.dead_time_s = 0.0
        """On top of the model's delay."""
        self.empty_pct, self.full_pct = 0.0, 100.0
        """Where its own protection ends a discharge, and a charge."""
        self.forced_charge_kw = 0.0
        """What it takes from the grid by itself, whatever it is told."""
        self.draw_kw = 0.0
        """What a heater takes at its terminals. Its power register shows that, but `power_kw` leaves it out."""
        self.refresh_s = 0.0
        """Its power register is refreshed only this often."""
        self.pv_kw = 0.0
        self.has_grid = True
        self.has_backup = False
        """Whether it supplies the site in a power cut. It does so only while nobody commands it."""
        self.false_soc_pct: float | None = None
        self.gauge_error_pct = 0.0
        self.report_factor = 1.0
        """Its power register shows this many times its power."""
        self.stored_kwh = model.energy_kwh * soc_pct / 100
        self.power_kw = 0.0
        self.reactive_kvar = 0.0
        """What it supplies, at once and without loss."""
        self.discharged_kwh = 0.0
        self.charged_kwh = 0.0
        self.time_s = 0.0
        self.setpoint_kw = 0.0
        """The latest that it was given."""
        self.revert_at_s = math.inf
        self.runs_s: list[list[float]] = []
        """When a fuel cell was started and stopped."""
        self._running_from_s = math.inf if isinstance(model, FuelCell) else -math.inf
        self._shown = (-math.inf, 0.0)
        self._revert_kw: float | None = None
        self._told_kw: float | None = None
        self._target_kw: float | None = None
        self._commands: deque[tuple[float, float | None]] = deque()

    @property
    def soc_pct(self) -> float:
        return 100 * self.stored_kwh / self.model.energy_kwh

    @property
    def shown_soc_pct(self) -> float:
        if self.false_soc_pct is not None:
            return self.false_soc_pct
        return min(max(self.soc_pct + self.gauge_error_pct, 0.0), 100.0)

    @property
    def shown_kwh(self) -> float:
        shown_pct = self.shown_soc_pct
        return self.stored_kwh if shown_pct == self.soc_pct else self.model.energy_kwh * shown_pct / 100

    @property
    def shown_kw(self) -> float:
        shown_kw = (self.power_kw - self.draw_kw) * self.report_factor
        if not self.refresh_s:
            return shown_kw
        if (turn := self.time_s // self.refresh_s) != self._shown[0]:
            self._shown = (turn, shown_kw)
        return self._shown[1]

    @property
    def alone_kw(self) -> float:
        """What it gives with nobody commanding it."""
        return self.pv_kw - self.forced_charge_kw if self.has_grid else 0.0

    @property
    def produced_pv_kw(self) -> float:
        """What a full battery cannot take, and the terminals do not give, is curtailed."""
        has_room = self.stored_kwh < self.model.energy_kwh * self.full_pct / 100 - 1e-9
        return self.pv_kw if has_room else min(self.pv_kw, max(self.power_kw, 0.0))

    @property
    def is_backing_up(self) -> bool:
        return self.has_backup and not self.has_grid and self._target_kw is None

    @property
    def ramp_kw_per_s(self) -> float:
        return self.model.power_kw * min(self.model.ramp_pct_per_s, self.slowest_pct_per_s) / 100

    @property
    def running(self) -> bool:
        return self.time_s >= self._running_from_s

    def command(self, setpoint_kw: float | None) -> None:
        """None leaves it alone."""
        if setpoint_kw != self._told_kw:
            self._told_kw, self.setpoint_kw = setpoint_kw, setpoint_kw or 0.0
            self._commands.append((self.time_s + self.model.delay_s + self.dead_time_s, setpoint_kw))

    def switch(self, on: bool) -> None:
        """Start or stop a fuel cell's stack. A battery is always on."""
        if isinstance(self.model, FuelCell) and on != (self._running_from_s < math.inf):
            self._running_from_s = self.time_s + self.model.startup_s if on else math.inf
            if on:
                self.runs_s.append([self.time_s, math.inf])
            else:
                self.runs_s[-1][1] = self.time_s

    def arm_reversion(self, timeout_s: float, revert_kw: float | None = None) -> None:
        """Go to `revert_kw`, and stop a stack, after `timeout_s` unless armed again first."""
        self.revert_at_s, self._revert_kw = self.time_s + timeout_s, revert_kw

    def begin_segment(self, unsupplied_kw: float = 0.0) -> tuple[float, float]:
        """The slope of its power from now, and until when that holds. `unsupplied_kw` is the load in a power cut."""
        now_s, model = self.time_s, self.model
        if self.revert_at_s <= now_s:
            self.revert_at_s = math.inf
            self.command(self._revert_kw)
            self.switch(False)
        while self._commands and self._commands[0][0] <= now_s:
            self._target_kw = self._commands.popleft()[1]
        end_s = min(self._commands[0][0], self.revert_at_s) if self._commands else self.revert_at_s
        is_idle = not (self.power_kw or self._target_kw or self.pv_kw or self.forced_charge_kw)
        if is_idle and self.has_grid and not isinstance(model, FuelCell):
            return 0.0, end_s

        left_kwh = self.stored_kwh - model.energy_kwh * self.empty_pct / 100
        room_kwh = model.energy_kwh * self.full_pct / 100 - self.stored_kwh
        most_kw = min(self.limit_kw, self.hidden_limit_kw) if left_kwh > 0 else 0.0
        most_kw = min(model.power_kw, most_kw + self.pv_kw)
        least_kw = -model.power_kw if room_kwh > 0 else 0.0
        left_alone = self._target_kw is None or self.forced_charge_kw
        target_kw = self.alone_kw if left_alone else (self._target_kw or 0.0) * self.gain
        if isinstance(model, FuelCell):
            least_kw, target_kw = 0.0, max(target_kw, model.min_power_kw) if self.running else 0.0
            end_s = end_s if self.running else min(end_s, self._running_from_s)
        if not self.has_grid:
            least_kw = most_kw = min(max(unsupplied_kw, 0.0), most_kw) if self.is_backing_up else 0.0
        target_kw = min(max(target_kw, least_kw), most_kw)
        self.power_kw = min(max(self.power_kw, least_kw), most_kw)

        ramp_kw_per_s, slope = self.ramp_kw_per_s, 0.0
        if (ramp_s := abs(target_kw - self.power_kw) / ramp_kw_per_s) < 1e-3:
            self.power_kw = target_kw
        else:
            end_s, slope = min(end_s, now_s + ramp_s), math.copysign(ramp_kw_per_s, target_kw - self.power_kw)
        # Approach empty or full in short segments, so as to stop within a millisecond of it.
        if (fastest_kw := max(self.power_kw, target_kw) - self.pv_kw) > 1e-9:
            end_s = min(end_s, now_s + 1e-3 + 3600 * max(left_kwh, 0.0) * model.efficiency / fastest_kw)
        if (fastest_kw := -min(self.power_kw, target_kw)) > 0:
            end_s = min(end_s, now_s + 1e-3 + 3600 * max(room_kwh, 0.0) / model.efficiency / fastest_kw)
        return slope, end_s

    def run_segment(self, slope_kw_per_s: float, end_s: float) -> None:
        model, first_kw, elapsed_s = self.model, self.power_kw, end_s - self.time_s
        self.power_kw, self.time_s = first_kw + slope_kw_per_s * elapsed_s, end_s
        if not (first_kw or slope_kw_per_s or self.pv_kw):
            return
        discharged, charged = split_kwh(first_kw - self.pv_kw, self.power_kw - self.pv_kw, elapsed_s)
        if self.pv_kw:  # What a full battery cannot take is curtailed.
            charged = min(charged, (model.energy_kwh - self.stored_kwh) / model.efficiency)
        discharged = min(discharged, self.stored_kwh * model.efficiency + charged)
        stored_kwh = self.stored_kwh - discharged / model.efficiency + charged * model.efficiency
        self.stored_kwh = 0.0 if stored_kwh < 1e-12 else min(stored_kwh, model.energy_kwh)
        self.discharged_kwh += discharged
        self.charged_kwh += charged


def split_kwh(first_kw: float, last_kw: float, elapsed_s: float) -> tuple[float, float]:
    """The positive and the negative energy of a linear change in power."""
    net_kwh = (first_kw + last_kw) * elapsed_s / 7200
    if first_kw * last_kw >= 0:
        return (net_kwh, 0.0) if net_kwh >= 0 else (0.0, -net_kwh)
    positive_kwh = max(first_kw, last_kw) ** 2 / abs(first_kw - last_kw) * elapsed_s / 7200
    return positive_kwh, positive_kwh - net_kwh
