"""Runs the interfaces that the site file asks for, on a thread and an event loop apart from the control loop's.

Each is imported only if it is used. What the user can get wrong fails here, before the agent starts.
"""

from __future__ import annotations

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, closing
from functools import partial
from typing import TYPE_CHECKING, Any

import structlog

from edge_agent.config.northbound import Address, MqttTable, ScadaTable
from edge_agent.config.schema import SiteFile
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.operator import Operator
from edge_agent.daemon.tasks import Tasks
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import AgentApi
from edge_agent.northbound.listener import Listener
from edge_agent.northbound.remote_command import RemoteCommand, end_remote
from edge_agent.northbound.status_cache import StatusCache

if TYPE_CHECKING:
    from edge_agent.northbound.access import Access
    from edge_agent.northbound.feed import Feed
    from edge_agent.northbound.notify.notifier import Notifier

STOP_S = 3.0

Server = Callable[[], Awaitable[None]]

log = structlog.get_logger()


@asynccontextmanager
async def interfaces(
    file: SiteFile, agent: Agent, access: Access | None = None, simulated: bool = False
) -> AsyncIterator[dict[str, Address]]:
    """Yields the addresses listened on, by table. `access` takes the place of the files that [http] names."""
    status_cache = StatusCache(agent.status(), agent.clock.monotonic_s)
    api = AgentApi(
        status_cache,
        Operator(agent).handle,
        agent.persistence.recorder,
        file.demand_charge.local,
        agent.clock.monotonic_s,
    )
    async with AsyncExitStack() as stack:
        listeners = {
            name: stack.enter_context(closing(Listener(f"[{name}] listen", table.listen)))
            for name, table in (("http", file.http), ("scada", file.scada))
            if table
        }
        servers: dict[str, Server] = {}
        feed = _feed(file.mqtt, api) if file.mqtt else None
        if feed:
            servers["mqtt"] = feed.serve
        if file.http:
            servers["http"] = partial(_web(file, api, feed, access, simulated), listeners["http"])
        if file.scada:
            servers["scada"] = partial(_scada(file.scada, api, agent, stack), listeners["scada"])
        if file.notify:
            servers["notify"] = _notifier(file, api, agent).serve
        await end_remote(api, agent.overrides.current, "the agent restarted, which ends a remote command")
        if servers:
            agent.after_poll.append(partial(_post, agent, status_cache))
            await stack.enter_async_context(_on_own_thread(servers, agent.tasks))
        for name, listener in listeners.items():
            log.info("listening", interface=name, address=str(listener.address))
        yield {name: listener.address for name, listener in listeners.items()}


def _post(agent: Agent, status_cache: StatusCache) -> None:
    with agent.tasks.watching("the status"):  # The interfaces go stale, and control goes on.
        status_cache.post(agent.status())


def _feed(table: MqttTable, api: AgentApi) -> Feed:
    from edge_agent.northbound.broker import Broker
    from edge_agent.northbound.delivery import Delivery
    from edge_agent.northbound.feed import Feed

    broker = Broker.load(table)
    delivery = Delivery(api, table.site, f"{broker.url.address.host} {broker.root}/{table.site}")
    return Feed(table, broker, api, delivery)


def _web(
    file: SiteFile, api: AgentApi, feed: Feed | None, access: Access | None, simulated: bool
) -> Callable[[Listener], Awaitable[None]]:
    from edge_agent.northbound.access import Access
    from edge_agent.northbound.metrics import Metrics
    from edge_agent.northbound.past import Past
    from edge_agent.northbound.web import WebServer

    assert file.http
    facts = {
        "site": file.mqtt and file.mqtt.site,
        "rated_kw": sum(spec.store.power_kw for spec in file.specs),
        "charge_kw": sum(spec.charge_kw for spec in file.specs),
        "has_fuel_cell": any(spec.fuel_cell for spec in file.specs),
        "has_statements": file.source is not None,
        "simulated": simulated,
    }
    metrics = Metrics(api.status_cache, lambda: feed.connected if feed else None)
    past = Past(api, file.demand_charge, file.source)
    return WebServer(access or Access.load(file.http), api, metrics, past, facts).serve


def _scada(
    table: ScadaTable, api: AgentApi, agent: Agent, stack: AsyncExitStack
) -> Callable[[Listener], Awaitable[None]]:
    from edge_agent.northbound.scada import ScadaServer

    command, polled = RemoteCommand(api, lambda: agent.overrides.current, table.heartbeat_s), asyncio.Event()

    async def watch() -> None:
        while await polled.wait():
            polled.clear()
            try:
                await command.review()
            except UserError:  # A renewal was refused, and is tried again after the next poll.
                continue

    agent.after_poll.append(polled.set)
    stack.callback(asyncio.create_task(agent.tasks.keep_running("the remote command", watch)).cancel)
    return ScadaServer(table, api, command).serve


def _notifier(file: SiteFile, api: AgentApi, agent: Agent) -> Notifier:
    from edge_agent.database.outbox import load_told
    from edge_agent.northbound.notify.notifier import Notifier

    control_loop = asyncio.get_running_loop()

    def record(level: str, event: str, message: str) -> None:
        control_loop.call_soon_threadsafe(agent.persistence.event, agent.utc_s(), level, event, message)

    return Notifier(file, api, agent.persistence.recorder.load(load_told) or {}, record)


@asynccontextmanager
async def _on_own_thread(servers: dict[str, Server], tasks: Tasks) -> AsyncIterator[None]:
    stop: Future[None] = Future()

    def report(_loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # Only the error's kind: its text may quote what a client sent.
        log.warning("client_failed", message=context["message"], error=type(context.get("exception")).__name__)

    async def serve_all() -> None:
        asyncio.get_running_loop().set_exception_handler(report)
        running = [asyncio.create_task(tasks.keep_running(f"[{name}]", serve)) for name, serve in servers.items()]
        await asyncio.wrap_future(stop)
        for task in running:
            task.cancel()
        await asyncio.wait(running)

    thread = threading.Thread(target=lambda: asyncio.run(serve_all()), name="interfaces", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set_result(None)
        await asyncio.to_thread(thread.join, STOP_S)
