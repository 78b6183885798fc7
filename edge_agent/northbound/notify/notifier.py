"""Watches the status, and sends each destination its news for as long as it takes. None waits for another."""

from __future__ import annotations

import asyncio
import json
import math
from collections.abc import Callable, Coroutine
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import structlog

from edge_agent.config.schema import SiteFile
from edge_agent.database.outbox import Told, save_told
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import AgentApi
from edge_agent.northbound.notify import wording
from edge_agent.northbound.notify.news import Bulletin, News, Status
from edge_agent.northbound.notify.send_process import (
    HEARTBEAT,
    Destination,
    Message,
    Outcome,
    call_heartbeat,
    heartbeat_url,
)
from edge_agent.northbound.statements import statement_bytes
from edge_agent.northbound.status_cache import StatusSample, alarm_kinds

LOOK_EVERY_S = 0.5
GATHER_S = 10.0
"""One fault often raises several alarms, which then share a message."""
GAP_S = 60.0
"""Between two messages to a destination. It doubles with each failure."""
LONGEST_GAP_S = 900.0
SAVE_EVERY_S = 600.0
"""For what changes while an alarm flaps, to spare the card. Anything else is saved at once."""
STATEMENT_TRIES = 4
FIRST_BEAT_S = 60.0
"""So that an agent which keeps crashing does not pass for a living one."""

Record = Callable[[str, str, str], None]
"""Takes an event's level, name and message."""

log = structlog.get_logger()


@dataclass
class _Lane:
    """One thing at a time, and less often while it fails."""

    task: asyncio.Task[None] | None = None
    not_before_s: float = -math.inf
    failures: int = 0
    problem: str | None = None

    def is_free(self, now_s: float) -> bool:
        return self.task is None and now_s >= self.not_before_s

    def rest(self, now_s: float, has_failed: bool) -> None:
        self.not_before_s = now_s + min(GAP_S * 2 ** min(self.failures * has_failed, 10), LONGEST_GAP_S)
        self.failures = self.failures + 1 if has_failed else 0


class _Reader:
    """Statements have their own lane, so that a server which refuses the attachment still gets the alarms."""

    def __init__(self, destination: Destination, told: Told) -> None:
        self.destination = destination
        self.news = News(destination.table, told)
        self.bulletins, self.statements = _Lane(), _Lane()
        self.due_since_s = math.inf
        self.failed_drafts = 0


class Notifier:
    def __init__(self, file: SiteFile, api: AgentApi, told: dict[str, Told], record: Record) -> None:
        assert file.notify
        self._table, self._source, self._charges = file.notify, file.source, file.billed.charges
        self._api, self._record = api, record
        self._readers = [
            _Reader(Destination.load(number, table), told.get(table.url_file.name, Told()))
            for number, table in enumerate(file.notify.to, start=1)
        ]
        self._heartbeat_url = heartbeat_url(file.notify)
        self._heartbeat = _Lane(not_before_s=api.monotonic_s() + min(FIRST_BEAT_S, file.notify.heartbeat_s))
        self._saving = _Lane()
        self._saved, self._saved_s = deepcopy(self._told), api.monotonic_s()
        self._drafting = asyncio.Lock()
        self._statement: tuple[str, Message] | None = None

    async def serve(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._examine())
            polls = 0
            while True:
                if (sample := self._api.status_cache.latest).polls != polls:  # So a dead loop has no heartbeat.
                    polls = sample.polls
                    self.look(sample, tasks)
                await asyncio.sleep(LOOK_EVERY_S)

    def look(self, sample: StatusSample, tasks: asyncio.TaskGroup) -> None:
        status, now_s = sample.status, sample.at_s
        if status["mode"] == "starting":  # No alarm has been looked for yet.
            return

        def start(lane: _Lane, work: Coroutine[Any, Any, None]) -> None:
            lane.task = tasks.create_task(work)
            lane.task.add_done_callback(lambda _: setattr(lane, "task", None))

        self._note(status, now_s)
        for reader in self._readers:
            bulletin = reader.news.bulletin()
            reader.due_since_s = min(reader.due_since_s, now_s) if bulletin else math.inf
            if bulletin and now_s - reader.due_since_s >= GATHER_S and reader.bulletins.is_free(now_s):
                start(reader.bulletins, self._send_bulletin(reader, bulletin, status))
            if (month := reader.news.statement_due) and reader.statements.is_free(now_s):
                start(reader.statements, self._send_statement(reader, month))
        if self._heartbeat_url and self._heartbeat.is_free(now_s) and "control_step" not in alarm_kinds(status):
            self._heartbeat.not_before_s = now_s + self._table.heartbeat_s
            start(self._heartbeat, self._beat(self._heartbeat_url))
        if self._saving.is_free(now_s) and self._needs_saving(now_s):
            start(self._saving, self._save())

    def _note(self, status: Status, now_s: float) -> None:
        for reader in self._readers:
            reader.news.note_alarms(status, now_s)
        if not (status["time"] and status["charges"]):
            return
        today = datetime.fromisoformat(status["time"]).date()
        month = self._charges[0].calendar.period("month", today).first.isoformat()[:7]
        begun = {each.name for each in self._charges if each.calendar.period(each.billing, today).first < today}
        for reader in self._readers:
            reader.news.note_peaks([charge for charge in status["charges"] if charge["name"] in begun], now_s)
            reader.news.note_month(month, now_s)

    async def _examine(self) -> None:
        """A mistaken URL must neither stop control nor stay unknown until the first alarm."""
        for reader in self._readers:
            if (outcome := await reader.destination.examine()).problem:
                self._report(reader.bulletins, reader.destination.label, outcome)

    async def _send_bulletin(self, reader: _Reader, bulletin: Bulletin, status: Status) -> None:
        if await self._send(reader, reader.bulletins, wording.of_bulletin(self._table.site, bulletin, status)):
            reader.news.delivered(bulletin)
            await self._save()

    async def _send_statement(self, reader: _Reader, month: str) -> None:
        try:
            message = await self._draft(month)
        except UserError as error:
            reader.failed_drafts += 1
            if reader.failed_drafts < STATEMENT_TRIES:
                reader.statements.rest(self._api.monotonic_s(), has_failed=True)
                return
            message = wording.of_missing_statement(self._table.site, month, str(error))
        if await self._send(reader, reader.statements, message):
            reader.news.told.months_owed.remove(month)
            reader.failed_drafts = 0
            await self._save()

    async def _draft(self, month: str) -> Message:
        async with self._drafting:
            if not (self._statement and self._statement[0] == month):
                assert self._source
                summary = json.loads(await statement_bytes(self._source, month, "json"))["summary"]
                page = (await statement_bytes(self._source, month, "html")).decode()
                self._statement = (month, wording.of_statement(self._table.site, month, summary, page))
            return self._statement[1]

    async def _send(self, reader: _Reader, lane: _Lane, message: Message) -> bool:
        outcome = await reader.destination.send(message)
        lane.rest(self._api.monotonic_s(), has_failed=not outcome.delivered)
        self._report(lane, reader.destination.label, outcome)
        if outcome.delivered:
            log.info("notified", to=reader.destination.label, subject=message.title)
        return outcome.delivered

    async def _beat(self, url: str) -> None:
        self._report(self._heartbeat, HEARTBEAT, await call_heartbeat(url))

    def _report(self, lane: _Lane, label: str, outcome: Outcome) -> None:
        """One event for each change."""
        if outcome.problem and outcome.problem != lane.problem:
            self._record("warning", "notify_failed", f"{label}: {outcome.problem}")
        elif lane.problem and not outcome.problem:
            self._record("info", "notify_restored", f"{label} works again")
        lane.problem = outcome.problem

    @property
    def _told(self) -> dict[str, Told]:
        return {reader.destination.table.url_file.name: reader.news.told for reader in self._readers}

    def _needs_saving(self, now_s: float) -> bool:
        told, saved = self._told, self._saved
        if now_s - self._saved_s >= SAVE_EVERY_S:
            return told != saved
        return any(_gist(told[name]) != _gist(saved[name]) for name in told)

    async def _save(self) -> None:
        told = deepcopy(self._told)
        try:
            await self._api.database(partial(save_told, told=told))
        except UserError:  # A failing disk has its own alarm, which is sent from memory.
            self._saving.rest(self._api.monotonic_s(), has_failed=True)
        else:
            self._saved, self._saved_s = told, self._api.monotonic_s()


def _gist(told: Told) -> object:
    return told.peaks, told.months_owed, {name: (each.severity, each.told) for name, each in told.alarms.items()}
