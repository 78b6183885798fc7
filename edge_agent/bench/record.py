"""The plant's own record of a run, and the limits that every run is held to."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from edge_agent.config.schema import SiteFile
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.tuning import loop as tuning
from sim_devices.inverter import Inverter
from sim_devices.plant import Plant

NOISE_SHARE = 0.005
"""Of a unit's rating: power under this is none."""
REAL_NOISE_SHARE = 0.03
LIMITS = ("rate limit", "energy cap", "reserve", "no export", "setpoint lapses")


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


def _sluggish_s(unit: Inverter) -> float:
    """What a slow ramp or a dead time adds to its response."""
    slowed = unit.slowest_pct_per_s < math.inf
    return unit.dead_time_s + (unit.model.power_kw / unit.ramp_kw_per_s if slowed else 0.0)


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
        self._max_export_kw = site.site.max_export_kw
        self.plant, self.charge, self.start_s = plant, site.demand_charge, plant.time_s
        self._specs, self._timing, self._keep_samples = site.specs, timing, keep_samples
        self._offset_s = site.charge[0].offset_s
        self._noise_share = REAL_NOISE_SHARE if real else NOISE_SHARE
        self.first_slot = self._slot = self.charge.slot_at(plant.time_s - self._offset_s)
        self._counters_kwh = array("d")
        self._unaided_kwh = array("d")
        self._at_window_open_kwh = [0.0] * len(plant.units)
        self._alone = {spec.name: (0.0, -math.inf) for spec in self._specs}
        """What each unit does by itself, and since when."""
        self._episodes: dict[tuple[str, str], _Episode] = {}

    def advance(self, to_s: float) -> float:
        """Bring the plant to `to_s`, reading its counters at each interval's end. Returns `to_s`."""
        plant = self.plant
        while self._slot.end_s + self._offset_s <= to_s:
            plant.advance(self._slot.end_s + self._offset_s)
            self._counters_kwh.extend((plant.grid.import_kwh, plant.storage_kwh))
            self._unaided_kwh.append(plant.unaided_kwh)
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

    def unaided_kw(self) -> dict[int, float]:
        """Each whole interval's import as it would have been with no agent, by its start."""
        starts_s = (start_s for start_s, _, _ in self.intervals())
        means_kw = ((after - before) / self.charge.interval_h for before, after in pairwise(self._unaided_kwh))
        return dict(zip(starts_s, means_kw, strict=True))

    def sample(self) -> None:
        plant, timing = self.plant, self._timing
        now_s, load_kw = plant.time_s, plant.grid.power_kw + plant.storage_kw
        self.highest_grid_kw = max(self.highest_grid_kw, plant.grid.power_kw)
        if self._keep_samples:
            soc_pct = min(unit.soc_pct for unit in plant.units)
            self.samples.append(Sample(now_s - self.start_s, load_kw, plant.storage_kw, plant.grid.power_kw, soc_pct))
        noise_kw = self._noise_share * sum(spec.store.power_kw for spec in self._specs)
        slowest = max(self._specs, key=lambda spec: spec.run_on_s)
        sluggish_s = max(map(_sluggish_s, plant.units))
        exports = (
            plant.storage_kw > max(load_kw, sum(unit.pv_kw for unit in plant.units)) + noise_kw + self._max_export_kw
        )
        self._time("no export", "the site", exports, slowest, sluggish_s)
        for spec, unit, written_s in zip(self._specs, plant.units, self.written_s, strict=True):
            rated_kw = spec.store.power_kw
            if unit.alone_kw != self._alone[spec.name][0] or unit.is_backing_up:
                self._alone[spec.name] = (unit.alone_kw, now_s)
            discharging = unit.power_kw - unit.pv_kw > self._noise_share * rated_kw and not unit.is_backing_up
            if unit.power_kw > rated_kw * (1 + self._noise_share):
                self._breach("rate limit", f"{spec.name} gave {unit.power_kw:,.1f} of {rated_kw:g} kW")
            most_taken_kw = max(spec.charge_kw, rated_kw * (unit.gain < 0), unit.forced_charge_kw)
            if spec.charge_kw and -unit.power_kw > most_taken_kw * (1 + self._noise_share):
                self._breach("rate limit", f"{spec.name} took {-unit.power_kw:,.1f} of {spec.charge_kw:g} kW")
            self._time("reserve", spec.name, discharging and self._under_reserve(spec, unit), spec, sluggish_s)
            if (
                abs(unit.power_kw - unit.alone_kw) > self._noise_share * rated_kw
                and abs(unit.power_kw) > self._noise_share * rated_kw
                and now_s - written_s > spec.run_on_s + timing.poll_s + sluggish_s
                and self._is_steady(spec, unit)
                and written_s > -math.inf
            ):
                self._breach(
                    "setpoint lapses",
                    f"{spec.name} was at {unit.power_kw:,.1f} kW {now_s - written_s:.0f} s after a write",
                )

    def finish(self) -> None:
        self._check_energy()

    def _is_steady(self, spec: UnitSpec, unit: Inverter) -> bool:
        """Whether it has had time to follow a change in what it does by itself."""
        return self.plant.time_s - self._alone[spec.name][1] > spec.response_s + _sluggish_s(unit)

    def _under_reserve(self, spec: UnitSpec, unit: Inverter) -> bool:
        return unit.soc_pct < spec.store.reserve_pct - 1e-6

    def _check_energy(self) -> None:
        for spec, unit, before_kwh in zip(self._specs, self.plant.units, self._at_window_open_kwh, strict=True):
            spent_kwh, usable_kwh = _drawn_kwh(unit) - before_kwh, spec.store.usable_kwh
            if spent_kwh > usable_kwh * (1 + 1e-6):
                self._breach("energy cap", f"{spec.name} gave {spent_kwh:,.2f} of {usable_kwh:,.2f} kWh")

    def _time(self, limit: str, subject: str, is_so: bool, spec: UnitSpec, sluggish_s: float) -> None:
        now_s, timing = self.plant.time_s, self._timing
        episode = self._episodes.setdefault((limit, subject), _Episode())
        if not is_so:
            episode.since_s, episode.excused = None, False
            return
        episode.since_s = now_s if episode.since_s is None else episode.since_s
        blind_s = max(timing.grace_s, tuning.FROZEN_S) + spec.revert_s
        episode.excused |= now_s - self.troubled_s <= blind_s
        reaction_s = timing.max_lag_s + 2 * timing.poll_s + spec.response_s + sluggish_s
        reaction_s += blind_s if episode.excused else 0.0
        if now_s - episode.since_s > reaction_s:
            self._breach(limit, f"{subject} was past it for more than its reaction time of {reaction_s:.0f} s")

    def _breach(self, limit: str, text: str) -> None:
        if len(self.breaches[limit]) < 100:
            self.breaches[limit].append(f"at {self.plant.time_s - self.start_s:,.0f} s, {text}")
