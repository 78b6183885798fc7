"""The wall-clock jobs: a report after each interval, and a summary and housekeeping each day.

No state depends on them, since a scheduler drops or delays runs when the clock is set.
"""

from __future__ import annotations

import logging
from datetime import UTC, datetime, time, timedelta

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from edge_agent.daemon.agent import Agent
from edge_agent.database.database import Database
from edge_agent.tariff.charge import DemandCharge

SETTLE_S = 15
"""Jobs run this long after a boundary, when the interval is saved and the next plan is solved."""

log = structlog.get_logger()


class AfterBoundary(BaseTrigger):  # type: ignore[misc]
    """Fires after each interval's end, or each local midnight.

    It always counts from now. APScheduler's own triggers list every missed run, which stalls the
    process when a gateway that booted in 1970 sets its clock.
    """

    def __init__(self, charge: DemandCharge, daily: bool) -> None:
        self._charge = charge
        self._daily = daily

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        from_s = now.timestamp() - SETTLE_S
        boundary_s: float = self._charge.slot_at(from_s).end_s
        if self._daily:
            boundary_s = _midnight_s(self._charge, from_s, days_later=1)
        return datetime.fromtimestamp(boundary_s + SETTLE_S, UTC)


def scheduler_for(agent: Agent) -> AsyncIOScheduler:
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    charge = agent.controller.accounts.charge
    scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
    scheduler.add_job(report_status, AfterBoundary(charge, daily=False), [agent], id="interval")
    scheduler.add_job(close_day, AfterBoundary(charge, daily=True), [agent], id="daily")
    return scheduler


async def report_status(agent: Agent) -> None:
    with agent.tasks.watching("the status"):
        log.info("status", **agent.status())


async def close_day(agent: Agent) -> None:
    with agent.tasks.watching("the daily job"):
        await _close_day(agent)


async def _close_day(agent: Agent) -> None:
    charge, recorder = agent.controller.accounts.charge, agent.persistence.recorder
    from_s, to_s = (_midnight_s(charge, agent.clock.utc_s(), days_later) for days_later in (-1, 0))
    intervals = await recorder.call(lambda database: database.intervals(from_s, to_s))
    await recorder.call(Database.prune)
    log.info(
        "day_closed",
        day=charge.local(from_s).date().isoformat(),
        intervals=len(intervals),
        grid_kwh=sum(interval.grid_kwh for interval in intervals),
        discharged_kwh=sum(interval.discharged_kwh for interval in intervals),
    )


def _midnight_s(charge: DemandCharge, utc_s: float, days_later: int) -> float:
    day = charge.local(utc_s).date() + timedelta(days=days_later)
    return datetime.combine(day, time(), charge.zone).timestamp()
