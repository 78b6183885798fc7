"""Keeps a setpoint that includes the PV from holding the PV down.

Such a setpoint fixes the AC power. If the battery can take no more, the inverter curtails any more sun, so the PV
reading, and with it the setpoint, could only fall. The agent therefore asks for a little extra now and then, and for
more as long as it is the PV that supplies it.
"""

from __future__ import annotations

import math

from edge_agent.control.readings import StorageReading

FIRST_SHARE, LARGEST_SHARE = 0.02, 0.1
"""The extra power, as a share of the rating. It doubles each time that the PV follows."""
FOLLOWS_WITHIN_S = 6.0
REST_S = 30.0
"""After a try that found no more PV, since the battery pays for each such try."""
FULL_PCT = 99.5
SPARE_PCT = 50.0
"""Under this state of charge, no try may discharge the battery."""


class PvHeadroom:
    def __init__(self, rated_kw: float) -> None:
        self._first_kw, self._largest_kw = FIRST_SHARE * rated_kw, LARGEST_SHARE * rated_kw
        self._extra_kw = self._pv_before_kw = 0.0
        self._asked_s = -math.inf

    def extra_kw(self, battery_kw: float, pv_kw: float, reading: StorageReading, now_s: float) -> float:
        """What to add to the setpoint in this poll. `battery_kw` is what the battery is to give."""
        if not self._may_be_curtailed(battery_kw, reading):
            self._extra_kw = 0.0
        elif not self._extra_kw:
            if now_s - self._asked_s >= REST_S:
                self._ask(self._first_kw, pv_kw, now_s)
        elif reading.power_kw - battery_kw > self._extra_kw / 2:
            self._extra_kw = 0.0
        elif pv_kw - self._pv_before_kw > self._extra_kw / 2:
            self._ask(min(2 * self._extra_kw, self._largest_kw), pv_kw, now_s)
        elif now_s - self._asked_s >= FOLLOWS_WITHIN_S:
            self._extra_kw = 0.0
        return self._extra_kw

    def _ask(self, extra_kw: float, pv_kw: float, now_s: float) -> None:
        self._extra_kw, self._pv_before_kw, self._asked_s = extra_kw, pv_kw, now_s

    def _may_be_curtailed(self, battery_kw: float, reading: StorageReading) -> bool:
        """A discharge needs no help: more sun takes its place, and so shows in the next reading."""
        soc_pct = reading.soc_pct or 0.0
        if battery_kw > 0 or (soc_pct < SPARE_PCT and battery_kw > -self._largest_kw):
            return False
        charge_limit_kw = math.inf if reading.charge_limit_kw is None else reading.charge_limit_kw
        return soc_pct >= FULL_PCT or charge_limit_kw + battery_kw < self._first_kw
