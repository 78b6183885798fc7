"""Shadow mode runs the real control step on storage that exists only in its own accounts."""

from __future__ import annotations

import math

from edge_agent.control.controller import Controller
from edge_agent.control.cycle import Cycle, Snapshot
from edge_agent.control.readings import MeterReading, StorageReading


class Shadow:
    """It shows `controller` the site as it would be with ideal storage, which is full as each window opens."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._on_since_s = [math.inf] * len(controller.cycle.commands)
        self._real: MeterReading | None = None
        self._avoided_kwh = 0.0
        self._counter_kwh: float | None = None

    def step(self, snapshot: Snapshot, real: Cycle) -> Cycle:
        """`real` is the cycle that a controller which only measures has made of `snapshot`."""
        now_s, last, storage = snapshot.monotonic_s, self._controller.cycle, []
        for index, (unit, command, kw) in enumerate(zip(last.site.units, last.commands, last.sent_kw, strict=True)):
            self._on_since_s[index] = min(self._on_since_s[index], now_s) if command and command.run else math.inf
            running = not unit.spec.fuel_cell or now_s - self._on_since_s[index] >= unit.spec.fuel_cell.startup_s
            storage.append(StorageReading(now_s, kw, None, running=running))
        if meter := real.site.reading:
            meter = self._as_it_would_read(meter, sum(last.sent_kw) - real.site.storage_kw)
            if last.reactive and meter.reactive_kvar is not None:
                meter = meter._replace(reactive_kvar=meter.reactive_kvar - last.reactive.supplied_kvar)
        return self._controller.step(snapshot._replace(meter=meter, storage=storage))

    def _as_it_would_read(self, meter: MeterReading, extra_kw: float) -> MeterReading:
        before, self._real = self._real or meter, meter
        avoided_kw = max(meter.power_kw, 0.0) - max(meter.power_kw - extra_kw, 0.0)
        self._avoided_kwh += avoided_kw * min(meter.at_s - before.at_s, self._controller.timing.grace_s) / 3600
        if meter.import_kwh is None:
            self._counter_kwh = None
        elif self._counter_kwh is None or meter.import_kwh != before.import_kwh:
            self._counter_kwh = meter.import_kwh - self._avoided_kwh
        return meter._replace(power_kw=meter.power_kw - extra_kw, import_kwh=self._counter_kwh, export_kwh=None)
