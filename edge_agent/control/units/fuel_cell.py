"""This module decides when a fuel cell runs, and how fast its setpoint may move.

It starts when the base reaches its minimum output, or the batteries cannot cover the need. One that is slow to start
runs through the window. It stops after its minimum run, once it has been unneeded for as long as a restart would
take. No export, low fuel, a lost meter, a hold and stopping the agent all stop it sooner.
"""

from __future__ import annotations

import math
from typing import Literal

from edge_agent.control.readings import Command
from edge_agent.control.settings import FuelCellSpec
from edge_agent.tuning import loop as tuning

Need = Literal["start", "keep", "stop"]


class FuelCellControl:
    """A limit always wins over the minimum run time: a fuel cell that may not give its minimum stops."""

    def __init__(self, spec: FuelCellSpec) -> None:
        self.on = False
        self.stopped_s = -math.inf
        self._spec = spec
        self._running_since_s: float | None = None
        self._wanted_s = self._started_s = -math.inf
        self._setpoint_kw = 0.0

    def stop(self, now_s: float) -> None:
        if self.on:
            self.on, self.stopped_s, self._running_since_s, self._setpoint_kw = False, now_s, None, 0.0

    def fails_to_start(self, now_s: float) -> bool:
        overdue_s = 2 * self._spec.startup_s + tuning.FUEL_CELL_LINGER_S
        return self.on and self._running_since_s is None and now_s - self._started_s > overdue_s

    def step(
        self, now_s: float, elapsed_s: float, running: bool, base_kw: float, ceiling_kw: float, need: Need
    ) -> Command:
        """`need` is "start" if it is wanted, "keep" if it may be wanted soon, and "stop" if not."""
        spec = self._spec
        if need == "start":
            self._wanted_s = now_s
        if ceiling_kw < spec.min_power_kw or ceiling_kw <= 0:
            self.stop(now_s)
        elif not self.on and need == "start" and now_s - self.stopped_s >= spec.min_rest_s:
            self.on, self._started_s = True, now_s
        if self.on and not running and need == "stop":
            self.stop(now_s)
        if not (self.on and running):
            return Command(0.0, self.on)

        if self._running_since_s is None:
            self._running_since_s = now_s
        # Idling for as long as a restart would take never costs more than twice the better choice.
        linger_s = max(spec.startup_s + spec.min_rest_s, tuning.FUEL_CELL_LINGER_S)
        unwanted = need == "stop" or now_s - self._wanted_s >= linger_s
        finished = unwanted and now_s - self._running_since_s >= spec.min_run_s
        if finished and self._setpoint_kw <= spec.min_power_kw:
            self.stop(now_s)
            return Command(0.0, False)
        change_kw = (base_kw - self._setpoint_kw) * elapsed_s / (elapsed_s + tuning.FUEL_CELL_SMOOTHING_S)
        fall_kw, rise_kw = spec.ramp_down_kw_per_s * elapsed_s, spec.ramp_up_kw_per_s * elapsed_s
        change_kw = -fall_kw if finished else min(max(change_kw, -fall_kw), rise_kw)
        self._setpoint_kw = min(max(self._setpoint_kw + change_kw, spec.min_power_kw), ceiling_kw)
        return Command(self._setpoint_kw)
