"""Keeps the mode and the alarms, and writes one event for each change."""

from __future__ import annotations

import math
from collections.abc import Mapping

from edge_agent.control.controller import Controller
from edge_agent.control.health import Faults, Mode, alarms_of, mode_of
from edge_agent.daemon.books import Books
from edge_agent.devices.storage import Storage

DROP_ALARM_S = 600.0
"""A dropped mode is restored at once. Its alarm stays this long, so that it is seen and does not flap."""


class Conditions:
    def __init__(self, books: Books) -> None:
        self.mode: Mode = "starting"
        self.reason = "reading the devices before commanding any"
        self.alarms: dict[str, str] = {}
        self._books = books
        self._drops: dict[str, tuple[int, float]] = {}

    def review(self, controller: Controller, faults: Faults, storage: Mapping[str, Storage], settling: bool) -> None:
        snapshot, event = controller.snapshot, self._books.event
        assert snapshot
        time_s = snapshot.utc_s
        if controller.intervals and (step_s := controller.intervals.clock_step_s):
            event(time_s, "warning", "clock_set", f"the clock was set by {step_s:+,.0f} s")
        if settling:
            return
        mode, self.reason = mode_of(controller, faults)
        if mode != self.mode:
            level = "warning" if mode in ("degraded", "safe") else "info"
            event(time_s, level, "mode_changed", f"{mode}: {self.reason}", mode=mode)
        self.mode = mode

        alarms = alarms_of(controller, faults) | self._books.recorder.alarms
        for name, unit in storage.items():
            drops, last_s = self._drops.get(name, (0, -math.inf))
            self._drops[name] = (unit.drops, snapshot.monotonic_s if unit.drops > drops else last_s)
            if snapshot.monotonic_s - self._drops[name][1] < DROP_ALARM_S:
                alarms[f"mode_dropped:{name}"] = (
                    f"{name} left the commanded mode, and was put back: if it recurs, look for another controller"
                )
            if unit.custody.flash_writes >= unit.terms.flash_writes_per_day:
                alarms[f"flash_budget:{name}"] = f"{name} has used today's writes to its flash"
        for name in sorted(alarms.keys() - self.alarms.keys()):
            event(time_s, "error", "alarm_raised", alarms[name], alarm=name)
        for name in sorted(self.alarms.keys() - alarms.keys()):
            event(time_s, "info", "alarm_cleared", name, alarm=name)
        self.alarms = alarms
