"""The physics behind the simulated devices: a load, storage units and a lagging meter.

Time advances in segments within which the load is constant and each unit's power is linear,
so energies are exact at any step size. Import and discharge are positive.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from sim_devices.inverter import Inverter, split_kwh
from sim_devices.load import Load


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
        imported, exported = split_kwh(first_kw, last_kw, elapsed_s)
        return MeterValues(last_kw, import_kwh + imported, export_kwh + exported)


class Plant:
    def __init__(self, load: Load, units: Sequence[Inverter], start_s: float, meter_lag_s: float = 1.0) -> None:
        self.load = load
        self.units = units
        self.meter_lag_s = meter_lag_s
        self.time_s = start_s
        for unit in units:
            unit.time_s = start_s
        # A meter in service never reads zero, which SunSpec reserves for "not implemented".
        self.grid = MeterValues(load.at(start_s)[0], 123_456.0, 789.0)
        """The truth at the point of connection, without the meter's lag."""
        self.unaided_kwh = 0.0
        """What the site would have imported with no agent."""
        self._segments = deque([_Segment(start_s, self.grid, 0.0)])

    @property
    def has_grid(self) -> bool:
        return all(unit.has_grid for unit in self.units)

    @property
    def storage_kw(self) -> float:
        return sum(unit.power_kw for unit in self.units)

    @property
    def discharged_kwh(self) -> float:
        return sum(unit.discharged_kwh for unit in self.units)

    @property
    def storage_kwh(self) -> float:
        return sum(unit.discharged_kwh - unit.charged_kwh for unit in self.units)

    def meter(self) -> MeterValues:
        """What the meter shows: the truth of `meter_lag_s` ago."""
        return self._segments[0].at(self.time_s - self.meter_lag_s)

    def meter_kvar(self) -> float | None:
        kvar = self.load.kvar_at(self.time_s - self.meter_lag_s)
        return None if kvar is None else kvar - sum(unit.reactive_kvar for unit in self.units)

    def advance(self, to_s: float) -> None:
        segments = self._segments
        while self.time_s < to_s:
            load_kw, load_changes_s = self.load.at(self.time_s)
            courses, unsupplied_kw = [], load_kw
            for unit in self.units:
                courses.append(unit.begin_segment(unsupplied_kw))
                unsupplied_kw -= unit.power_kw
            has_grid = self.has_grid
            end_s = min(to_s, load_changes_s, *(until_s for _, until_s in courses))
            at_start = MeterValues(unsupplied_kw if has_grid else 0.0, self.grid.import_kwh, self.grid.export_kwh)
            segments.append(_Segment(self.time_s, at_start, -sum(slope for slope, _ in courses)))
            for unit, (slope, _) in zip(self.units, courses, strict=True):
                unit.run_segment(slope, end_s)
            unaided_kw = load_kw - sum(unit.alone_kw for unit in self.units) if has_grid else 0.0
            self.unaided_kwh += max(unaided_kw, 0.0) * (end_s - self.time_s) / 3600
            self.grid, self.time_s = segments[-1].at(end_s), end_s
            while len(segments) > 1 and segments[1].start_s <= end_s - self.meter_lag_s:
                segments.popleft()
