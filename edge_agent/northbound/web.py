"""The HTTP server: the page, the API, the health check and the metrics. docs/web.md lists the routes."""

from __future__ import annotations

import asyncio
import json
import logging
import re
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import Field, model_validator

from edge_agent.database.database import DAY_S
from edge_agent.errors import UserError, suggest
from edge_agent.northbound.access import Access
from edge_agent.northbound.agent_api import PAGE_ROWS, PATIENCE_S, AgentApi, Busy, TooOften
from edge_agent.northbound.call_body import call_request
from edge_agent.northbound.listener import REQUESTS_PER_S, Listener, Pace
from edge_agent.northbound.metrics import CONTENT_TYPE, Metrics
from edge_agent.northbound.past import Past
from edge_agent.northbound.refusals import Refusals
from edge_agent.northbound.statements import Format, StatementFailed
from edge_agent.toml_file import Table, validated

INTERFACE = "http"
MAX_BODY_BYTES = 4096
IDLE_S = 75.0

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Server": "edge-agent",
    "X-Content-Type-Options": "nosniff",
}
_STATEMENT_TYPES: dict[Format, str] = {"html": "text/html", "json": "application/json", "csv": "text/csv"}
_STATEMENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"

log = structlog.get_logger()


class OverrideBody(Table):
    """The ranges are checked where every override's are."""

    action: Literal["hold", "discharge", "charge", "limit", "clear"] = Field(examples=['"hold"'])
    kw: float | None = None
    for_s: float | None = None
    who: str | None = None
    why: str | None = None

    @model_validator(mode="after")
    def _has_its_power(self) -> Self:
        if (self.kw is None) == (self.action in ("discharge", "charge", "limit")):
            raise ValueError(f"{self.action} {'needs kw: add it' if self.kw is None else 'takes no kw: leave it out'}")
        return self


class WebServer:
    """`facts` are what the page shows that is not in the status."""

    def __init__(self, access: Access, api: AgentApi, metrics: Metrics, past: Past, facts: dict[str, Any]) -> None:
        self._access = access
        self._api = api
        self._metrics = metrics
        self._past = past
        self._facts = facts | {"takes_commands": access.token is not None}
        self._pace = Pace(REQUESTS_PER_S)
        self._refusals = Refusals(INTERFACE, api.monotonic_s)
        self._files = {
            "/" if file.name == "index.html" else f"/page/{file.name}": (file.read_bytes(), _TYPES[suffix])
            for file in (files(__package__) / "page").iterdir()
            if (suffix := Path(file.name).suffix) in _TYPES
        }

    async def serve(self, listener: Listener) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.add_routes(web.get(path, self._file) for path in self._files)
        app.add_routes(
            [
                web.get("/healthz", self._health),
                web.get("/metrics", self._scrape),
                web.get("/api/status", self._status),
                web.get("/api/history", self._history),
                web.get("/api/events", self._events),
                web.get("/api/statement", self._statement, allow_head=False),
                web.post("/api/override", self._override),
                web.post("/api/call", self._call),
                web.get("/page/facts", self._page_facts),
                web.get("/page/periods", self._page_periods),
                web.get("/page/days", self._page_days),
            ]
        )
        silent = logging.Logger("http", logging.CRITICAL + 1)  # aiohttp quotes a bad header, token and all.
        runner = web.AppRunner(
            app, access_log=None, logger=silent, keepalive_timeout=IDLE_S, auto_decompress=False, shutdown_timeout=0.2
        )
        await runner.setup()
        try:
            assert runner.server
            await listener.serve(runner.server, self._access.tls)
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        await self._pace.turn()
        try:
            response = self._refuse(request) or await handler(request)
        except web.HTTPException as error:
            fixes = {413: f"send at most {MAX_BODY_BYTES} bytes", 404: "see /api/status", 405: "check the method"}
            response = _error(error.status, f"{error.reason.lower()}: {fixes.get(error.status, 'check the request')}")
        except UserError as error:
            may_pass = isinstance(error, Busy | StatementFailed)
            response = _error(429 if isinstance(error, TooOften) else 503 if may_pass else 400, error)
        except Exception:
            log.exception("http_failed")
            response = _error(500, "the agent could not answer: see its log")
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _refuse(self, request: web.Request) -> web.Response | None:
        authorization, refusal = request.headers.get("Authorization", ""), None
        if request.method not in ("GET", "HEAD"):
            if refusal := self._access.refuse_write(authorization):
                self._refusals.note(str(request.remote), refusal.reason)
        elif request.path not in self._files and request.path != "/healthz":
            refusal = self._access.refuse_read(authorization, request.headers.get("Host", "localhost"))
        return None if refusal is None else _error(*refusal)

    async def _file(self, request: web.Request) -> web.Response:
        body, content_type = self._files[request.path]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    async def _page_facts(self, _request: web.Request) -> web.Response:
        return web.json_response(self._facts)

    async def _page_periods(self, _request: web.Request) -> web.Response:
        return web.json_response(await self._past.periods(self._open_s()))

    async def _page_days(self, request: web.Request) -> web.Response:
        return web.json_response(await self._past.days(request.query.get("month", ""), self._open_s()))

    async def _statement(self, request: web.Request) -> web.Response:
        _check_query(request, "month", "format")
        asked = request.query.get("format", "html")
        if not (file_format := next((each for each in _STATEMENT_TYPES if each == asked), None)):
            raise UserError(f"format: {suggest(asked, _STATEMENT_TYPES)}")
        body = await self._past.statement(request.query.get("month"), file_format)
        headers = {"Content-Security-Policy": _STATEMENT_POLICY}
        return web.Response(body=body, content_type=_STATEMENT_TYPES[file_format], charset="utf-8", headers=headers)

    async def _health(self, _request: web.Request) -> web.Response:
        status_cache, sample = self._api.status_cache, self._api.status_cache.latest
        health = "stale" if status_cache.is_stale(sample) else "safe" if sample.status["mode"] == "safe" else "ok"
        body = {"status": health, "age_s": round(status_cache.age_s(sample), 1)}
        return web.json_response(body, status=200 if health == "ok" else 503)

    async def _scrape(self, _request: web.Request) -> web.Response:
        return web.Response(body=self._metrics.text(), headers={"Content-Type": CONTENT_TYPE})

    async def _status(self, _request: web.Request) -> web.Response:
        status_cache, sample = self._api.status_cache, self._api.status_cache.latest
        code = 503 if status_cache.is_stale(sample) else 200
        return web.json_response(sample.status, status=code, headers={"Age": str(int(status_cache.age_s(sample)))})

    async def _history(self, request: web.Request) -> web.Response:
        _check_query(request, "from", "to")
        open_s = self._open_s()
        from_s, to_s = self._time_s(request, "from", open_s - DAY_S), self._time_s(request, "to", open_s)
        if len(request.query) == 2 and to_s <= from_s:
            raise UserError("`to` is before `from`: swap them")
        rows, next_s = await self._api.history(from_s, min(to_s, open_s))
        return web.json_response({"rows": rows, "next": next_s and self._api.local(next_s).isoformat()})

    async def _events(self, request: web.Request) -> web.Response:
        _check_query(request, "last")
        last = request.query.get("last", "50")
        if not (re.fullmatch("[0-9]{1,4}", last) and 1 <= int(last) <= PAGE_ROWS):
            raise UserError(f"last: give a whole number from 1 to {PAGE_ROWS}")
        return web.json_response(await self._api.events(int(last)))

    async def _override(self, request: web.Request) -> web.Response:
        try:
            body = json.loads(await asyncio.wait_for(request.read(), PATIENCE_S))
        except (ValueError, RecursionError, OSError, web.RequestPayloadError):
            body = None
        if not isinstance(body, dict) or "action" not in body:
            raise UserError('the body is not a command: send JSON like {"action": "limit", "kw": 400, "for_s": 1800}')
        asked = validated(body, OverrideBody, "override", Path()).model_dump(exclude_none=True)
        api = self._api
        return web.json_response(await api.on_control_loop(api.override(INTERFACE, str(request.remote), **asked)))

    async def _call(self, request: web.Request) -> web.Response:
        try:
            payload = await asyncio.wait_for(request.read(), PATIENCE_S)
        except (OSError, web.RequestPayloadError):
            payload = b""
        return web.json_response(await self._api.call(INTERFACE, str(request.remote), call_request(payload)))

    def _open_s(self) -> float:
        if not (interval := self._api.status_cache.latest.status["interval"]):
            raise Busy("the agent does not know the time yet: wait for its first poll, or set the gateway's clock")
        return datetime.fromisoformat(interval["start"]).timestamp()

    def _time_s(self, request: web.Request, key: str, default_s: float) -> float:
        """In site time, unless it has an offset. A date as `to` includes its whole day."""
        if (text := request.query.get(key)) is None:
            return default_s
        text = re.sub(r"(T[\d:.]+) (\d\d:\d\d)$", r"\1+\2", text[:40])  # In a query, a bare + arrives as a space.
        try:
            moment = datetime.fromisoformat(text) + timedelta(days=key == "to" and len(text) <= len("2025-07-14"))
            return moment.replace(tzinfo=moment.tzinfo or self._api.local(0).tzinfo).timestamp()
        except (ValueError, OverflowError):
            raise UserError(f"{key}: {text!r} is not a time: write it like 2025-07-14 or 2025-07-14T14:30") from None


def _check_query(request: web.Request, *keys: str) -> None:
    for key in request.query:
        if key not in keys:
            raise UserError(f"there is no parameter {key[:40]!r}: {suggest(key, keys)}")


def _error(status: int, message: object) -> web.Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "60"}}.get(status)
    return web.json_response({"error": str(message)}, status=status, headers=headers)
