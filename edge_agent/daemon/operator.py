"""What an operator can ask of the running agent. Every request is checked here, whatever it came through."""

from __future__ import annotations

from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from edge_agent.control.controller import CLOCK_SET_FROM_S
from edge_agent.control.override import MAX_DURATION_S, Action, Override
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.explain import explain
from edge_agent.errors import UserError, suggest
from edge_agent.policies.ledger import Interval
from edge_agent.store.database import DAY_S, KEPT_ROWS
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.periods import spoken
from edge_agent.toml_file import Table, validated

MAX_HISTORY_ROWS = 10_000
"""In one reply. A longer span is fetched in pages, so that the poll loop is never held up."""


def _plain(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it has a line break or a control character: write one line of plain text")
    return text


class Request(Table):
    command: Literal["status", "override", "set-peak", "events", "history", "explain"]
    action: Action | Literal["clear"] = "clear"
    kw: float = Field(0.0, ge=0, le=1e6)
    for_s: float = Field(1800.0, ge=1, le=MAX_DURATION_S)
    why: Annotated[str, AfterValidator(_plain)] = Field("", max_length=200)
    who: Annotated[str, AfterValidator(_plain)] = Field("", max_length=60)
    charge: str | None = Field(None, max_length=100)
    most: int = Field(50, ge=1, le=KEPT_ROWS["events"])
    start: str | None = Field(None, max_length=40)
    end: str | None = Field(None, max_length=40)


class Operator:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._charge = agent.controller.accounts.charge

    async def handle(self, asked: dict[str, Any], account: str) -> Any:
        """`account` is who the transport knows the caller to be. A name that they give is kept beside it."""
        request = validated(asked, Request, str(asked.get("command"))[:20], Path())
        who = f"{request.who} (as {account})" if request.who not in ("", account) else account
        match request.command:
            case "status":
                return self._agent.status()
            case "override":
                return await self._override(request, who)
            case "set-peak":
                return await self._set_peak(request, who)
            case "events":
                return await self._events(request.most)
            case "history":
                return await self._history(request)
            case "explain":
                return await explain(self._agent, self._time_s(request.start) if request.start else None)

    async def _override(self, request: Request, who: str) -> dict[str, Any]:
        agent, now_s = self._agent, self._agent.utc_s()
        why = f": {request.why}" if request.why else ""
        if request.action == "clear":
            message = (
                f"cleared the override to {agent.overrides.current}"
                if agent.overrides.current
                else "no override was set"
            )
            agent.overrides.set(None)
            agent.controller.try_again()
            agent.books.event(now_s, "info", "override_cleared", message + why, who)
        else:
            self._slot()
            override = Override(request.action, request.kw, now_s, now_s + request.for_s, who, request.why)
            agent.overrides.set(override)
            message = f"{override} until {self._charge.local(override.until_s):%Y-%m-%d %H:%M:%S}"
            agent.books.event(now_s, "warning", "override_set", message + why, who)
            if request.action == "discharge" and request.kw > agent.controller.fleet.rated_kw:
                message += f"; the limiter will cut it to the rated {agent.controller.fleet.rated_kw:g} kW"
        return await self._saved(message)

    async def _set_peak(self, request: Request, who: str) -> dict[str, Any]:
        agent, hours, now_s = self._agent, self._charge.interval_h, self._slot().start_s
        names = [charge.name for charge in agent.observer.accounts.tariff.charges]
        if request.charge is None and len(names) > 1:
            raise UserError(f"each charge has its own peak: give --charge, one of {', '.join(names)}")
        if request.charge is not None and request.charge not in names:
            raise UserError(f"--charge: there is no charge {request.charge!r}: {suggest(request.charge, names)}")
        at_s = self._time_s(request.start) if request.start else now_s
        if not CLOCK_SET_FROM_S <= at_s <= agent.utc_s():
            raise UserError(f"--on: {request.start} is not in the past, or too long ago: give a day that was billed")
        index = names.index(request.charge) if request.charge is not None else 0
        slot = agent.observer.accounts.tariff.charges[index].slot_at(at_s)
        before_kw = agent.observer.accounts.ledgers[index].peak_kwh(slot) / hours
        for shadow, controller in {False: agent.observer, agent.shadow: agent.controller}.items():
            controller.accounts.ledgers[index].set_peak(slot.period, request.kw * hours, None)
            agent.books.note_peak(shadow, controller.accounts.ledgers[index], slot, agent.utc_s())
        message = (
            f"the {f'{names[index]} ' * (len(names) > 1)}peak of {spoken(slot.period)} is now "
            f"{request.kw:,.1f} kW; it was {before_kw:,.1f} kW"
        )
        agent.books.event(agent.utc_s(), "warning", "peak_set", message + (request.why and f": {request.why}"), who)
        return await self._saved(message)

    async def _saved(self, message: str) -> dict[str, Any]:
        books = self._agent.books
        await books.save()
        if books.recorder.failure:
            message += "; the disk is failing, so this will not survive a restart"
        return {"message": message + ("; in shadow mode, nothing is sent to the storage" if self._agent.shadow else "")}

    async def _events(self, most: int) -> list[dict[str, Any]]:
        books = self._agent.books
        events = [*await books.recorder.call(lambda database: database.events(most)), *books.unsaved_events][-most:]
        return [
            {
                "time": self._charge.local(int(time_s)).isoformat(),
                "level": level,
                "event": event,
                "message": message,
                "who": who,
            }
            for time_s, level, event, message, who in events
        ]

    async def _history(self, request: Request) -> dict[str, Any]:
        charge, shadow, open_s = self._charge, self._agent.shadow, self._slot().start_s
        from_s = self._time_s(request.start) if request.start else open_s - DAY_S
        end_s = min(self._time_s(request.end, whole_day=True) if request.end else open_s, open_s)
        if request.start and request.end and self._time_s(request.end, whole_day=True) <= from_s:
            raise UserError("--to is before --from: swap them")
        real, imagined, outcomes = await self._agent.books.recorder.call(
            lambda db: (
                rows := db.intervals(from_s, end_s, most=MAX_HISTORY_ROWS + 1),
                db.intervals(from_s, rows[-1].start_s + 1, True) if rows else [],
                db.outcomes(from_s, rows[-1].start_s + 1, shadow) if rows else [],
            )
        )
        levels_kw = {outcome.start_s: outcome.level_kwh / charge.interval_h for outcome in outcomes}
        shadows_kw = {interval.start_s: interval.grid_kwh / charge.interval_h for interval in imagined}
        rows = [
            _history_row(charge, interval)
            | {
                "level_kw": levels_kw.get(interval.start_s),
                "shadow_grid_kw": shadows_kw.get(interval.start_s),
            }
            for interval in real
        ]
        return {
            "rows": rows[:MAX_HISTORY_ROWS],
            "next": rows[-1]["timestamp"] if len(rows) > MAX_HISTORY_ROWS else None,
        }

    def _slot(self) -> Slot:
        if not (intervals := self._agent.observer.intervals):
            raise UserError("the agent does not know the time yet: set the gateway's clock, or wait for its first poll")
        return intervals.slot

    def _time_s(self, text: str, whole_day: bool = False) -> float:
        """In site time, unless it has an offset. A time alone is the latest such time."""
        now = self._charge.local(self._agent.utc_s())
        try:
            if ":" in text and "-" not in text:
                moment = datetime.combine(now.date(), time.fromisoformat(text.zfill(5)), now.tzinfo)
                return (moment if moment <= now else moment - timedelta(days=1)).timestamp()
            moment = datetime.fromisoformat(text) + timedelta(days=whole_day and ":" not in text)
            return moment.replace(tzinfo=moment.tzinfo or now.tzinfo).timestamp()
        except (ValueError, OverflowError) as error:
            raise UserError(f"{text!r} is not a time: write it like 14:30, 2025-07-14 or 2025-07-14T14:30") from error


def _history_row(charge: DemandCharge, interval: Interval) -> dict[str, Any]:
    hours, whole = charge.interval_h, interval.quality != "partial"
    return {
        "timestamp": charge.local(interval.start_s).isoformat(),
        "load_kw": interval.demand_kwh / hours if whole else None,
        "storage_kw": interval.storage_kwh / hours,
        "grid_kw": interval.grid_kwh / hours,
        "quality": interval.quality,
    }
