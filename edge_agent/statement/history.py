"""The records behind one statement, as the site was with its storage and as it would have been without."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from edge_agent.accounts.interval import Interval
from edge_agent.config.loading import Site
from edge_agent.database.database import DAY_S
from edge_agent.database.database_copy import DatabaseCopy
from edge_agent.database.flows import as_imagined, flow_of, flow_without_storage
from edge_agent.database.recorded_bills import billed_span
from edge_agent.errors import UserError
from edge_agent.statement.modes import Modes
from edge_agent.tariff.month import period_named

LOOK_BACK_S = 31 * DAY_S
"""Shadow mode is judged on this much, even where a billing period has only just begun."""

Source = Literal["live", "shadow", "seeded"]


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
        self.span = billed_span(self.tariff, self.month)
        self.from_s, self.end_s = self.span.from_s, self.span.end_s
        self.to_s = min(self.end_s, open_s)

        read_from_s = min(self.span.needed_from_s, hours.midnight_s(self.year.first), self.from_s - LOOK_BACK_S)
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
            start_s: as_imagined(row, imagined.get(start_s)) if self.sources[start_s] == "shadow" == self.kind else row
            for start_s, row in self.real.items()
        }
        real = list(self.real.values())
        self.metered, self.with_storage = flow_of(self.tariff, real), flow_of(self.tariff, list(self.rows.values()))
        self.without = flow_without_storage(self.tariff, real)

    def stamp(self, at_s: float) -> str:
        return self.hours.local(int(at_s)).isoformat()

    def minute(self, at_s: float) -> str:
        return f"{self.hours.local(at_s):%Y-%m-%d %H:%M}"

    def _source(self, real: Interval, imagined: Interval | None) -> Source:
        if real.quality == "imported" and real.start_s not in self._replaced_s:
            return "seeded"
        was_shadow = self.modes.was_shadow(real.start_s + real.length_s)
        if was_shadow is None:
            was_shadow = imagined is not None and not (real.storage_kwh and imagined == real)
        return "shadow" if was_shadow else "live"


def _kind(sources: list[Source]) -> Source:
    """A short trial of live control, or a return to shadow mode at the month's end, does not decide it."""
    measured = [source for source in sources if source != "seeded"]
    if not measured:
        return "seeded"
    return "shadow" if measured[-1] == "shadow" and 2 * measured.count("shadow") > len(measured) else "live"
