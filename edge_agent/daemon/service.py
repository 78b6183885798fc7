"""The daemon as a process: its lock, its signals, its scheduler, its control socket and its interfaces."""

from __future__ import annotations

import asyncio
import gc
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

import structlog

from edge_agent.clock import Clock, RealClock
from edge_agent.config.equipment import Equipment
from edge_agent.config.loading import Site
from edge_agent.daemon.agent import Agent
from edge_agent.daemon.interfaces import interfaces
from edge_agent.daemon.jobs import scheduler_for
from edge_agent.daemon.operator import Operator
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.state_lock import sole_commander, sole_owner
from edge_agent.daemon.systemd import notify
from edge_agent.database.checkpoint import load_ownership, ownership_state
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch
from edge_agent.devices.errors import DeviceError
from edge_agent.errors import UserError
from edge_agent.northbound.control_socket import serve_control

log = structlog.get_logger()


async def run_service(site: Site, shadow: bool) -> None:
    """Returns after SIGTERM, SIGINT or SIGHUP, with the storage released."""
    async with service(site, shadow, RealClock()) as agent:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # Respect nohup.
                asyncio.get_running_loop().add_signal_handler(number, agent.stop)
        agent.after_poll.append(lambda: notify(f"WATCHDOG=1\nSTATUS={agent.conditions.mode}"))
        _favour_the_polls()
        notify("READY=1")
        try:
            await agent.run()
        finally:
            notify("STOPPING=1")


@asynccontextmanager
async def service(site: Site, shadow: bool, clock: Clock, poll_s: float = 1.0) -> AsyncIterator[Agent]:
    """An agent that is ready to run, with its locks, its interfaces, its control socket and its scheduler."""
    async with AsyncExitStack() as stack:
        stack.enter_context(sole_owner(site.state_dir))
        if not shadow:
            stack.enter_context(sole_commander(site.file))
        agent = Agent(site, clock, shadow, poll_s)
        await stack.enter_async_context(interfaces(site.file, agent))
        await stack.enter_async_context(serve_control(site.state_dir, Operator(agent).handle))
        scheduler = scheduler_for(agent)
        scheduler.start()
        stack.callback(scheduler.shutdown)
        yield agent


def _favour_the_polls() -> None:
    # A full collection stops every thread, for 70 ms if it has to walk all that was imported.
    gc.collect()
    gc.freeze()
    # After each of its system calls, a poll waits this long for a busy thread to yield. The default is 5 ms.
    sys.setswitchinterval(0.001)


async def release_only(site: Site) -> None:
    """Hand back whatever a crashed agent still held. If its record cannot be trusted, that is every unit."""
    file = site.file
    with (
        sole_owner(site.state_dir),
        sole_commander(file),
        closing(Equipment(file)) as equipment,
        closing(Recorder(Database(site.state_dir, file.demand_charge, file.policy.name))) as recorder,
    ):
        saved = recorder.load(lambda database: load_ownership(database, file.site.shadow, equipment.storage))
        # A site in shadow mode may be another controller's, so mere doubt is no reason to write to it.
        in_doubt = (saved is None or recorder.database.damage is not None) and not file.site.shadow
        for name, raised in recorder.alarms.items():
            log.error("alarm_raised", alarm=name, message=raised.message)
        failures = []
        for name, storage in equipment.storage.items():
            if saved and name in saved:
                storage.ownership = saved[name]
            storage.ownership.held |= in_doubt
            try:
                if await storage.release():
                    log.info("released", unit=name)
                    await recorder.save(Batch(state=ownership_state({name: storage.ownership})))
            except DeviceError as error:
                failures.append(f"{name} could not be released, so its watchdog must end the setpoint: {error}")
    if failures:
        raise UserError("\n".join(failures))
