"""The override in force. It runs out on the monotonic clock, and across a restart on the wall clock."""

from __future__ import annotations

from dataclasses import replace

from edge_agent.control.override import Override
from edge_agent.control.sensing.timeline import CLOCK_SET_FROM_S
from edge_agent.daemon.persistence import Persistence
from edge_agent.tuning import loop as tuning


class Overrides:
    def __init__(self, persistence: Persistence) -> None:
        self._persistence = persistence
        self._deadline_s: float | None = None

    @property
    def current(self) -> Override | None:
        return self._persistence.override

    def set(self, override: Override | None) -> None:
        self._persistence.override, self._deadline_s = override, None

    def at(self, utc_s: float, monotonic_s: float) -> Override | None:
        override = self.current
        if override is None or utc_s < CLOCK_SET_FROM_S:
            return None
        if self._deadline_s is None:  # A clock that has gone back cannot make it longer than it was.
            self._deadline_s = monotonic_s + override.until_s - max(utc_s, override.from_s)
        deadline_s = self._deadline_s
        if monotonic_s >= deadline_s:
            self._persistence.event(utc_s, "info", "override_expired", str(override), override.who)
            self.set(None)
        elif abs(shift_s := utc_s + deadline_s - monotonic_s - override.until_s) > tuning.CLOCK_STEP_S:
            self.set(replace(override, from_s=override.from_s + shift_s, until_s=override.until_s + shift_s))
            self._deadline_s = deadline_s
        return self.current
