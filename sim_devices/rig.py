"""Builds the plant that goes with a site's storage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from edge_agent.control.settings import Timing, UnitSpec
from sim_devices.inverter import Battery, FuelCell, Inverter
from sim_devices.load import Load
from sim_devices.plant import Plant


@dataclass(frozen=True)
class Rig:
    """The simulated equipment, and how often it is polled."""

    poll_s: float = 5.0
    meter_lag_s: float = 1.0
    ramp_pct_per_s: float = Battery.ramp_pct_per_s
    soc_pct: float = 100.0
    polls_in_full: bool = False
    """Whether a back-test also makes the polls that could change nothing."""

    def timing(self) -> Timing:
        return Timing(self.poll_s, max(self.meter_lag_s, Timing.max_lag_s))

    def plant(self, load: Load, specs: Sequence[UnitSpec], start_s: float) -> Plant:
        return Plant(load, [Inverter(self.model(spec), self.soc_pct) for spec in specs], start_s, self.meter_lag_s)

    def model(self, spec: UnitSpec) -> Battery:
        store, fuel_cell = spec.store, spec.fuel_cell
        ratings = (store.power_kw, store.energy_kwh, store.efficiency)
        if fuel_cell is None:
            return Battery(*ratings, self.ramp_pct_per_s)
        ramp_pct_per_s = 100 * max(fuel_cell.ramp_up_kw_per_s, fuel_cell.ramp_down_kw_per_s) / store.power_kw
        return FuelCell(*ratings, ramp_pct_per_s, startup_s=fuel_cell.startup_s, min_power_kw=fuel_cell.min_power_kw)
