"""The physics behind the simulated devices: a load, storage units and a lagging meter.

Time advances in segments within which the load is constant and each unit's power is linear,
so energies are exact at any step size. Import and discharge are positive.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from sim_devices.export_limiter import STEP_S, ExportLimiter
from sim_devices.inverter import Inverter, split_kwh
from sim_devices.load import Load


class MeterValues(NamedTuple):
    power_kw: float
    import_kwh: float
    export_kwh: float


class _Segment(NamedTuple):
    start_s: float
    power_kw: float
    import_kwh: float
    export_kwh: float
    slope_kw_per_s: float

    def at(self, time_s: float) -> MeterValues:
        start_s, first_kw, import_kwh, export_kwh, slope_kw_per_s = self
        elapsed_s = time_s - start_s if time_s > start_s else 0.0
        last_kw = first_kw + slope_kw_per_s * elapsed_s
        imported, exported = split_kwh(first_kw, last_kw, elapsed_s)
        return MeterValues(last_kw, import_kwh + imported, export_kwh + exported)


class Plant:
    def __init__(self, load: Load, units: Sequence[Inverter], start_s: float, meter_lag_s: float = 1.0) -> None:
        self.load = load
        self.units = units
        self.meter_lag_s = meter_lag_s
        self.limiter: ExportLimiter | None = None
        self.time_s = start_s
        for unit in units:
            unit.time_s = start_s
        # A meter in service never reads zero, which SunSpec reserves for "not implemented".
        self.grid = MeterValues(load.at(start_s)[0], 123_456.0, 789.0)
        """The truth at the point of connection, without the meter's lag."""
        self.unaided_kwh = 0.0
        """What the site would have imported with no agent."""
        self._segments = deque([_Segment(start_s, *self.grid, 0.0)])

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
        segments, units = self._segments, self.units
        while self.time_s < to_s:
            load_kw, end_s = self.load.at(self.time_s)
            end_s = to_s if to_s < end_s else end_s
            if self.limiter:
                load_kw, end_s = load_kw - self.limiter.pv_kw, min(end_s, self.time_s + STEP_S)
            slopes, unsupplied_kw, alone_kw, has_grid = [], load_kw, 0.0, True
            for unit in units:
                slope, until_s = unit.begin_segment(unsupplied_kw)
                slopes.append(slope)
                end_s = until_s if until_s < end_s else end_s
                unsupplied_kw -= unit.power_kw - unit.draw_kw
                alone_kw += unit.alone_kw - unit.draw_kw
                has_grid &= unit.has_grid
            _, import_kwh, export_kwh = self.grid
            segment = _Segment(self.time_s, unsupplied_kw if has_grid else 0.0, import_kwh, export_kwh, -sum(slopes))
            segments.append(segment)
            for index, unit in enumerate(units):
                unit.run_segment(slopes[index], end_s)
            if has_grid and load_kw > alone_kw:
                self.unaided_kwh += (load_kw - alone_kw) * (end_s - self.time_s) / 3600
            if self.limiter:
                self.limiter.follow(segment.power_kw, end_s - self.time_s)
            self.grid, self.time_s = segment.at(end_s), end_s
            while len(segments) > 1 and segments[1].start_s <= end_s - self.meter_lag_s:
                segments.popleft()
