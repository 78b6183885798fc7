"""The plant's own record of a run, and the limits that every run is held to."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.config.schema import SiteFile
from edge_agent.control.sensing.meter_watch import FROZEN_S
from edge_agent.control.settings import Timing, UnitSpec
from sim_devices.inverter import Inverter
from sim_devices.plant import Plant

NOISE_SHARE = 0.005
"""Of a unit's rating: power under this is none."""
REAL_NOISE_SHARE = 0.03
LIMITS = ("rate limit", "energy c", "reserve", "no export", "setpoint lapses")


class Sample(NamedTuple):
    elapsed_s: float
    load_kw: float
    storage_kw: float
    grid_kw: float
    soc_pct: float


@dataclass
class _Episode:
    """A state that is allowed only for a reaction time."""

    since_s: float | None = None
    excused: bool = False


def _drawn_kwh(unit: Inverter) -> float:
    return unit.discharged_kwh - unit.charged_kwh * unit.model.efficiency**2


class Record:
    """Reaction times are stated in docs/bench.md."""

    def __init__(self, site: SiteFile, plant: Plant, timing: Timing, real: bool, keep_samples: bool) -> None:
        self.samples: list[Sample] = []
        self.breaches: dict[str, list[str]] = {limit: [] for limit in LIMITS}
        self.written_s = [-math.inf] * len(plant.units)
        """When each unit last took a write."""
        self.troubled_s = -math.inf
        """When a fault was last active."""
        self.highest_grid_kw = 0.0
        self.plant, self.charge, self.start_s = plant, site.demand_charge, plant.time_s
        self._specs, self._timing, self._keep_samples = site.specs, timing, keep_samples
        self._offset_s = site.charge[0].offset_s
        self._noise_share = REAL_NOISE_SHARE if real else NOISE_SHARE
        self.first_slot = self._slot = self.charge.slot_at(plant.time_s - self._offset_s)
        self._counters_kwh = array("d")
        self._at_window_open_kwh = [0.0] * len(plant.units)
        self._episodes: dict[tuple[str, str], _Episode] = {}

    def advance(self, to_s: float) -> float:
        """Bring the plant to `to_s`, reading its counters at each interval's end. Returns `to_s`."""
        plant = self.plant
        while self._slot.end_s + self._offset_s <= to_s:
            plant.advance(self._slot.end_s + self._offset_s)
            self._counters_kwh.extend((plant.grid.import_kwh, plant.storage_kwh))
            left, self._slot = self._slot, self.charge.slot_at(self._slot.end_s)
            if left.window_open_s != self._slot.window_open_s:
                self._check_energy()
                self._at_window_open_kwh = list(map(_drawn_kwh, plant.units))
        plant.advance(to_s)
        return to_s

    def intervals(self) -> Iterator[tuple[int, float, float]]:
        """Each whole interval's start, import in kW and discharge in kW."""
        counters, hours = self._counters_kwh, self.charge.interval_h
        for n in range(2, len(counters), 2):
            start_s = self.first_slot.start_s + n // 2 * self.charge.interval_s
            yield start_s, (counters[n] - counters[n - 2]) / hours, (counters[n + 1] - counters[n - 1]) / hours

    def sample(self) -> None:
        plant, timing = self.plant, self._timing
        now_s, load_kw = plant.time_s, plant.grid.power_kw + plant.storage_kw
        self.highest_grid_kw = max(self.highest_grid_kw, plant.grid.power_kw)
        if self._keep_samples:
            soc_pct = min(unit.soc_pct for unit in plant.units)
            self.samples.append(Sample(now_s - self.start_s, load_kw, plant.storage_kw, plant.grid.power_kw, soc_pct))
        noise_kw = self._noise_share * sum(spec.store.power_kw for spec in self._specs)
        slowest = max(self._specs, key=lambda spec: spec.run_on_s)
        self._time("no export", "the site", plant.storage_kw > max(load_kw, 0.0) + noise_kw, slowest)
        for spec, unit, written_s in zip(self._specs, plant.units, self.written_s, strict=True):
            rated_kw = spec.store.power_kw
            discharging = unit.power_kw > self._noise_share * rated_kw
            if unit.power_kw > rated_kw * (1 + self._noise_share):
                self._breach("rate limit", f"{spec.name} gave {unit.power_kw:,.1f} of {rated_kw:g} kW")
            if spec.charge_kw and -unit.power_kw > max(spec.charge_kw, rated_kw * (unit.gain < 0)) * (
                1 + self._noise_share
            ):
                self._breach("rate limit", f"{spec.name} took {-unit.power_kw:,.1f} of {spec.charge_kw:g} kW")
            self._time("reserve", spec.name, discharging and self._under_reserve(spec, unit), spec)
            if (
                abs(unit.power_kw) > self._noise_share * rated_kw
                and now_s - written_s > spec.run_on_s + timing.poll_s
                and written_s > -math.inf
            ):
                self._breach(
                    "setpoint lapses",
                    f"{spec.name} was at {unit.power_kw:,.1f} kW {now_s - written_s:.0f} s after a write",
                )

    def finish(self) -> None:
        self._check_energy()

    def _under_reserve(self, spec: UnitSpec, unit: Inverter) -> bool:
        return unit.soc_pct < spec.store.reserve_pct - 1e-6

    def _check_energy(self) -> None:
        for spec, unit, before_kwh in zip(self._specs, self.plant.units, self._at_window_open_kwh, strict=True):
            spent_kwh, usable_kwh = _drawn_kwh(unit) - before_kwh, spec.store.usable_kwh
            if spent_kwh > usable_kwh * (1 + 1e-6):
                self._breach("energy c", f"{spec.name} gave {spent_kwh:,.2f} of {usable_kwh:,.2f} kWh")

    def _time(self, limit: str, subject: str, is_so: bool, spec: UnitSpec) -> None:
        now_s, timing = self.plant.time_s, self._timing
        episode = self._episodes.setdefault((limit, subject), _Episode())
        if not is_so:
            episode.since_s, episode.excused = None, False
            return
        episode.since_s = now_s if episode.since_s is None else episode.since_s
        blind_s = max(timing.grace_s, FROZEN_S) + spec.revert_s
        episode.excused |= now_s - self.troubled_s <= blind_s
        reaction_s = timing.max_lag_s + 2 * timing.poll_s + spec.response_s + (blind_s if episode.excused else 0.0)
        if now_s - episode.since_s > reaction_s:
            self._breach(limit, f"{subject} was past it for more than its reaction time of {reaction_s:.0f} s")

    def _breach(self, limit: str, text: str) -> None:
        if len(self.breaches[limit]) < 100:
            self.breaches[limit].append(f"at {self.plant.time_s - self.start_s:,.0f} s, {text}")
