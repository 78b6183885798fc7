"""Reads every site's retained status from a broker, and ranks the sites, worst first."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTTMessage
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from edge_agent.errors import UserError
from edge_agent.northbound.broker import Broker, Session

MAX_SITES = 20_000
MAX_STATUS_BYTES = 65_536
BATCH = 100
NAMED_BATCH, NAMED_PER_CONNECTION = 8, 50
"""In topics. AWS IoT Core, which needs each one named, allows no more in a request and on a connection."""
MISSED_REPORTS = 3
CLOCK_SLACK_S = 60.0
"""A site's clock and this computer's may differ by this much."""

CONDITIONS = (
    "unheard",
    "offline",
    "stale",
    "unreadable",
    "safe",
    "stopped",
    "alarm",
    "degraded",
    "new-peak",
    "override",
    "ok",
)
"""Worst first."""
_UNHEARD = {
    "unheard": "the broker has nothing of it: check its name, and that this login may read its topics",
    "offline": "the broker lost its connection",
    "stale": "its status is old: check the agent, and its clock",
    "unreadable": "it has no status that this release can read",
    "stopped": "the agent was stopped",
}


class _Part(BaseModel):
    """Anyone with a login can publish, and a later release may add keys."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Alarm(_Part):
    name: str
    message: str


class _Interval(_Part):
    billed: bool
    heading_kw: float | None


class _Status(_Part):
    every_s: float = Field(gt=0)
    time: AwareDatetime | None
    mode: str
    reason: str
    alarms: list[_Alarm]
    shadow: bool = False
    grid_kw: float | None = None
    level_kw: float | None = None
    period_peak_kw: float | None = None
    soc_pct: float | None = None
    interval: _Interval | None = None


class _Listener:
    def __init__(self, quiet_s: float) -> None:
        self.heard: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        self._quiet_s = quiet_s
        self._news = asyncio.Event()

    async def ask(self, session: Session, topics: Sequence[str], batch: int) -> None:
        """MQTT does not mark the last retained message, so this listens until no new topic has come for a while."""
        for first in range(0, len(topics), batch):
            await session.subscribe(topics[first : first + batch], self._receive)
        with suppress(TimeoutError):
            while not all(map(self._has, topics)):
                await asyncio.wait_for(self._news.wait(), self._quiet_s)
                self._news.clear()
        session.check()

    def _has(self, topic: str) -> bool:
        *_, site, kind = topic.split("/")
        return kind in self.heard.get(site, ())

    def _receive(self, message: MQTTMessage) -> None:
        *_, site, kind = message.topic.split("/")
        if len(self.heard) <= MAX_SITES:
            if kind not in self.heard[site]:
                self._news.set()
            self.heard[site][kind] = bytes(message.payload) if len(message.payload) <= MAX_STATUS_BYTES else b""


async def survey(broker: Broker, client_id: str, quiet_s: float, sites: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Of `sites`, or else of all that a wildcard finds. Empty if nothing at all was heard."""
    listener = _Listener(quiet_s)
    heard = listener.heard
    named = [f"{broker.root}/{site}/{kind}" for site in sites for kind in ("state", "status")]
    for first in range(0, len(named), NAMED_PER_CONNECTION):
        async with broker.connected(client_id) as session:
            await listener.ask(session, named[first : first + NAMED_PER_CONNECTION], NAMED_BATCH)
    if not sites:
        async with broker.connected(client_id) as session:
            await listener.ask(session, [f"{broker.root}/+/state", f"{broker.root}/+/status"], BATCH)
            # A broker silently drops what overflows its queue. States are small and come first, so statuses are lost.
            missing = [f"{broker.root}/{site}/status" for site, told in heard.items() if "status" not in told]
            await listener.ask(session, missing, BATCH)
    if len(heard) > MAX_SITES:
        raise UserError(f"{broker.root} has more than {MAX_SITES:,} sites: divide them between prefixes")
    return ranked({site: {} for site in sites} | heard, time.time()) if heard else []


def ranked(heard: dict[str, dict[str, bytes]], now_s: float) -> list[dict[str, Any]]:
    """`heard` has each site's payloads, by the last level of their topics."""
    rows = [_row(site, payloads, now_s) for site, payloads in heard.items()]
    return sorted(rows, key=lambda row: (CONDITIONS.index(row["condition"]), -len(row["alarms"]), row["site"]))


def _row(site: str, payloads: dict[str, bytes], now_s: float) -> dict[str, Any]:
    try:
        status = _Status.model_validate_json(payloads.get("status", b""))
    except ValidationError:
        status = None
    age_s = now_s - status.time.timestamp() if status and status.time else None
    state = payloads.get("state", b"").decode(errors="replace")
    condition, detail = _condition(state, status, age_s) if payloads else ("unheard", _UNHEARD["unheard"])
    live = None if condition in _UNHEARD else status  # Old readings must not pass for present ones.
    return {
        "site": site,
        "condition": condition,
        "detail": detail,
        "age_s": age_s and max(round(age_s), 0),
        "alarms": [alarm.name for alarm in live.alarms] if live else [],
        **{key: live and getattr(live, key) for key in ("mode", "shadow", "grid_kw", "level_kw", "soc_pct")},
        "period_peak_kw": status and status.period_peak_kw,
    }


def _condition(state: str, status: _Status | None, age_s: float | None) -> tuple[str, str]:
    if state in ("offline", "stale", "stopped"):
        return state, _UNHEARD[state]
    if status is None:
        return "unreadable", _UNHEARD["unreadable"]
    if age_s is not None and age_s > MISSED_REPORTS * status.every_s + CLOCK_SLACK_S:
        return "stale", _UNHEARD["stale"]
    if status.alarms and status.mode != "safe":
        return "alarm", "; ".join(alarm.message for alarm in status.alarms)
    if status.mode in ("safe", "degraded"):
        return status.mode, status.reason
    heading_kw = status.interval.heading_kw if status.interval and status.interval.billed else None
    if heading_kw and status.period_peak_kw and heading_kw > 1.02 * max(status.period_peak_kw, status.level_kw or 0):
        return "new-peak", f"this interval is heading for {heading_kw:,.0f} kW"
    return ("override", status.reason) if status.mode == "override" else ("ok", "shadow mode" * status.shadow)
