"""Keeps the mode, the alarms and the notes, and writes one event for each change."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.cycle import Cycle
from edge_agent.daemon.persistence import Persistence
from edge_agent.devices.storage import Storage
from edge_agent.status.alarm_kinds import Alarm, alarm
from edge_agent.status.alarms import alarms_of, notes_of
from edge_agent.status.health import Faults, Mode, mode_of

DROP_ALARM_S = 600.0
"""A dropped mode is restored at once. Its alarm stays this long, so that it is seen and does not flap."""
STEP_ALARM_S = 60.0
"""Likewise for a poll that failed."""


class AlarmSource(Protocol):
    @property
    def alarms(self) -> Mapping[str, Alarm]: ...


class Conditions:
    def __init__(self, persistence: Persistence, sources: Sequence[AlarmSource]) -> None:
        self.mode: Mode = "starting"
        self.reason = "reading the devices before commanding any"
        self.alarms: dict[str, Alarm] = {}
        self._persistence, self._sources = persistence, sources
        self._drops: dict[str, tuple[int, float]] = {}
        self._since_s: dict[str, float] = {}
        self._failed_s = -math.inf
        self._noted: set[str] = set()

    def review(
        self,
        cycle: Cycle,
        accounts: Accounts,
        faults: Faults,
        storage: Mapping[str, Storage],
        utc_s: float,
        monotonic_s: float,
        settling: bool,
    ) -> None:
        event = self._persistence.event
        if not faults.step and cycle.time and (step_s := cycle.time.step_s):
            event(utc_s, "warning", "clock_set", f"the clock was set by {step_s:+,.0f} s")
        if settling:
            return
        mode, self.reason = mode_of(cycle, accounts, faults)
        if mode != self.mode:
            level = "warning" if mode in ("degraded", "safe") else "info"
            event(utc_s, level, "mode_changed", f"{mode}: {self.reason}", mode=mode)
        self.mode = mode

        holding = alarms_of(cycle, accounts, faults)
        for source in self._sources:
            holding |= source.alarms
        if faults.step:  # Nothing else was looked at, so nothing else has cleared.
            self._failed_s, holding = monotonic_s, self.alarms | holding
        else:
            holding |= self._of_devices(storage, cycle.calendar.billed_later_today, monotonic_s)
            self._note(notes_of(cycle), utc_s)
            if monotonic_s - self._failed_s < STEP_ALARM_S:
                holding["control_step"] = self.alarms["control_step"]
        self._since_s = {name: self._since_s.get(name, monotonic_s) for name in holding}
        alarms = {
            name: held
            for name, held in sorted(holding.items(), key=lambda item: (item[1].severity, item[0]))
            if name in self.alarms or monotonic_s - self._since_s[name] >= held.after_s
        }
        for name in sorted(alarms.keys() - self.alarms.keys()):
            event(utc_s, "error", "alarm_raised", alarms[name].message, alarm=name, severity=alarms[name].severity)
        for name in sorted(self.alarms.keys() - alarms.keys()):
            event(utc_s, "info", "alarm_cleared", name, alarm=name)
        self.alarms = alarms

    def _of_devices(self, storage: Mapping[str, Storage], billed_later: bool, now_s: float) -> dict[str, Alarm]:
        alarms = []
        for name, unit in storage.items():
            drops, last_s = self._drops.get(name, (0, -math.inf))
            self._drops[name] = (unit.drops, now_s if unit.drops > drops else last_s)
            if now_s - self._drops[name][1] < DROP_ALARM_S:
                message = f"{name} left the commanded mode, and was put back: if it recurs, look for another controller"
                alarms.append(alarm("mode_dropped", message, unit=name))
            if unit.ownership.flash_writes >= unit.settings.flash_writes_per_day and billed_later:
                message = (
                    f"{name} has used today's writes to its flash: find what keeps changing its mode, or raise "
                    "flash_writes_per_day"
                )
                alarms.append(alarm("flash_budget", message, unit=name, worse=not unit.in_control))
        return dict(alarms)

    def _note(self, notes: Mapping[str, str], utc_s: float) -> None:
        """Once a run each, since a measurement may come and go."""
        for name in sorted(notes.keys() - self._noted):
            self._persistence.event(utc_s, "info", "adapted", notes[name])
        self._noted |= notes.keys()
