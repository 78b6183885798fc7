"""Shadow mode: the real control step, on storage that exists only in its own accounts."""

from __future__ import annotations

import math

from edge_agent.control.controller import Controller, Cycle, Snapshot
from edge_agent.control.readings import MeterReading, StorageReading


class Shadow:
    """Shows `controller` the site as it would be with ideal storage, full as each window opens."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._on_since_s = [math.inf] * len(controller.group.units)
        self._real: MeterReading | None = None
        self._avoided_kwh = 0.0
        self._counter_kwh: float | None = None

    def step(self, snapshot: Snapshot, real_storage_kw: float) -> Cycle:
        now_s, storage = snapshot.monotonic_s, []
        for index, unit in enumerate(self.controller.group.units):
            on = unit.command is not None and unit.command.run
            self._on_since_s[index] = min(self._on_since_s[index], now_s) if on else math.inf
            running = not unit.spec.fuel_cell or now_s - self._on_since_s[index] >= unit.spec.fuel_cell.startup_s
            storage.append(StorageReading(now_s, unit.sent_kw, None, running=running))
        meter = snapshot.meter
        if meter:
            meter = self._as_it_would_read(meter, sum(reading.power_kw for reading in storage) - real_storage_kw)
        return self.controller.step(snapshot._replace(meter=meter, storage=storage))

    def _as_it_would_read(self, meter: MeterReading, extra_kw: float) -> MeterReading:
        before, self._real = self._real or meter, meter
        avoided_kw = max(meter.power_kw, 0.0) - max(meter.power_kw - extra_kw, 0.0)
        self._avoided_kwh += avoided_kw * min(meter.at_s - before.at_s, self.controller.timing.grace_s) / 3600
        if meter.import_kwh is None:
            self._counter_kwh = None
        elif self._counter_kwh is None or meter.import_kwh != before.import_kwh:
            self._counter_kwh = meter.import_kwh - self._avoided_kwh
        if (compensator := self.controller.compensator) and meter.reactive_kvar is not None:
            meter = meter._replace(reactive_kvar=meter.reactive_kvar - compensator.supplied_kvar)
        return meter._replace(power_kw=meter.power_kw - extra_kw, import_kwh=self._counter_kwh, export_kwh=None)
