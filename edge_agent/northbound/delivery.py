"""Sends closed intervals and events from the database, and moves the cursor only past what was acknowledged."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Awaitable, Callable, Sequence
from copy import deepcopy
from datetime import datetime
from functools import partial

from edge_agent.database.outbox import Cursor, events_after, load_cursor, save_cursor
from edge_agent.northbound.agent_api import PAGE_ROWS, AgentApi
from edge_agent.tuning import loop as tuning

UNSETTLED_S = tuning.MAX_GAP_S + 3600
"""An interval can change for this long, when a gap is filled from the counter."""
SAVE_EVERY_S = 3600.0
"""The cursor is saved this seldom, to spare the card. A restart repeats what was sent since."""

Send = Callable[[str, Sequence[str]], Awaitable[None]]


class Delivery:
    def __init__(self, api: AgentApi, site: str, destination: str) -> None:
        self._api = api
        self._site = site
        self._destination = destination
        self._cursor: Cursor | None = None
        self._saved_s = -math.inf
        self._unsaved = 0

    async def catch_up(self, send: Send) -> None:
        """`send` takes a kind of record and its payloads, and returns when they are acknowledged."""
        api = self._api
        self._cursor = cursor = self._cursor or await api.database(partial(load_cursor, destination=self._destination))
        await self._events(cursor, send)
        if interval := api.status_cache.latest.status["interval"]:
            await self._intervals(cursor, send, datetime.fromisoformat(interval["start"]).timestamp())
        if self._unsaved >= PAGE_ROWS or (self._unsaved and api.monotonic_s() - self._saved_s >= SAVE_EVERY_S):
            self._saved_s, self._unsaved = api.monotonic_s(), 0
            await api.database(partial(save_cursor, cursor=deepcopy(cursor)))

    async def _events(self, cursor: Cursor, send: Send) -> None:
        api = self._api
        while rows := await api.database(lambda db: events_after(db, cursor.event_id, cursor.event_time_s, PAGE_ROWS)):
            payloads = [
                json.dumps(
                    {"site": self._site, "id": number, "time": api.local(int(event.time_s)).isoformat()}
                    | {"level": event.level, "event": event.event, "message": event.message, "who": event.who}
                )
                for number, event in rows
            ]
            await send("events", payloads)
            cursor.event_id, cursor.event_time_s = rows[-1][0], rows[-1][1].time_s
            self._unsaved += len(rows)

    async def _intervals(self, cursor: Cursor, send: Send, open_s: float) -> None:
        cursor.settled_s = min(cursor.settled_s, open_s - UNSETTLED_S)  # The clock may have gone back.
        from_s: float | None = cursor.settled_s
        while from_s is not None:
            rows, from_s = await self._api.history(from_s, open_s)
            payloads = {
                str(int(datetime.fromisoformat(row["timestamp"]).timestamp())): json.dumps({"site": self._site} | row)
                for row in rows
                if row["quality"] != "imported"
            }
            digests = {start: zlib.crc32(payload.encode()) for start, payload in payloads.items()}
            if news := [payloads[start] for start in payloads if cursor.digests.get(start) != digests[start]]:
                await send("intervals", news)
                self._unsaved += len(news)
            if rows:
                latest_s = datetime.fromisoformat(rows[-1]["timestamp"]).timestamp()
                cursor.settled_s = max(cursor.settled_s, latest_s - UNSETTLED_S)
            digests = cursor.digests | digests
            cursor.digests = {start: digest for start, digest in digests.items() if int(start) >= cursor.settled_s}
