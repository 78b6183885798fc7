"""The records behind one statement, as the site was with its storage and as it would have been without."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from edge_agent.accounts.interval import Interval
from edge_agent.config.loading import Site
from edge_agent.database.database import DAY_S
from edge_agent.database.database_copy import DatabaseCopy
from edge_agent.errors import UserError
from edge_agent.statement.modes import Modes
from edge_agent.tariff.charge import ONE_DAY
from edge_agent.tariff.month import period_named
from edge_agent.tariff.tariff import Floats, Times

LOOK_BACK_S = 31 * DAY_S
"""Shadow mode is judged on this much, even where a billing period has only just begun."""

Source = Literal["live", "shadow", "seeded"]


class Flow(NamedTuple):
    """Through the meter, in ascending intervals. Export is negative."""

    starts_s: Times
    kw: Floats
    kvar: Floats

    def between(self, from_s: float, to_s: float) -> Flow:
        inside = (from_s <= self.starts_s) & (self.starts_s < to_s)
        return Flow(self.starts_s[inside], self.kw[inside], self.kvar[inside])


class History:
    """The statement covers `from_s` to `to_s`. Earlier records are read as far as its bills depend on them.

    `rows` are the intervals with the storage: as measured or, in a go-live report, as shadow mode imagined them.
    """

    def __init__(self, site: Site, database: DatabaseCopy, month: str | None, now_s: float) -> None:
        self.site, self.database = site, database
        self.accounts = site.file.new_accounts()
        self.tariff = replace(self.accounts.tariff, calls=database.calls())
        self.hours = hours = self.tariff.hours
        open_s = hours.slot_at(now_s).start_s
        if not (extent_s := database.extent_s(open_s)):
            raise UserError(f"no interval has closed yet: let the agent run for {hours.interval_minutes} minutes")
        self.oldest_s, calendar = extent_s[0], hours.calendar
        first_day, last_day = (hours.local(at_s).date() for at_s in extent_s)
        self.month = calendar.period("month", last_day) if month is None else period_named(month, calendar)
        self.year = calendar.period("year", self.month.middle)
        is_annual = hours.billing == "year"
        self.from_s = hours.midnight_s(self.year.first if is_annual else self.month.first)
        self.end_s = hours.midnight_s(min(self.month.end, self.year.end) if is_annual else self.month.end)
        self.to_s = min(self.end_s, open_s)

        read_from_s = self._needed_from_s()
        self.real = database.intervals(read_from_s, self.to_s, False)
        if max(self.real, default=0) < hours.midnight_s(self.month.first):
            months = dict.fromkeys(f"{calendar.period('month', day).first:%Y-%m}" for day in (first_day, last_day))
            raise UserError(f"nothing is recorded for {month}: the records cover {' to '.join(months)}")
        self.events = database.events(self.to_s)
        self.modes = Modes(self.events)
        self._replaced_s = database.replaced_by_seed()
        imagined = database.intervals(read_from_s, self.to_s, True)
        self.sources = {start_s: self._source(row, imagined.get(start_s)) for start_s, row in self.real.items()}
        self.starts_s = [start_s for start_s in self.real if start_s >= self.from_s]
        self.kind = _kind([self.sources[start_s] for start_s in self.starts_s])
        self.outcomes = database.outcomes(read_from_s, self.to_s, self.kind == "shadow")
        self.rows = {
            start_s: _as_imagined(row, imagined.get(start_s)) if self.sources[start_s] == "shadow" == self.kind else row
            for start_s, row in self.real.items()
        }
        real = list(self.real.values())
        self.metered, self.with_storage = self._flow(real), self._flow(list(self.rows.values()))
        self.without = Flow(
            self.metered.starts_s,
            np.array([row.load_kwh for row in real]) / hours.interval_h,
            self.metered.kvar + np.array([row.supplied_kvarh for row in real]) / hours.interval_h,
        )

    def stamp(self, at_s: float) -> str:
        return self.hours.local(int(at_s)).isoformat()

    def minute(self, at_s: float) -> str:
        return f"{self.hours.local(at_s):%Y-%m-%d %H:%M}"

    def _needed_from_s(self) -> int:
        first = min(self.year.first, self.month.first)
        for charge in self.tariff.charges:
            period = charge.period_at(self.from_s)
            for _ in range(charge.price.ratchet.periods if charge.price.ratchet else 0):
                period = charge.calendar.period(charge.billing, period.first - ONE_DAY)
            first = min(first, period.first)
        return min(self.hours.midnight_s(first), self.from_s - LOOK_BACK_S)

    def _source(self, real: Interval, imagined: Interval | None) -> Source:
        if real.quality == "imported" and real.start_s not in self._replaced_s:
            return "seeded"
        was_shadow = self.modes.was_shadow(real.start_s + real.length_s)
        if was_shadow is None:
            was_shadow = imagined is not None and not (real.storage_kwh and imagined == real)
        return "shadow" if was_shadow else "live"

    def _flow(self, rows: Sequence[Interval]) -> Flow:
        """Where no reactive power was read, it is the load's at the stated power factor, or else nothing."""
        charge = self.tariff.reactive_charge
        share = (charge and charge.measure.quantity.reactive_share) or 0.0
        kvarh = [share * row.demand_kwh if row.reactive_kvarh is None else row.reactive_kvarh for row in rows]
        return Flow(
            np.array([row.start_s for row in rows], dtype=np.int64),
            np.array([net_kwh(row) for row in rows]) / self.hours.interval_h,
            np.array(kvarh) / self.hours.interval_h,
        )


def net_kwh(row: Interval) -> float:
    """The import where there is any, since that is billed, as in a load file. Otherwise the export."""
    return row.grid_kwh or -row.export_kwh


def _kind(sources: list[Source]) -> Source:
    """A short trial of live control, or a return to shadow mode at the month's end, does not decide it."""
    measured = [source for source in sources if source != "seeded"]
    if not measured:
        return "seeded"
    return "shadow" if measured[-1] == "shadow" and 2 * measured.count("shadow") > len(measured) else "live"


def _as_imagined(real: Interval, imagined: Interval | None) -> Interval:
    """Across a gap, only the real counter may have been filled in."""
    if imagined and (imagined.quality != "partial" or real.quality == "partial"):
        return imagined
    given = imagined or replace(real, storage_kwh=0.0, discharged_kwh=0.0)
    return replace(
        real,
        grid_kwh=max(real.demand_kwh - given.storage_kwh, 0.0),
        storage_kwh=given.storage_kwh,
        discharged_kwh=given.discharged_kwh,
    )
