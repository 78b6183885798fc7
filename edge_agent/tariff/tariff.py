"""All that a site is billed for: its demand charges, and its energy prices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.window import Window

Times = NDArray[np.int64]


@dataclass(frozen=True)
class Tariff:
    """The charges share their intervals, zone and calendar. The first of `energy` that holds an interval prices it."""

    charges: tuple[DemandCharge, ...]
    energy: tuple[tuple[Window, float], ...] = ()
    currency: str = ""

    @cached_property
    def hours(self) -> DemandCharge:
        """Every billed hour as one window. Its periods are those that a bill is drawn up for."""
        first = self.charges[0]
        if len(self.charges) == 1:
            return first
        return replace(first, window=Window.union(charge.window for charge in self.charges), billing="month")

    @property
    def is_priced(self) -> bool:
        return bool(self.charges[0].price.tiers)

    def in_zone(self, zone: tzinfo) -> Tariff:
        return replace(self, charges=tuple(replace(charge, zone=zone) for charge in self.charges))

    def lead(self, start_s: int) -> int:
        """Which charge the bound covers: the dearest for a day, of those that apply in this month's billing."""
        if len(self.charges) == 1:
            return 0
        first = self.hours.period_at(start_s).first
        if first not in self._leads:
            self._leads[first] = max(range(len(self.charges)), key=lambda n: self._weight(self.charges[n], first))
        return self._leads[first]

    def never_rests(self, slot: Slot) -> bool:
        """Whether every hour of this day is billed, so that recharging can only be between peaks."""
        hours = self.hours
        day = hours.local(slot.start_s).date()
        from_s, to_s = hours.midnight_s(day), hours.midnight_s(date.fromordinal(day.toordinal() + 1))
        spans = hours.spans_between(from_s, from_s)
        return sum(max(min(close_s, to_s) - max(open_s, from_s), 0) for open_s, close_s in spans) >= to_s - from_s

    def energy_prices(self, starts_s: Times) -> NDArray[np.float64]:
        """For each kWh imported. An interval that no window holds is free."""
        prices = np.zeros(len(starts_s))
        for hours, price in reversed(self._energy_hours):
            prices[billed_in(hours, starts_s)] = price
        return prices

    @cached_property
    def _energy_hours(self) -> Sequence[tuple[DemandCharge, float]]:
        return [(replace(self.charges[0], window=window, interval_minutes=1), price) for window, price in self.energy]

    @cached_property
    def _leads(self) -> dict[date, int]:
        return {}

    def _weight(self, charge: DemandCharge, first: date) -> float:
        month = self.hours.period_at(self.hours.midnight_s(first))
        days = [day for n in range(month.days) if charge.spans_on(day := date.fromordinal(first.toordinal() + n))]
        if not days:
            return -1.0
        period = charge.calendar.period(charge.billing, month.middle)
        periods = {"day": len(days), "month": 1.0, "year": 1 / 12}[charge.billing]
        return periods * charge.price.marginal(math.nextafter(math.inf, 0), period)


def billed_in(charge: DemandCharge, starts_s: Times) -> NDArray[np.bool_]:
    """Which of the ascending `starts_s` are inside the window."""
    if not len(starts_s):
        return np.zeros(0, dtype=bool)
    edges_s = np.ravel(charge.spans_between(int(starts_s[0]), int(starts_s[-1])))
    inside: NDArray[np.bool_] = np.searchsorted(edges_s, starts_s, side="right") % 2 == 1
    return inside
