"""The site's recent demand at every hour, billed or not, by its wall clock. In kWh per interval."""

from __future__ import annotations

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.window import MINUTES_A_DAY

HISTORY_DAYS = 56
"""Counted in days that have data, so that time switched off ages nothing."""

Floats = NDArray[np.float64]


class Days(NamedTuple):
    """The earlier days, oldest first, a row each. Never changed once made, so another thread may read it."""

    dates: tuple[date, ...]
    demands: Floats
    """Negative under a surplus, and NaN where nothing was measured."""
    has_surplus: bool


class DemandLog:
    def __init__(self, clock: DemandCharge) -> None:
        self._clock = clock
        self._rows: dict[date, Floats] = {}
        self._earlier: tuple[date, Days] | None = None
        self._highest: float | None = None

    def place(self, start_s: int) -> tuple[date, int]:
        local = self._clock.local(start_s)
        return local.date(), (60 * local.hour + local.minute) // self._clock.interval_minutes

    def record(self, start_s: int, demand: float) -> None:
        day, index = self.place(start_s)
        if day not in self._rows:
            self._rows[day] = self._empty_row()
            if len(self._rows) > HISTORY_DAYS + 1:
                del self._rows[next(iter(self._rows))]
                self._highest = None
        self._rows[day][index] = demand
        if self._highest is not None:
            self._highest = max(self._highest, demand)
        if self._earlier and day < self._earlier[0]:
            self._earlier = None

    def forget_from(self, start_s: int) -> None:
        today, index = self.place(start_s)
        self._rows = {day: row for day, row in self._rows.items() if day <= today}
        self.row(today)[index:] = np.nan
        self._earlier = self._highest = None

    @property
    def highest(self) -> float:
        if self._highest is None:
            self._highest = max((float(np.nan_to_num(row).max()) for row in self._rows.values()), default=0.0)
        return self._highest

    def row(self, day: date) -> Floats:
        return self._rows[day] if day in self._rows else self._empty_row()

    def before(self, today: date) -> Days:
        if self._earlier is None or self._earlier[0] != today:
            dates = tuple(sorted(day for day in self._rows if day < today)[-HISTORY_DAYS:])
            demands = np.array([self._rows[day] for day in dates]).reshape(-1, len(self._empty_row()))
            self._earlier = (today, Days(dates, demands, bool((demands < 0).any())))
        return self._earlier[1]

    def _empty_row(self) -> Floats:
        return np.full(MINUTES_A_DAY // self._clock.interval_minutes, np.nan)
