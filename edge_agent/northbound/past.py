"""What HTTP shows of earlier billing periods: which there are, each day's peak, and their statements."""

from __future__ import annotations

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

from edge_agent.accounts.interval import Interval
from edge_agent.database.database import DAY_S, Database
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import PAGE_ROWS, AgentApi, Busy
from edge_agent.northbound.statements import Format, statement_bytes
from edge_agent.tariff.charge import ONE_DAY, DemandCharge
from edge_agent.tariff.month import period_named

MOST_PERIODS = 120


class Past:
    """`hours` is every billed hour, as one charge."""

    def __init__(self, api: AgentApi, hours: DemandCharge, site_file: Path | None) -> None:
        self._api, self._hours, self._site_file = api, hours, site_file
        self._drawing_up = asyncio.Lock()

    async def periods(self, open_s: float) -> list[dict[str, str]]:
        """From the present one back to the first record."""
        oldest = await self._api.database(lambda database: database.intervals(0, open_s, most=1))
        first_day, day = (self._hours.local(at_s).date() for at_s in (oldest[0].start_s if oldest else open_s, open_s))
        periods: list[dict[str, str]] = []
        while day >= first_day and len(periods) < MOST_PERIODS:
            period = self._hours.calendar.period("month", day)
            periods.append({"first": period.first.isoformat(), "last": (period.end - ONE_DAY).isoformat()})
            day = period.first - ONE_DAY
        return periods

    async def days(self, month: str, open_s: float) -> list[dict[str, Any]]:
        """The highest of each day's billed intervals."""
        hours, period = self._hours, period_named(month, self._hours.calendar)
        end_s, stride_s = min(hours.midnight_s(period.end), int(open_s)), max(PAGE_ROWS * hours.interval_s, DAY_S)
        days: dict[str, dict[str, float]] = {}
        for from_s in range(hours.midnight_s(period.first), end_s, stride_s):
            real, imagined = await self._api.database(partial(_rows, from_s, min(from_s + stride_s, end_s)))
            for row in real:
                if hours.slot_at(row.start_s).window_open_s is not None:
                    day = days.setdefault(hours.local(row.start_s).date().isoformat(), {})
                    shadow_kwh = imagined.get(row.start_s, row).grid_kwh
                    for key, kwh in (("load_kw", row.demand_kwh), ("grid_kw", row.grid_kwh), ("shadow_kw", shadow_kwh)):
                        day[key] = max(day.get(key, 0.0), kwh / hours.interval_h)
        return [{"day": day, **peaks_kw} for day, peaks_kw in days.items()]

    async def statement(self, month: str | None, file_format: Format) -> bytes:
        if month is not None:
            period_named(month, self._hours.calendar)
        if self._site_file is None:
            raise UserError("this agent has no site file, so it has no statements")
        if self._drawing_up.locked():
            raise Busy("another statement is being drawn up: try again in a moment")
        async with self._drawing_up:
            return await statement_bytes(self._site_file, month, file_format)


def _rows(from_s: int, to_s: int, database: Database) -> tuple[list[Interval], dict[int, Interval]]:
    return database.intervals(from_s, to_s), {row.start_s: row for row in database.intervals(from_s, to_s, True)}
